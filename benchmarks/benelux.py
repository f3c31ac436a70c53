"""Solve the ten Benelux scenarios under both designs, and print the tables of docs/markets/benelux.md.

python benchmarks/benelux.py [all] [penalty] [local]

It fails unless `penalty` and `local` reach a B-stationary point in every separated scenario.
"""

import sys

import epec

DESIGNS = ("separated", "integrated")
SECONDS = 120
STARTS = 4  # in the search for several equilibria
METHODS = {
    "penalty": {"method": "penalty", "starts": 2},
    "local": {"method": "gauss-seidel", "responses": "local"},
}


def is_b_stationary(result: epec.Result) -> bool:
    return all(firm.b_stationary for firm in result.leaders.values())


def describe(result: epec.Result) -> str:
    gain = max(firm.gain / max(abs(firm.objective), firm.scale) for firm in result.leaders.values())
    classes = "".join(firm.stationarity or "-" for firm in result.leaders.values())
    cells = (
        f"`{result.status}`",
        f"{gain:.1e}",
        classes,
        "yes" if is_b_stationary(result) else "no",
        f"{result.summary['average_price']:.1f}",
        f"{(result.summary['welfare'] or 0) / 1e6:.2f}",
    )
    return " | ".join(cells)


def main(methods: list[str]) -> None:
    benelux, missed = epec.load("benelux"), []
    for method in methods:
        print(f"\n{method}\n")
        print("| Scenario | Design | Verdict | Largest gain | Classes | All B | Price | Welfare | Found |")
        print("|---" * 9 + "|")
        for scenario in benelux.scenarios:
            for design in DESIGNS:
                instance = benelux.vary(scenario, {"market.design": design})
                if method == "all":
                    found = epec.equilibria(instance, starts=STARTS, time_limit=SECONDS)
                    continua = sum(one.dimension > 0 for one in found.sets)
                    result = found.closest or found.results[0]
                    count = f"{len(found.sets) - continua} isolated, {continua} continua, {found.stopped}"
                else:
                    result = epec.solve(instance, time_limit=SECONDS, **METHODS[method])
                    count = str(result.stopped)
                    if design == "separated" and not is_b_stationary(result):
                        missed.append(f"{method} in {scenario}")
                print(f"| {scenario} | {design} | {describe(result)} | {count} |", flush=True)
    if missed:
        sys.exit(f"No B-stationary point was reached by {', '.join(missed)}.")


if __name__ == "__main__":
    main(sys.argv[1:] or ["all", *METHODS])
