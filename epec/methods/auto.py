"""How `auto` composes the methods for several leaders. Its limits are on work, so that runs repeat."""

from dataclasses import replace

from epec.methods.diagonalisation import PATIENCE, Sweeps, diagonalise
from epec.methods.incumbent import Incumbent
from epec.methods.newton import Newton
from epec.methods.penalty import Penalty
from epec.methods.starts import starts
from epec.numeric.arrays import Floats
from epec.response.responder import Responder

_SWEEPS = 60
_GLOBAL_SWEEPS = 10  # each costs a branch and bound per leader
_REGIONS = 30_000  # no new start after this much walking ...
_NODES = 40_000  # ... or this much branching ...
_GENERAL_SWEEPS = 100  # ... or this many sweeps off the tuned path
_DAMPING = (0.0, 0.5)  # by turns, from one start to the next


def search_tuned(responder: Responder, incumbent: Incumbent, start: Floats) -> None:
    """Exact sweeps, with a jump to a stationary point before each."""
    options, newton = responder.options, Newton.of(responder)
    for number, z in enumerate(starts(responder, start)):
        damping = max(options.damping, _DAMPING[number % len(_DAMPING)])
        sweeps = replace(Sweeps.exact(responder, _SWEEPS), damping=damping, patience=PATIENCE)
        incumbent.offer(diagonalise(responder, z, sweeps, newton.jump if newton else None))
        if incumbent.is_final or (number and responder.budget.regions > _REGIONS):
            return


def search_generally(responder: Responder, incumbent: Incumbent, start: Floats) -> None:
    """Local sweeps; global ones if a leader can still gain; and the penalty NLP, which cannot cycle."""
    local = replace(Sweeps.local(responder, _SWEEPS), respond=responder.cheapest)
    penalty = None
    for z in starts(responder, start):
        run = diagonalise(responder, z, local)
        incumbent.offer(run, rough=True)
        if not incumbent.is_final:
            run = diagonalise(
                responder, run.z, replace(Sweeps.exact(responder, _GLOBAL_SWEEPS), nodes=_NODES, patience=2)
            )
            incumbent.offer(run, rough=True)
        if not incumbent.is_final:
            penalty = penalty or Penalty(responder)
            incumbent.offer(penalty.run(run.z), rough=True)
        if (
            incumbent.is_final
            or responder.budget.nodes > _NODES
            or responder.budget.iterations > _GENERAL_SWEEPS
        ):
            return
