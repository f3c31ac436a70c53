"""The outside markets: verdicts, mixed equilibria, and speed beside the Ipopt recipe.

python benchmarks/markets.py speed|verdicts|mixed [NAME...]
"""

import json
import math
import sys
import tomllib
from statistics import geometric_mean, median

from outside_sets import CASES
from peers import ipopt_diagonalisation

import epec

MARKETS = CASES / "markets"
REPEATS = 5


def largest_gain(result: epec.Result) -> float:
    return max(firm.gain / max(abs(firm.objective), firm.scale) for firm in result.leaders.values())


def speed(reference: dict) -> None:
    """The runs alternate, so that a busy machine slows all three alike."""
    print("| Market | epec, ms | Tuned recipe, ms | Textbook recipe, ms |\n|---|--:|--:|--:|")
    ratios = []
    for name in (name for name, known in reference.items() if known["equilibrium_known"]):
        path = MARKETS / f"{name}.toml"
        instance, data, runs = epec.load(path), tomllib.loads(path.read_text()), []
        for _ in range(REPEATS):
            if (result := epec.solve(instance)).status != "nash":
                sys.exit(f"{name} is {result.status}")
            peers = (ipopt_diagonalisation.solve(data, textbook=textbook) for textbook in (False, True))
            runs.append([result.seconds, *(peer.compile_seconds + peer.solve_seconds for peer in peers)])
        seconds = list(map(median, zip(*runs, strict=True)))
        ratios.append([theirs / seconds[0] for theirs in seconds[1:]])
        print(f"| {name} | " + " | ".join(f"{1000 * value:.0f}" for value in seconds) + " |", flush=True)
    print(
        "Speed-up, geometric mean: {:.1f} and {:.1f}".format(*map(geometric_mean, zip(*ratios, strict=True)))
    )


def verdicts(reference: dict) -> None:
    print("| Market | Verdict | Largest gain | Reference | Seconds |\n|---|---|--:|--:|--:|")
    for name, known in reference.items():
        result = epec.solve(MARKETS / f"{name}.toml")
        gains = f"{largest_gain(result):.2e} | {known['least_relative_gain']:.2e}"
        print(f"| {name} | `{result.status}` | {gains} | {result.seconds:.1f} |", flush=True)


def mixed(reference: dict) -> None:
    print("| Market | Verdict | Proved gain | Supports | Seconds |\n|---|---|--:|---|--:|")
    for name in (name for name, known in reference.items() if not known["equilibrium_known"]):
        result = epec.solve(MARKETS / f"{name}.toml", method="mixed", time_limit=120)
        firms = result.leaders.values()
        bound = max(
            math.inf if firm.gain_bound is None else firm.gain_bound / max(abs(firm.objective), firm.scale)
            for firm in firms
        )
        sizes = " ".join(str(len(firm.support or [1])) for firm in firms)
        print(f"| {name} | `{result.status}` | {bound:.1e} | {sizes} | {result.seconds:.0f} |", flush=True)


if __name__ == "__main__":
    suite, *names = sys.argv[1:]
    markets = json.loads((MARKETS / "reference.json").read_text())
    {"speed": speed, "verdicts": verdicts, "mixed": mixed}[suite](
        {name: markets[name] for name in names or markets}
    )
