"""How `auto` composes the methods for several leaders. Its limits are on work, so that runs repeat."""

import math
from dataclasses import replace
from itertools import chain, cycle

import numpy as np

from epec import tolerances
from epec.methods.closest import Closest
from epec.methods.diagonalisation import PATIENCE, Sweeps, diagonalise
from epec.methods.incumbent import Incumbent
from epec.methods.newton import Newton
from epec.methods.patterns import Patterns
from epec.methods.peaks import Peaks
from epec.methods.penalty import Penalty, penalty_size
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
_REGIONS_PER_START = 25  # in place of that, where the closest point can take over
_SMALL_PENALTY = 500  # after it, a larger penalty NLP costs more than the whole search, and finds nothing
_DAMPING = (0.0, 0.5)  # by turns, from one start to the next


def search_linear_quadratic(responder: Responder, incumbent: Incumbent, start: Floats) -> None:
    """Exact sweeps, each after a jump to a stationary point. Failing an equilibrium, the closest point."""
    options, budget = responder.options, responder.budget
    # A lone leader's exact response is the answer, and a jump could only lead away from it.
    patterns = None if is_alone(responder.compiled) else Patterns.of(responder)
    peaks = None if patterns is None else Peaks(patterns)
    sweeps = replace(Sweeps.exact(responder, _SWEEPS), patience=PATIENCE, regions=3 * _REGIONS)
    if peaks is not None:
        sweeps = replace(sweeps, respond=peaks.exact, hurry=_REGIONS_PER_START * options.starts)
    jump, ends = Newton(peaks).jump if peaks else None, []
    damped = zip(starts(responder, start), cycle(max(options.damping, share) for share in _DAMPING))
    for number, (z, damping) in enumerate(damped):
        run = diagonalise(responder, z, replace(sweeps, damping=damping), jump)
        if (gains := incumbent.offer(run)) is not None and not gains.is_unbounded:
            ends.append((gains, run))
        if incumbent.is_final:
            break
        if peaks and ends and budget.regions > sweeps.hurry:
            if peaks.are_regular():
                break
            sweeps = replace(sweeps, hurry=math.inf)
        if budget.regions > (_REGIONS if number else 2 * _REGIONS):
            break
    if peaks and ends and not incumbent.is_final:
        ends.sort(key=lambda end: end[0].largest)
        peaks.learn(ends[0][0])
        points = [gains.z for gains, _ in ends] + [z for _, run in ends for _, z in reversed(run.cycle)]
        Closest(peaks, incumbent, ends[0][1]).approach(points, damped)
        if incumbent.is_unrefuted and not incumbent.is_final and incumbent.run is not None:
            incumbent.offer(diagonalise(responder, incumbent.run.z, sweeps, jump))  # an exact one may be near
        is_plain = peaks.are_regular() and not len(peaks.patterns.constraints)
        if is_plain and penalty_size(responder.compiled) > _SMALL_PENALTY:
            return
    try_penalty(responder, incumbent, start)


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
