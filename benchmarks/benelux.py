"""Solve the ten Benelux scenarios under both designs, and print the tables of docs/benelux.md.

python benchmarks/benelux.py [auto] [penalty] [local]
"""

import sys

import epec
from markets import largest_gain

DESIGNS = ("separated", "integrated")
STARTS = 4  # in the search for several equilibria
METHODS = {
    "auto": {},
    "penalty": {"method": "penalty", "starts": 2},
    "local": {"method": "gauss-seidel", "responses": "local"},
}


def describe(result: epec.Result) -> str:
    buses = result.tables["buses"]
    price = (buses.price * buses.demand).sum() / buses.demand.sum()
    classes = "".join(firm.stationarity or "-" for firm in result.leaders.values())
    cells = (
        f"`{result.status}`",
        f"{largest_gain(result):.1e}",
        classes,
        "yes" if all(firm.b_stationary for firm in result.leaders.values()) else "no",
        f"{price:.1f}",
        f"{(result.summary['welfare'] or 0) / 1e6:.2f}",
    )
    return " | ".join(cells)


def main(methods: list[str]) -> None:
    benelux = epec.load("benelux")
    for method in methods:
        print(f"\n{method}\n")
        print("| Scenario | Design | Verdict | Largest gain | Classes | All B | Price | Welfare |")
        print("|---" * 8 + "|")
        for scenario in benelux.scenarios:
            for design in DESIGNS:
                instance, count, result = benelux.vary(scenario, {"market.design": design}), "", None
                if method == "auto":
                    found = epec.equilibria(instance, starts=STARTS)
                    continua = sum(one.dimension > 0 for one in found.sets)
                    count, result = (
                        f" {len(found.sets) - continua} isolated, {continua} continua",
                        found.closest,
                    )
                result = result or epec.solve(instance, **METHODS[method])
                print(f"| {scenario} | {design} | {describe(result)} |{count}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(METHODS))
