"""epec's local solve beside plain Scholtes, pympcc and mpecss, on the outside MacMPEC set.

python benchmarks/mpec.py [--seconds S] [--solvers NAME,...] [PROBLEM...]

Every solver has its defaults and one start. The clock is CPU time, from the model built in the solver's own
terms to its answer, so that differentiating and compiling count. `peers/referee.py` judges every point.
"""

import argparse
import gc
import math
import sys
import time
from collections import Counter
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module, metadata
from importlib.util import find_spec
from itertools import product
from statistics import geometric_mean, median

from peers.referee import FEASIBLE, is_as_good, judge
from timing import rounded

from epec.runtime.processes import run_tasks

# Each solver's module under peers/ offers build(data) and solve(model, seconds), and needs these packages.
SOLVERS = {
    "epec": ("by_epec", ["epec"]),
    "Scholtes": ("scholtes", ["casadi"]),
    "pympcc": ("by_pympcc", ["pympcc", "cyipopt"]),
    "mpecss": ("by_mpecss", ["mpecss"]),
}
SAMPLE = 20  # one problem in so many is also timed as a whole process
GRACE = 10.0  # a process is killed so many seconds after its time limit
FREE = {"lb": None, "ub": None, "start": 0.5, "integer": False}
WARM_UP = {
    "name": "warm-up",
    "sense": "min",
    "variables": [FREE, FREE],
    "defs": [],
    "objective": "(x[0]-2)**2+(x[1]-1)**4",
    "constraints": [{"expr": "x[0]+x[1]", "lb": None, "ub": 5}],
    "complements": [["x[0]", "x[1]"]],
}


@dataclass(frozen=True)
class Trial:
    seconds: float | None = None  # None if it gave no answer
    violation: float = math.inf
    matches: bool = False
    remark: str = ""  # its own verdict, or why there is no answer

    def is_solved(self, tolerance: float = FEASIBLE[0]) -> bool:
        return self.matches and self.violation <= tolerance


def attempt(solver: str, data: dict, seconds: float) -> tuple[float, list[float] | None, str]:
    module = import_module(f"peers.{SOLVERS[solver][0]}")
    model = module.build(data)
    began = time.process_time()
    point, verdict = module.solve(model, seconds)
    return time.process_time() - began, point, verdict


@cache
def warm_up(solver: str) -> None:
    """Late imports and the loading of Ipopt belong to the whole-process time."""
    attempt(solver, WARM_UP, 10.0)


def warm_attempt(solver: str, data: dict, seconds: float) -> tuple[float, list[float] | None, str]:
    warm_up(solver)
    gc.collect()  # so that no solver pays for another's garbage
    return attempt(solver, data, seconds)


def race(solvers: list[str], problems: list[dict], seconds: float) -> dict[str, list[Trial]]:
    """The solvers take each problem in turn, so that a change in the machine's load meets them all."""
    turns, trials = list(product(problems, solvers)), {solver: [] for solver in solvers}
    tasks = (partial(warm_attempt, solver, data, seconds) for data, solver in turns)
    for place, finished in run_tasks(tasks, seconds=seconds + GRACE):
        data, solver = turns[place]
        trial = Trial(remark=finished.failure)
        if finished.failure is None:
            taken, point, verdict = finished.value
            violation, value = judge(data, point)
            trial = Trial(taken, violation, is_as_good(value, data), verdict)
        trials[solver].append(trial)
        print(data["name"], solver, trial, file=sys.stderr, flush=True)
    return trials


def table(head: list[str], rows: list[list]) -> None:
    print(*(f"| {' | '.join(map(str, row))} |" for row in (head, ["---"] * len(head), *rows)), "", sep="\n")


def ratio(ours: list[Trial], theirs: list[Trial]) -> str:
    pairs = [(a.seconds, b.seconds) for a, b in zip(ours, theirs, strict=True) if a.seconds and b.seconds]
    if not pairs:
        return ""
    mean = geometric_mean(a / b for a, b in pairs)
    return f"{rounded(mean)} (faster on {sum(a < b for a, b in pairs)})"


def summarise(trials: dict[str, list[Trial]], problems: list[dict]) -> None:
    rows = []
    for solver, own in trials.items():
        times = [trial.seconds for trial in own if trial.seconds]
        counts = [sum(trial.is_solved(tolerance) for trial in own) for tolerance in FEASIBLE]
        figures = [f"{figure(times):.3f}" if times else "" for figure in (geometric_mean, median, sum)]
        compared = "" if solver == "epec" or "epec" not in trials else ratio(trials["epec"], own)
        feasible = sum(trial.violation <= FEASIBLE[0] for trial in own)
        rows.append([solver, len(times), feasible, *counts, *figures, compared])
    reached = [f"Best known, feasible to {tolerance:.0e}" for tolerance in FEASIBLE]
    times = ["Geometric mean, s", "Median, s", "Total, s", "epec's time ÷ its"]
    table(["Solver", f"Answered, of {len(problems)}", "Feasible", *reached, *times], rows)
    rows = []
    for solver, own in trials.items():
        named = list(zip((data["name"] for data in problems), own, strict=True))
        verdicts = Counter(trial.remark for trial in own if trial.seconds)
        rows.append(
            [
                solver,
                ", ".join(f"{verdict} {count}" for verdict, count in verdicts.most_common()),
                ", ".join(name for name, trial in named if trial.seconds and not trial.is_solved()),
                " ".join(f"{name}: {trial.remark}" for name, trial in named if trial.seconds is None),
            ]
        )
    table(["Solver", "Its own verdicts", "Infeasible or worse", "No answer"], rows)


def whole_processes(trials: dict[str, list[Trial]], problems: list[dict], seconds: float) -> None:
    rows = []
    for number in range(0, len(problems), SAMPLE):
        data, cells = problems[number], []
        tasks = [partial(attempt, solver, data, seconds) for solver in trials]
        finished = run_tasks(tasks, fresh=True, seconds=seconds + GRACE)
        for (_, process), own in zip(finished, trials.values(), strict=True):
            alone = own[number].seconds
            cells.append(
                f"{process.seconds:.2f} ({alone:.3f})" if alone and not process.failure else "failed"
            )
        rows.append([data["name"], len(data["variables"]), *cells])
    print("Wall seconds for a whole process, with imports and building the model (the solve alone):\n")
    table(["Problem", "Variables", *trials], rows)


def main() -> None:
    from outside_sets import CASES, read_set  # late, so that no peer's process loads Pyomo

    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", metavar="PROBLEM")
    parser.add_argument("--seconds", type=float, default=20.0, help="Time limit of each solve.")
    parser.add_argument("--solvers", default=",".join(SOLVERS), help="Of %(default)s.")
    given = parser.parse_args()
    if not (problems := read_set("mpec")):
        print(f"Skipped: there is no MacMPEC set in {CASES}. EPEC_CASES names its folder.")
        return
    chosen = list(dict.fromkeys(given.solvers.split(",")))
    if unknown := {*given.problems} - {data["name"] for data in problems} | {*chosen} - {*SOLVERS}:
        parser.error(f"there is no problem or solver named {', '.join(sorted(unknown))}.")
    if not 0 < given.seconds < math.inf:
        parser.error("--seconds takes a positive number.")
    problems = [data for data in problems if not given.problems or data["name"] in given.problems]
    solvers = []
    for solver in chosen:
        if missing := [name for name in SOLVERS[solver][1] if find_spec(name) is None]:
            print(f"Skipped {solver}: {' and '.join(missing)} not installed. Use pip install '.[peers]'.\n")
        else:
            solvers.append(solver)
    versions = (f"{name} {metadata.version(name)}" for solver in solvers for name in SOLVERS[solver][1])
    print(f"{', '.join(versions)}. Each solve has {given.seconds:g} s.\n")
    trials = race(solvers, problems, given.seconds)
    summarise(trials, problems)
    whole_processes(trials, problems, given.seconds)


if __name__ == "__main__":
    import_module("mpec").main()  # by its name, under which the child processes find their tasks
