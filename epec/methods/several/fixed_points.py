"""Cheap tests of whether points and segments are equilibria. They guide a search, and prove nothing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epec import tolerances
from epec.methods.diagonalisation import Sweeps, diagonalise, sweep
from epec.methods.ties import feasible_at
from epec.numeric.arrays import Floats
from epec.response.responder import Responder
from epec.result import Stopped

NUDGE = 1e-2
_SWEEPS = 40
_BETWEEN = (0.5, 0.21, 0.83)


def distance(responder: Responder, first: Floats, second: Floats) -> float:
    return float(np.abs(first - second)[responder.compiled.strategies].max(initial=0.0))


def is_among(responder: Responder, z: Floats, points: Sequence[Floats]) -> bool:
    return any(distance(responder, z, other) <= tolerances.SAME_EQUILIBRIUM for other in points)


def are_joined(responder: Responder, first: Floats, second: Floats) -> bool:
    """Whether the segment between two equilibria seems to consist of equilibria."""
    return all(at_rest(responder, first + share * (second - first)) is not None for share in _BETWEEN)


def at_rest(responder: Responder, z: Floats) -> Floats | None:
    """The point, feasible and corrected by one sweep, if that sweep hardly moves anyone."""
    compiled = responder.compiled
    if distance(responder, compiled.clipped(z), z) > tolerances.LOCAL_STEP:
        return None
    if (found := feasible_at(responder, z)) is None:
        return None
    done = sweep(responder, found, Sweeps(responder.exact, 1))
    finished = done.ending is None and len(done.responses) == len(compiled.leaders)
    return feasible_at(responder, done.z) if finished and done.step <= tolerances.SAME_STRATEGY else None


def nudged(responder: Responder, z: Floats, nudge: Floats) -> Floats | None:
    """The other point nearby at which best responses come to rest after a nudge to the strategies."""
    compiled, moved = responder.compiled, z.copy()
    moved[compiled.strategies] += nudge
    if (start := responder.followers.respond(compiled.clipped(moved))) is None:
        return None
    run = diagonalise(responder, start, replace(Sweeps.exact(responder, _SWEEPS), damping=0.0, patience=2))
    is_near = tolerances.SAME_EQUILIBRIUM < distance(responder, run.z, z) < 5 * NUDGE
    return run.z if run.stopped == Stopped.CONVERGED and is_near else None
