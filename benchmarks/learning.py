"""Gupte's four cases over several seeds, beside the thesis's Tables 8.1 to 8.4. Prints a Markdown table."""

import argparse
import time

import numpy as np

import epec

# Prices at buses 1 and 2, outputs, rights, and the price of a right.
THESIS = {
    "ideal-a": "18.68 / 24.14 | 881 / 522 | 266 / 181 | 3.58",
    "realistic-a": "30.68 / 34.08 | 723 / 677 | 199 / 288 | 1.92",
    "ideal-b": "18.84 / 26.23 | 710 / 193 | 320 / 82 | 4.12",
    "realistic-b": "28.53 / 33.04 | 399 / 442 | 111 / 153 | 2.01",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(THESIS))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    print("| Case | Seed | Prices | Outputs | Rights | Right's price | Profits | Gains | CPU s |")
    print("|---" * 9 + "|")
    for case in arguments.cases:
        instance = epec.load("gupte-5bus", scenario=case)
        print(f"| `{case}` | thesis | {THESIS[case]} | | | |")
        for seed in range(arguments.seeds):
            started = time.process_time()
            result = epec.solve(instance, seed=seed)
            if result.status != "simulated":
                raise SystemExit(f"{case}, seed {seed}: {result.reason}")
            firms, summary = result.tables["firms"], result.summary
            cells = [
                pair(result.tables["buses"]["price"][:2], 2),
                pair(firms["output"]),
                pair(firms["rights"]),
                pair(result.tables["paths"]["price"], 2),
                pair(firms["profit"]),
                f"{summary['largest_rights_gain']:.1f}; {summary['largest_energy_gain']:.1f}",
                f"{time.process_time() - started:.0f}",
            ]
            print(f"| | {seed} | {' | '.join(cells)} |", flush=True)


def pair(values: object, digits: int = 0) -> str:
    return " / ".join(f"{value:z.{digits}f}" for value in np.asarray(values))


if __name__ == "__main__":
    main()
