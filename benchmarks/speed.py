"""Speed on the outside markets with a known equilibrium, beside peers in the same run.

python benchmarks/speed.py solves|responses [NAME...]
"""

import json
import math
import subprocess
import sys
import time
import tomllib
from collections.abc import Iterable
from statistics import geometric_mean, median

from outside_sets import CASES
from peers import ipopt_diagonalisation

import epec
from epec import tolerances
from epec.backends.scip import Limits, minimise_globally
from epec.driver.instances import Posed
from epec.driver.preparation import prepare
from epec.methods.search import search
from epec.reformulation.duality import without_bilinear_terms
from epec.reformulation.problem import Leader
from epec.response.responder import Responder
from epec.runtime.budget import Budget

MARKETS = CASES / "markets"
REPEATS = 5
SCIP_SECONDS = 20.0
SCIP_FLOOR = -1e3  # of the scaled objective, which is of order one


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def whole_process(*arguments: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


def solves(names: Iterable[str]) -> None:
    """The runs alternate, so that a busy machine slows both alike. The slow textbook form runs once."""
    print_row("Market", "epec, ms", "Tuned, ms", "Textbook, ms", "epec, whole s", "Tuned, whole s")
    print("|---" + "|--:" * 5 + "|")
    ratios = []
    for name in names:
        path = MARKETS / f"{name}.toml"
        instance, data, runs = epec.load(path), tomllib.loads(path.read_text()), []
        for _ in range(REPEATS):
            if (result := epec.solve(instance)).status != "nash":
                sys.exit(f"{name} is {result.status}")
            peer = ipopt_diagonalisation.solve(data)
            runs.append((result.seconds, peer.compile_seconds + peer.solve_seconds))
        ours, tuned = map(median, zip(*runs, strict=True))
        peer = ipopt_diagonalisation.solve(data, textbook=True)
        textbook = peer.compile_seconds + peer.solve_seconds
        whole = (
            whole_process("-m", "epec", "solve", str(path), "--json"),
            whole_process(ipopt_diagonalisation.__file__, str(path)),
        )
        ratios.append((tuned / ours, textbook / ours, whole[1] / whole[0]))
        print_row(name, *(f"{1000 * s:,.0f}" for s in (ours, tuned, textbook)), *(f"{s:.1f}" for s in whole))
    means = map(geometric_mean, zip(*ratios, strict=True))
    print("Speed-up, geometric mean: tuned {:.1f}, textbook {:.1f}, whole process {:.2f}".format(*means))


def by_scip(responder: Responder, leader: Leader, z: object) -> tuple[float, float]:
    """Seconds, and the bound reached. SCIP starts from the equilibrium, and stops at the verdict's gap."""
    compiled = responder.compiled
    weights = compiled.conjugate_weights(compiled.scaled.anticipated).tolist()
    objective = without_bilinear_terms(compiled.scaled, leader, weights)
    limits = Limits(0.0, tolerances.GAIN, 2**31 - 1, SCIP_SECONDS, SCIP_FLOOR, lambda: False, {})
    began = time.perf_counter()
    found = minimise_globally(compiled.scaled, objective, compiled.mpecs[leader].conditions, z, limits)
    return time.perf_counter() - began, math.nan if found.ending == "timelimit" else found.bound


def responses(names: Iterable[str]) -> None:
    """The first firm's global response at the equilibrium. Each starts with nothing remembered."""
    print_row("Market", "epec, ms", "SCIP, ms", "Ratio", "Bounds differ by")
    print("|---" + "|--:" * 4 + "|")
    ratios = []
    for name in names:
        budget = Budget(epec.Options(time_limit=None))
        responder, start, _ = prepare(Posed(epec.load(MARKETS / f"{name}.toml")).game, budget)
        z, leader, times = search(responder, start).z, responder.compiled.leaders[0], []
        for _ in range(REPEATS):
            fresh = Responder(responder.compiled, budget.options, budget)
            fresh.followers.respond(z)
            began = time.perf_counter()
            bound = fresh.exact(leader, z).bound
            times.append(time.perf_counter() - began)
        seconds, theirs = by_scip(responder, leader, z)
        ratios.append(seconds / median(times))
        gap = "SCIP unfinished" if math.isnan(theirs) else f"{abs(theirs / bound - 1):.0e}"
        print_row(name, f"{1000 * median(times):.1f}", f"{1000 * seconds:,.0f}", f"{ratios[-1]:,.0f}", gap)
    print(f"Speed-up, geometric mean: {geometric_mean(ratios):,.0f}")


if __name__ == "__main__":
    work, *chosen = sys.argv[1:]
    reference = json.loads((MARKETS / "reference.json").read_text())
    {"solves": solves, "responses": responses}[work](
        chosen or [name for name, known in reference.items() if known["equilibrium_known"]]
    )
