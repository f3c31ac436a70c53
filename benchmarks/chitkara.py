"""Solve Chitkara and Zhong's six cases, and print the rows of docs/markets/traders.md.

python benchmarks/chitkara.py [SECONDS PER SOLVE] [auto] [penalty]
"""

import math
import sys

import epec


def describe(result: epec.Result) -> str:
    leaders = result.leaders.values()
    gain = max((leader.gain or 0.0 for leader in leaders), default=math.nan)
    bound = max((math.inf if row.gain_bound is None else row.gain_bound for row in leaders), default=math.nan)
    surplus = result.summary.get("consumer_surplus", math.nan)
    return f"`{result.status}` | {gain:.3g} | {bound:.3g} | {surplus:.2f} | {result.seconds:.1f}"


if __name__ == "__main__":
    seconds, *methods = sys.argv[1:] or ["60"]
    print("| Case | Method | Status | Largest gain | Proved bound | Consumer surplus | Seconds |")
    print("|---|---|---|---|---|---|---|")
    for example in "ab":
        for case in (1, 2, 3):
            instance = epec.load(f"chitkara-{example}", scenario=f"case-{case}")
            for method in methods or ("auto", "penalty"):
                result = epec.solve(instance, method=method, time_limit=float(seconds))
                print(f"| {example.upper()}-{'I' * case} | {method} | {describe(result)} |", flush=True)
