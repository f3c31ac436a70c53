"""The methods by name. `auto` composes the others."""

from dataclasses import replace

from epec import tolerances
from epec.methods.diagonalisation import Run, Sweeps, diagonalise
from epec.methods.incumbent import Incumbent
from epec.methods.newton import Newton
from epec.methods.penalty import Penalty
from epec.methods.starts import starts
from epec.numeric.arrays import Floats
from epec.response.responder import Responder
from epec.result import Stopped

_AUTO_SWEEPS = 60
_PATIENCE = 4
_AUTO_REGIONS = 30_000  # no new start after this much walking: a limit on work, so that runs repeat
_AUTO_GLOBAL_SWEEPS = 10  # each costs a branch and bound per leader
_AUTO_DAMPING = (0.0, 0.5)  # by turns, from one start to the next


def search(responder: Responder, start: Floats) -> Run:
    """A feasible point, and why the search ended there."""
    options = responder.options
    if not responder.compiled.leaders:
        return Run(start, Stopped.CONVERGED)
    incumbent = Incumbent(responder, start)
    if options.method == "auto":
        (_auto_tuned if responder.is_tuned else _auto_general)(responder, incumbent, start)
    elif options.method == "penalty":
        penalty = Penalty(responder)
        for z in starts(responder, start):
            incumbent.offer(penalty.run(z), rough=True, stationary_first=True)
            if incumbent.is_final:
                break
    elif options.responses == "exact":
        sweeps = replace(
            _exact_sweeps(responder, options.max_iterations), together=options.method == "jacobi"
        )
        run = diagonalise(responder, start, sweeps)
        incumbent.offer(run, rough=run.stopped == Stopped.CONVERGED and not responder.is_tuned)
    else:
        sweeps = replace(
            _local_sweeps(responder, options.max_iterations), together=options.method == "jacobi"
        )
        for z in starts(responder, start):
            run = diagonalise(responder, z, sweeps)
            incumbent.offer(run, rough=run.stopped == Stopped.CONVERGED, stationary_first=True)
            if incumbent.is_final or incumbent.has_stationary:
                break
    return incumbent.run


def _exact_sweeps(responder: Responder, limit: int) -> Sweeps:
    return Sweeps(
        responder.exact, min(limit, responder.options.max_iterations), damping=responder.options.damping
    )


def _local_sweeps(responder: Responder, limit: int) -> Sweeps:
    return replace(
        _exact_sweeps(responder, limit),
        respond=responder.local,
        settled=tolerances.LOCAL_STEP,
        patience=_PATIENCE,
    )


def _auto_tuned(responder: Responder, incumbent: Incumbent, start: Floats) -> None:
    options, newton = responder.options, Newton.of(responder)
    for number, z in enumerate(starts(responder, start)):
        damping = max(options.damping, _AUTO_DAMPING[number % len(_AUTO_DAMPING)])
        sweeps = replace(_exact_sweeps(responder, _AUTO_SWEEPS), damping=damping, patience=_PATIENCE)
        incumbent.offer(diagonalise(responder, z, sweeps, newton.jump if newton else None))
        if incumbent.is_final or (number and responder.budget.regions > _AUTO_REGIONS):
            return


def _auto_general(responder: Responder, incumbent: Incumbent, start: Floats) -> None:
    for z in starts(responder, start):
        run = diagonalise(
            responder, z, replace(_local_sweeps(responder, _AUTO_SWEEPS), respond=responder.cheapest)
        )
        incumbent.offer(run, rough=True)
        if not incumbent.is_final:
            incumbent.offer(
                diagonalise(responder, run.z, _exact_sweeps(responder, _AUTO_GLOBAL_SWEEPS)), rough=True
            )
        if incumbent.is_final:
            return
