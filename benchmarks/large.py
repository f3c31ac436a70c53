"""Every firm's best profit at one point of markets with 14 to 33 plants a firm, beside release 1.

    python benchmarks/large.py [--outside] [--seconds S] [NAME...]

It fails unless every firm's bound meets the profit of a confirmed deviation, and agrees with release 1's
bound where that has one. On the outside markets it must also agree with their reference.
"""

import argparse
import json
import math
import sys
from collections import Counter
from pathlib import Path
from statistics import geometric_mean, median

import grids
import release
from outside_sets import CASES
from timing import print_header, print_row, rounded, timed

import epec

REPEATS = 3  # of this checkout, whose median counts
AGREEMENT, WITH_REFERENCE = 1e-5, 1e-8  # relative to a firm's best profit


def check(path: Path, seconds: float) -> dict:
    """The CPU seconds of `check` on the loaded instance, and each firm's best profit and its bound."""
    epec.check("two-towns", {"north": 1, "south": 1})  # so that no import is timed
    point = path.with_name(f"{path.stem}-point.csv")
    taken, result = timed(epec.check, epec.load(path), point, time_limit=seconds)
    if not result.leaders:
        sys.exit(f"{path.stem}: {result.status}, {result.reason}")
    firms = result.leaders.items()
    return {
        "seconds": taken,
        "congested": grids.congested_lines(result),
        "profits": {firm: one.objective + one.gain for firm, one in firms},
        "bounds": {firm: one.objective + one.gain_bound for firm, one in firms if one.gain_bound is not None},
    }


def require(name: str, bounds: dict, others: dict, whose: str, tolerance: float = AGREEMENT) -> None:
    for firm, other in others.items():
        if not math.isclose(bounds.get(firm, math.inf), other, rel_tol=tolerance):
            sys.exit(f"{name}: the bound for {firm} is {bounds.get(firm)}, but {whose} is {other}")


def compare(paths: list[Path], seconds: float, reference: dict) -> None:
    print_header("Market", "Plants a firm", "Congested lines", "Check, s", "Release 1, s", "Ratio")
    ratios = []
    with release.unpacked() as earlier:
        for path in paths:
            arguments = __file__, "--one", "--seconds", str(seconds), path
            runs = [release.run(release.CHECKOUT, *arguments) for _ in range(REPEATS)]
            old, name, bounds = release.run(earlier, *arguments), path.stem, runs[0]["bounds"]
            require(name, bounds, runs[0]["profits"], "its best confirmed profit")
            require(name, bounds, old["bounds"], "that of release 1")
            known = {firm: one["best_profit"] for firm, one in reference.get(name, {}).items()}
            require(name, bounds, known, "the reference", WITH_REFERENCE)

            ours = median(run["seconds"] for run in runs)
            ratios.append(old["seconds"] / ours)
            plants = Counter(row.owner for row in epec.load(path).data.generators if row.owner).values()
            mark = "" if old["bounds"].keys() == bounds.keys() else "*"
            sizes = " to ".join(map(str, sorted({min(plants), max(plants)})))
            times = f"{ours:.2f}", f"{old['seconds']:.0f}{mark}"
            print_row(name, sizes, runs[0]["congested"], *times, rounded(ratios[-1]))
    print("\n* Release 1 ran out of time without a bound for every firm, and counts with the time it took.")
    print(f"Release 1's time ÷ ours, as a geometric mean: {rounded(geometric_mean(ratios))}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="markets, such as rts73; by default all")
    parser.add_argument("--outside", action="store_true", help="read the markets from EPEC_CASES")
    parser.add_argument("--seconds", type=float, default=30.0, help="the time limit of each check")
    parser.add_argument("--one", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_intermixed_args()
    if given.one:
        print(json.dumps(check(Path(given.names[0]), given.seconds)))
    elif given.outside:
        known = json.loads((CASES / "large" / "reference.json").read_text())
        compare([CASES / "large" / f"{name}.toml" for name in given.names or known], given.seconds, known)
    else:
        compare(grids.write_set("plants", given.names), given.seconds, {})
