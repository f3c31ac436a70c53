"""A lone leader's game is an optimisation problem, so that any better feasible point is a better answer."""

import math

from epec import tolerances
from epec.certify.gains import Gains, measure
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.response.responder import Responder

_MOST_MOVES = 5  # a global response needs one, but a local one may lead to another


def is_alone(compiled: Compiled) -> bool:
    """Whether there is one leader, and no follower who moves at the same time."""
    return len(compiled.leaders) == 1 and not compiled.problem.simultaneous.variables


def improves(responder: Responder, new: Floats, old: Floats | None) -> bool:
    """Whether a lone leader may choose `new`, and prefers it to `old` by more than rounding."""
    compiled = responder.compiled
    if not is_alone(compiled) or not compiled.holds(compiled.everything, new):
        return False
    (leader,) = compiled.leaders
    value = compiled.objective(leader, new)
    if not math.isfinite(value):
        return False
    if old is None or not compiled.holds(compiled.everything, old):
        return True
    before = compiled.objective(leader, old)
    return not (
        before - value <= tolerances.LEAST_GAIN * max(1.0, abs(value))
        and compiled.relative(leader, before - value, before) <= responder.options.tolerance
    )


def measure_at_best(responder: Responder, z: Floats) -> Gains:
    """The gains at z, except that a lone leader takes any better point that measuring them turns up."""
    gains = measure(responder, z)
    for _ in range(_MOST_MOVES if is_alone(responder.compiled) else 0):
        (response,) = gains.responses
        if response.unbounded or response.point is None or not improves(responder, response.point, gains.z):
            break
        gains = measure(responder, response.point)
    return gains
