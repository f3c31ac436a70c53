"""How `auto` composes the methods for several leaders. Its limits are on work, so that runs repeat."""

from dataclasses import replace
from itertools import chain

import numpy as np

from epec import tolerances
from epec.certify.gains import Gains
from epec.methods.closest import Closest
from epec.methods.diagonalisation import PATIENCE, Run, Sweeps, diagonalise
from epec.methods.incumbent import Incumbent
from epec.methods.newton import Newton
from epec.methods.patterns import Patterns
from epec.methods.penalty import Penalty
from epec.methods.record import is_alone
from epec.methods.starts import starts
from epec.numeric.arrays import Floats
from epec.response.responder import Responder
from epec.result import Stopped

_SWEEPS = 60
_GLOBAL_SWEEPS = 10  # each costs a branch and bound per leader
_REGIONS = 20_000  # no new start after this much walking ...
_NODES = 40_000  # ... or this much branching ...
_GENERAL_SWEEPS = 100  # ... or this many sweeps off the tuned path
_ROUNDS = 8  # of descent towards the closest point, from one start
_CONFIRMED = 0.99  # gains this alike mean that it has settled
_DAMPING = (0.0, 0.5)  # by turns, from one start to the next


def search_tuned(responder: Responder, incumbent: Incumbent, start: Floats) -> None:
    """Exact sweeps, each after a jump to a stationary point. Failing an equilibrium, the closest point."""
    options, budget = responder.options, responder.budget
    # A lone leader's exact response is the answer, and a jump could only lead away from it.
    patterns = None if is_alone(responder.compiled) else Patterns.of(responder)
    jump, ends = Newton(patterns).jump if patterns else None, []
    for number, z in enumerate(starts(responder, start)):
        damping = max(options.damping, _DAMPING[number % len(_DAMPING)])
        sweeps = replace(
            Sweeps.exact(responder, _SWEEPS), damping=damping, patience=PATIENCE, regions=3 * _REGIONS
        )
        run = diagonalise(responder, z, sweeps, jump)
        if (gains := incumbent.offer(run)) is not None and not gains.is_unbounded:
            ends.append((gains, run))
        if incumbent.is_final:
            break
        if budget.regions > (_REGIONS if number or options.method == "mixed" else 2 * _REGIONS):
            break
    if patterns is not None and not incumbent.is_final:
        _closest(patterns, incumbent, ends)


def try_penalty(responder: Responder, incumbent: Incumbent, start: Floats) -> None:
    """The last resort, which neither cycles nor needs bounded responses: from the best point, then afresh."""
    is_unbounded = (
        is_alone(responder.compiled) and incumbent.gains is not None and incumbent.gains.is_unbounded
    )
    if incumbent.is_unrefuted or is_unbounded or responder.budget.spent():
        return
    if (penalty := Penalty.limited(responder)) is None:
        return
    for z in chain([] if incumbent.run is None else [incumbent.run.z], starts(responder, start)):
        run = penalty.run(z)
        if run.stopped == Stopped.CONVERGED or incumbent.run is None:
            incumbent.offer(run, rough=True)
        if incumbent.is_unrefuted or penalty.is_spent:
            return


def _closest(patterns: Patterns, incumbent: Incumbent, ends: list[tuple[Gains, Run]]) -> None:
    options, budget = patterns.responder.options, patterns.responder.budget
    # The method `mixed` needs only a fair start, and its time for itself.
    limit = budget.regions + (0 if options.method == "mixed" else _REGIONS)
    closest = Closest(patterns, limit + _REGIONS)
    for gains, run in sorted(ends, key=lambda end: end[0].largest):
        _approach(closest, incumbent, gains, run)
        if incumbent.is_final or budget.regions > limit:
            return


def _approach(closest: Closest, incumbent: Incumbent, gains: Gains | None, run: Run) -> None:
    """Descend, until global responses confirm the gain that the known peaks leave."""
    for _ in range(_ROUNDS):
        if gains is None or gains.is_unbounded:
            return
        z, expected = closest.descend(gains)
        before, gains = gains.largest, incumbent.offer(replace(run, z=z))
        if gains is not None and _CONFIRMED * before <= gains.largest <= expected / _CONFIRMED:
            return


def search_generally(responder: Responder, incumbent: Incumbent, start: Floats) -> None:
    """Local sweeps; global ones if a leader can still gain; and the penalty NLP, which cannot cycle."""
    local = replace(Sweeps.local(responder, _SWEEPS), respond=responder.cheapest)
    penalty = Penalty.for_each_start(responder)
    for z in starts(responder, start):
        run = diagonalise(responder, z, local)
        incumbent.offer(run, rough=True)
        if not incumbent.is_final:
            run = diagonalise(
                responder, run.z, replace(Sweeps.exact(responder, _GLOBAL_SWEEPS), nodes=_NODES, patience=2)
            )
            incumbent.offer(run, rough=True)
        # Even where gains are unbounded there may be an equilibrium, which only the penalty NLP can reach.
        if not (incumbent.is_settled or penalty.is_spent):
            near = np.abs(run.z).max() < tolerances.SUSPECT
            incumbent.offer(penalty.run(run.z if near else z), rough=True)
        if (
            incumbent.is_final
            or responder.budget.nodes > _NODES
            or responder.budget.iterations > _GENERAL_SWEEPS
        ):
            return
