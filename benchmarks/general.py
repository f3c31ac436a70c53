"""The outside bilevel and MPEC sets, with default options and 20 s each.

python benchmarks/general.py bilevel|mpec [NAME...]
"""

import sys
import time
from collections import Counter
from statistics import geometric_mean

from outside_sets import bilevel_game, is_as_good, mpec_model, read_set
from peers import scholtes

import epec

SECONDS = 20


def objective(result: epec.Result) -> float | None:
    return next((leader.objective for leader in result.leaders.values()), None)


def bilevel(problems: list[dict]) -> None:
    counts: Counter[str] = Counter()
    for data in problems:
        result, best = epec.solve(bilevel_game(data), time_limit=SECONDS), data["best_F"]
        value = objective(result)
        right = (
            value is best if None in (value, best) else is_as_good(value, best) and is_as_good(best, value)
        )
        counts[f"{result.status}, {'at' if right else 'not at'} the known value"] += 1
        print(
            f"{data['name']:12} {result.status:11} {value} (known: {best}) {result.seconds:.2f} s", flush=True
        )
    print(dict(counts))


def mpec(problems: list[dict]) -> None:
    counts: Counter[str] = Counter()
    times = []
    for data in problems:
        reports: list[epec.Progress] = []
        result = epec.solve(mpec_model(data), time_limit=SECONDS, callback=reports.append)
        began = time.perf_counter()
        theirs = scholtes.solve(data, SECONDS)
        times.append(
            (result.seconds, reports[0].seconds if reports else result.seconds, time.perf_counter() - began)
        )
        for name, value in (("epec", objective(result)), ("peer", theirs)):
            counts[f"reached by {name}"] += value is not None and is_as_good(
                value, data["best_known"], data["sense"]
            )
        counts[result.status] += 1
        seconds = "{:.2f} s, first local solve {:.2f} s, peer {:.2f} s".format(*times[-1])
        values = f"{objective(result)} (known: {data['best_known']}, peer: {theirs})"
        print(f"{data['name']:14} {result.status:11} {values} {seconds}", flush=True)
    print({str(name): count for name, count in counts.items()})
    print(
        "Geometric means: {:.2f} s, first local solve {:.2f} s, peer {:.2f} s".format(
            *map(geometric_mean, zip(*times, strict=True))
        )
    )


if __name__ == "__main__":
    suite, *names = sys.argv[1:]
    {"bilevel": bilevel, "mpec": mpec}[suite](
        [data for data in read_set(suite) if not names or data["name"] in names]
    )
