"""Resident memory over repeated solves of a fresh model. Linux only.

python benchmarks/memory.py [--solves 1000] [CASE ...]
"""

import argparse
import gc
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import pyomo.environ as pyo

import epec

FLAT = 5.0  # MB that a case may grow by after its first tenth


def wavy() -> pyo.ConcreteModel:
    """Not convex, so that the proof needs SCIP."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 20), initialize=17)
    model.cost = pyo.Objective(expr=pyo.sin(model.x) + model.x / 10)
    return model


CASES: dict[str, Callable[[], epec.Result]] = {
    "market": lambda: epec.solve("two-towns"),
    "casadi": lambda: epec.solve("two-towns", method="penalty"),
    "cyipopt": lambda: epec.solve("two-towns", method="penalty", ipopt="cyipopt"),
    "executable": lambda: epec.solve("two-towns", method="penalty", ipopt="executable"),
    "scip": lambda: pyo.SolverFactory("epec").solve(wavy(), options={"starts": 1}).epec,
}


def resident() -> float:
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def measure(name: str, solves: int) -> bool:
    """Print one case's memory, and say whether it stayed flat."""
    marks = []
    for count in range(1, solves + 1):
        if (status := CASES[name]().status) != "nash":
            sys.exit(f"{name}: solve {count} ended with {status}")
        # Python puts off collecting old cycles, and memory that they once took is not given back.
        if count % (solves // 10) == 0 or count == solves:
            marks.append(resident())
    print(f"{name:10} {marks[0]:6.1f} MB after {solves // 10} solves, {marks[-1]:6.1f} MB after {solves}")
    return marks[-1] - marks[0] <= FLAT


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--solves", type=int, default=1000)
    arguments = parser.parse_args()
    names = arguments.cases or list(CASES)
    if set(names) - CASES.keys() or arguments.solves < 10:
        parser.error(f"give at least 10 solves, and cases among {', '.join(CASES)}")
    if len(names) > 1:  # a process each, so that one case's free memory hides no other's leak
        command = [sys.executable, __file__, "--solves", str(arguments.solves)]
        return max(abs(subprocess.run([*command, name]).returncode) for name in names)
    try:
        return int(not measure(names[0], arguments.solves))
    except epec.OptionError as error:
        print(f"{names[0]:10} skipped. {error}")
        return 0


if __name__ == "__main__":
    sys.exit(main())
