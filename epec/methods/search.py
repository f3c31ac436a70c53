"""The methods by name."""

from dataclasses import replace

from epec.methods.auto import search_generally, search_tuned
from epec.methods.diagonalisation import Run, Sweeps, diagonalise
from epec.methods.incumbent import Incumbent
from epec.methods.lone_leader import search_alone
from epec.methods.penalty import Penalty
from epec.methods.starts import feasible_start, first_point, starts
from epec.numeric.arrays import Floats
from epec.response.responder import Responder
from epec.result import Stopped


def search(responder: Responder, z: Floats) -> Run:
    """A feasible point, and why the search ended there."""
    options, problem = responder.options, responder.compiled.problem
    if not problem.leaders:
        return Run(feasible_start(responder, z), Stopped.CONVERGED)
    incumbent, start = Incumbent(responder), first_point(responder, z)
    if options.method == "penalty":
        _penalty(responder, incumbent, start)
    elif options.method in ("gauss-seidel", "jacobi"):
        _diagonalisation(responder, incumbent, start)
    elif responder.is_tuned:
        with responder.hasty():
            search_tuned(responder, incumbent, start)
    elif len(problem.leaders) == 1 and not problem.simultaneous.variables:
        search_alone(responder, incumbent, start)
    else:
        search_generally(responder, incumbent, start)
    run = incumbent.run or Run(feasible_start(responder, start), Stopped.FAILED)
    return replace(run, cycle=incumbent.cycle)


def _penalty(responder: Responder, incumbent: Incumbent, start: Floats) -> None:
    penalty = Penalty(responder)
    for z in starts(responder, start):
        incumbent.offer(penalty.run(z), rough=True, stationary_first=True)
        if incumbent.is_final:
            return


def _diagonalisation(responder: Responder, incumbent: Incumbent, start: Floats) -> None:
    options = responder.options
    exact = options.responses == "exact"
    sweeps = (Sweeps.exact if exact else Sweeps.local)(responder, options.max_iterations)
    for z in starts(responder, start):
        run = diagonalise(responder, z, replace(sweeps, together=options.method == "jacobi"))
        rough = run.stopped == Stopped.CONVERGED and not (exact and responder.is_tuned)
        incumbent.offer(run, rough=rough, stationary_first=not exact)
        if exact or incumbent.is_final or incumbent.has_stationary:
            return
