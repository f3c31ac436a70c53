"""Markets with no leader, beside HiGHS on the same LP or QP, and beside release 1.

    python benchmarks/leaderless.py [CASE...]

A case is a PGLib-OPF name (CC BY 4.0), such as 2869_pegase. With "-equal" added, every unit costs 1, as in
MATPOWER's own pegase files. Times are CPU seconds, each from a process of its own.
HiGHS gets the operator's problem from Pyomo's LP writer, and its default options on one thread.
"""

import argparse
import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import grids
import highspy
import pyomo.environ as pyo
import release
from timing import rounded

import epec
from epec.response.followers import Followers

CASES = [f"{buses}_pegase-equal" for buses in (1354, 2869, 9241, 13659)]
CASES += ["2869_pegase", "9241_pegase", "2000_goc", "4917_goc", "10000_goc"]
TIME_LIMIT = 60.0
CAP_SECONDS = 120.0  # a process that runs longer is ended


def case_text(case: str) -> str:
    text = Path(grids.case_path(case.removesuffix("-equal"))).read_text()
    if not case.endswith("-equal"):
        return text
    costs = re.search(r"mpc\.gencost = \[([^\]]*)\]", text)[1]
    return text.replace(costs, "\n" + "2 0 0 2 1 0;\n" * costs.count(";"))


def by_highs(game: epec.Game, path: Path) -> dict:
    (operator,) = game.followers.values()
    game.model.cost = pyo.Objective(expr=-operator.objective)
    game.model.write(written := str(path.with_suffix(".lp")))
    highs = highspy.Highs()
    for option, setting in {"output_flag": False, "threads": 1, "time_limit": TIME_LIMIT}.items():
        highs.setOptionValue(option, setting)
    highs.readModel(written)
    began = process_time()
    highs.run()
    seconds = process_time() - began
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return {}
    return {"step": seconds, "cost": highs.getObjectiveValue()}


def by_epec(game: epec.Game, _: Path) -> dict:
    """`step` runs from the compiled game to the followers' solution, and `whole` is all of `epec.solve`."""
    steps = []

    def timed(method: Callable) -> Callable:
        def call(*arguments: object) -> object:
            began = process_time()
            found = method(*arguments)
            steps.append(process_time() - began)
            return found

        return call

    Followers.__init__, Followers.respond = timed(Followers.__init__), timed(Followers.respond)
    began = process_time()
    result = epec.solve(game, time_limit=TIME_LIMIT)
    whole = process_time() - began
    if result.status != "optimal":
        return {}
    (operator,) = game.followers.values()
    return {"step": sum(steps), "whole": whole, "cost": -pyo.value(operator.objective)}


def measured(solver: str, path: Path, tree: Path = release.CHECKOUT) -> dict:
    """Empty if there is no answer."""
    return release.run(tree, __file__, "--solver", solver, path, seconds=CAP_SECONDS) or {}


def print_table(cases: list[str], earlier: Path) -> None:
    print("| Case | HiGHS, s | Solve step, s | ÷ HiGHS | Whole solve, s |", end=" ")
    print("Release 1's step ÷ HiGHS | Its whole ÷ ours |")
    print("|---|" + "--:|" * 6)
    for case in cases:
        with TemporaryDirectory() as folder:
            (path := Path(folder) / "case.m").write_text(case_text(case))
            highs, ours, theirs = (
                measured("highs", path),
                measured("epec", path),
                measured("epec", path, earlier),
            )
        if highs and ours:
            assert math.isclose(ours["cost"], highs["cost"], rel_tol=1e-6), f"{case}: the costs differ"
        cells = [
            cell(highs, "step"),
            cell(ours, "step"),
            cell(ours, "step", highs),
            cell(ours, "whole"),
            cell(theirs, "step", highs),
            cell(theirs, "whole", ours),
        ]
        print(f"| `{case}` | {' | '.join(cells)} |", flush=True)


def cell(times: dict, key: str, over: dict | None = None) -> str:
    if over == {}:
        return ""
    if not times:
        return "no answer"
    return f"{times[key]:.2f}" if over is None else rounded(times[key] / over[key])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--solver", choices=("highs", "epec"), help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.solver:
        file = Path(given.cases[0])
        solve = by_highs if given.solver == "highs" else by_epec
        # This loads the solvers, so that no import is timed.
        epec.solve(epec.load("two-towns", overrides={"market.design": "competitive"}))
        instance = epec.load(file)
        print(json.dumps(solve(instance.family.problem()(instance.data).game, file)))
    else:
        with release.unpacked() as earlier:
            print_table(given.cases, earlier)
