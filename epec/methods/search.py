"""The methods by name."""

from dataclasses import replace

from epec.errors import SolverError
from epec.methods.auto import search_generally, search_linear_quadratic, try_penalty
from epec.methods.diagonalisation import Run, Sweeps, diagonalise
from epec.methods.incumbent import Incumbent
from epec.methods.lone_leader import search_alone
from epec.methods.penalty import Penalty
from epec.methods.record import improves, is_alone, measure_at_best
from epec.methods.starts import feasible_start, first_point, starts
from epec.methods.ties import feasible_at
from epec.numeric.arrays import Floats
from epec.response.responder import Responder
from epec.result import Stopped


def search(responder: Responder, z: Floats) -> Run:
    """A feasible point, and why the search ended there."""
    if not responder.compiled.leaders:
        return Run(feasible_start(responder, z), Stopped.CONVERGED)
    incumbent, start = Incumbent(responder), first_point(responder, z)
    incumbent.note(z)
    try:
        has_tableau = responder.followers.anticipated.tableau is not None
        incumbent.note(
            feasible_at(responder, start) if has_tableau and is_alone(responder.compiled) else start
        )
        _by_name(responder, incumbent, start)
    except SolverError as error:
        if incumbent.run is None and incumbent.record is None:
            raise
        responder.budget.spent()  # which records it, if the time limit was the cause
        responder.budget.warn(f"The search ended early, because {error}.")
    run, best = incumbent.run, incumbent.record
    if best is not None and improves(responder, best, None if run is None else run.z):
        if not responder.budget.spent():
            best = measure_at_best(responder, best).z
        if run is not None and responder.options.method not in ("auto", "mixed"):
            responder.budget.warn("The method ended at a worse point than this, which was met on the way.")
        run = Run(best, Stopped.FAILED if run is None else run.stopped)
    return replace(run or Run(feasible_start(responder, start), Stopped.FAILED), cycle=incumbent.cycle)


def _by_name(responder: Responder, incumbent: Incumbent, start: Floats) -> None:
    method = responder.options.method
    if method == "penalty":
        _penalty(responder, incumbent, start)
    elif method in ("gauss-seidel", "jacobi"):
        _diagonalisation(responder, incumbent, start)
    elif responder.is_linear_quadratic:
        with responder.with_work_limit():
            search_linear_quadratic(responder, incumbent, start)
    elif is_alone(responder.compiled):
        search_alone(responder, incumbent, start)
        if incumbent.run is None:
            try_penalty(responder, incumbent, start)
    else:
        search_generally(responder, incumbent, start)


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
        rough = run.stopped == Stopped.CONVERGED and not (exact and responder.is_linear_quadratic)
        incumbent.offer(run, rough=rough, stationary_first=not exact)
        if exact or incumbent.is_final or incumbent.has_stationary:
            return
