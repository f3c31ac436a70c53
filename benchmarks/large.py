"""Every firm's bound at four points of markets with 14 to 33 plants a firm, beside release 1 in the same run.

    python benchmarks/large.py [NAME...]

It fails unless each bound agrees with the reference. A run that lacks a bound counts as 120 s.
"""

import json
import math
import sys
import time
from statistics import geometric_mean, median

import release
from outside_sets import CASES

import epec
from epec.response.responder import Responder

LARGE = CASES / "large"
TIME_LIMIT = 120.0
REPEATS = 3  # of this checkout, whose median counts


def check(name: str) -> dict:
    """CPU seconds for the firms' responses, and for all of `check` from the loaded instance."""
    epec.check("two-towns", {"north": 1, "south": 1})  # so that no import is timed
    instance, respond, responding = epec.load(LARGE / f"{name}.toml"), Responder.all_exact, []

    def timed(*arguments: object) -> object:
        began = time.process_time()
        found = respond(*arguments)
        responding.append(time.process_time() - began)
        return found

    Responder.all_exact = timed
    began = time.process_time()
    result = epec.check(instance, LARGE / f"{name}-point.csv", time_limit=TIME_LIMIT)
    whole, leaders = time.process_time() - began, result.leaders
    if any(one.gain_bound is None for one in leaders.values()):
        return {"bounds": None, "responses": TIME_LIMIT, "whole": TIME_LIMIT}
    bounds = {firm: one.objective + one.gain_bound for firm, one in leaders.items()}
    return {"bounds": bounds, "responses": sum(responding), "whole": whole}


def compare(names: list[str], reference: dict) -> None:
    print(
        "| Market | Plants a firm | Responses, s | Release 1 | Ratio | Whole check, s | Release 1 | Ratio |"
    )
    print("|---" + "|--:" * 7 + "|")
    ratios = {"responses": [], "whole": []}
    with release.unpacked() as earlier:
        for name in names:
            runs = [release.run(release.CHECKOUT, __file__, "--check", name) for _ in range(REPEATS)]
            old, firms = release.run(earlier, __file__, "--check", name), reference[name]
            for firm, known in firms.items():
                bound = (runs[0]["bounds"] or {}).get(firm, math.inf)
                if not math.isclose(bound, known["best_profit"], rel_tol=1e-8):
                    sys.exit(f"{name}: the bound for {firm} is {bound}, and not {known['best_profit']}")
            cells = [
                " to ".join(
                    map(
                        str,
                        sorted({extreme(one["plants"] for one in firms.values()) for extreme in (min, max)}),
                    )
                )
            ]
            for key, found in ratios.items():
                ours = median(run[key] for run in runs)
                found.append(old[key] / ours)
                cells += [
                    f"{ours:.2f}",
                    f"{old[key]:.1f}" if old["bounds"] else "unfinished",
                    f"{found[-1]:.0f}",
                ]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print(
        "Geometric means:", ", ".join(f"{key} {geometric_mean(found):.0f}" for key, found in ratios.items())
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--check"]:
        print(json.dumps(check(sys.argv[2])))
    else:
        known = json.loads((LARGE / "reference.json").read_text())
        compare(sys.argv[1:] or list(known), known)
