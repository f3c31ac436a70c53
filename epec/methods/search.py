"""The entry to the searches: run the method that the options name, from each start that it needs."""

from dataclasses import replace

from epec.errors import SolverError
from epec.methods.auto import search_automatically
from epec.methods.best_point import BestPoint
from epec.methods.diagonalisation import Diagonalisation, SearchEnd
from epec.methods.lone_leader import improves, is_alone, measure_at_best
from epec.methods.penalty import Penalty
from epec.methods.starts import feasible_at, feasible_start, first_point, starts
from epec.numeric.arrays import Floats
from epec.response.responder import Responder
from epec.result import Stopped


def search(responder: Responder, z: Floats) -> SearchEnd:
    """The best feasible point that the method finds from z, and why the search ended there."""
    compiled, budget, method = responder.compiled, responder.budget, responder.options.method
    if not compiled.leaders:
        return SearchEnd(feasible_start(responder, z), Stopped.CONVERGED)
    best, start = BestPoint(responder), first_point(responder, z)
    best.remember(z)
    try:
        has_tableau = responder.followers.anticipated.tableau is not None
        best.remember(feasible_at(responder, start) if has_tableau and is_alone(compiled) else start)
        _METHODS.get(method, search_automatically)(responder, best, start)
    except SolverError as error:
        if best.run is None and best.lone_best is None:
            raise
        budget.spent()  # which records it, if the time limit was the cause
        budget.warn(f"The search ended early, because {error}.")
    run, met = best.run, best.lone_best
    if met is not None and improves(responder, met, None if run is None else run.z):
        if not budget.spent():
            met = measure_at_best(responder, met).z
        if run is not None and method in _METHODS:
            budget.warn("The method ended at a worse point than this, which was met on the way.")
        run = SearchEnd(met, Stopped.FAILED if run is None else run.stopped)
    return replace(run or SearchEnd(feasible_start(responder, start), Stopped.FAILED), cycle=best.cycle)


def _penalty(responder: Responder, best: BestPoint, start: Floats) -> None:
    """The penalty NLP from each start, until one ends at an equilibrium."""
    penalty = Penalty(responder)
    for z in starts(responder, start):
        best.offer(penalty.run(z), approximate=True, stationary_first=True)
        if best.is_finished:
            return


def _diagonalisation(responder: Responder, best: BestPoint, start: Floats) -> None:
    """Exact responses from one start, or local ones from each start until one ends at a stationary point."""
    options, exact = responder.options, responder.options.responses == "exact"
    method = (Diagonalisation.exact if exact else Diagonalisation.local)(responder, options.max_iterations)
    for z in starts(responder, start):
        run = replace(method, jacobi=options.method == "jacobi").run(z)
        approximate = run.stopped == Stopped.CONVERGED and not (exact and responder.is_linear_quadratic)
        best.offer(run, approximate=approximate, stationary_first=not exact)
        if exact or best.is_finished or best.has_stationary:
            return


_METHODS = {"penalty": _penalty, "gauss-seidel": _diagonalisation, "jacobi": _diagonalisation}
