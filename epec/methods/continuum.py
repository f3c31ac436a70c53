"""Recognise that an equilibrium is one of a continuum, and find how far that reaches.

Best responses from a nudged point come back to an isolated equilibrium, but to another point of a continuum.
Those displacements span its directions, and bisection along them finds its ends.
"""

from dataclasses import dataclass, replace

import numpy as np

from epec import tolerances
from epec.methods.diagonalisation import Sweeps, diagonalise, sweep
from epec.numeric.arrays import Floats, irregular
from epec.response.responder import Responder
from epec.result import Stopped

_NUDGE = 1e-2
_MOST_NUDGES = 6
_MOST_DIRECTIONS = 4
_SWEEPS = 40
_BISECTIONS = 24
_FARTHEST = 1e3  # an endless continuum is followed this far
_BETWEEN = (0.5, 0.21, 0.83)


@dataclass
class Piece:
    """Connected equilibria. The first stands for them, and the rest are as far out as was found."""

    points: list[Floats]
    dimension: int


def explore(responder: Responder, z: Floats) -> Piece:
    span = _span(responder, z)
    # Each strategy's own direction within the span, so that the ends give its range.
    directions = [axis / np.linalg.norm(axis) for axis in span.T @ span if np.linalg.norm(axis) > _NUDGE]
    distinct: list[Floats] = []
    for direction in directions:
        if len(distinct) < _MOST_DIRECTIONS and all(
            abs(direction @ other) < 1 - _NUDGE for other in distinct
        ):
            distinct.append(direction)
    ends = [_end(responder, z, sign * direction) for direction in distinct for sign in (-1, 1)]
    ends = [end for end in ends if distance(responder, end, z) > tolerances.SAME_EQUILIBRIUM]
    return Piece([z, *ends], len(span) if ends else 0)


def distance(responder: Responder, first: Floats, second: Floats) -> float:
    return float(np.abs(first - second)[responder.compiled.strategies].max(initial=0.0))


def are_joined(responder: Responder, first: Floats, second: Floats) -> bool:
    """Whether the segment between two equilibria seems to consist of equilibria."""
    return all(_at_rest(responder, first + share * (second - first)) is not None for share in _BETWEEN)


def _span(responder: Responder, z: Floats) -> Floats:
    compiled, moves = responder.compiled, []
    count = min(_MOST_NUDGES, 2 * len(compiled.strategies))
    if compiled.problem.integer or not count:
        return np.zeros((0, len(compiled.strategies)))
    nudges = 2 * _NUDGE * (irregular(count * len(compiled.strategies)).reshape(count, -1) - 0.55)
    nudges[1::2] = -nudges[::2]
    sweeps = replace(Sweeps.exact(responder, _SWEEPS), damping=0.0, patience=2)
    for number, nudge in enumerate(nudges):
        moved = z.copy()
        moved[compiled.strategies] += nudge
        start = responder.followers.respond(compiled.clipped(moved))
        run = None if start is None else diagonalise(responder, start, sweeps)
        if (
            run
            and run.stopped == Stopped.CONVERGED
            and tolerances.SAME_EQUILIBRIUM < distance(responder, run.z, z) < 5 * _NUDGE
        ):
            moves += [(run.z - z)[compiled.strategies]] if are_joined(responder, z, run.z) else []
        if responder.budget.spent() or (number == 3 and not moves):
            break
    _, strengths, right = np.linalg.svd(
        np.reshape(moves, (-1, len(compiled.strategies))), full_matrices=False
    )
    return right[strengths > tolerances.SAME_EQUILIBRIUM]


def _end(responder: Responder, z: Floats, direction: Floats) -> Floats:
    end, inside, outside, step = z, 0.0, np.inf, _NUDGE
    halvings = 0
    while halvings < _BISECTIONS and step < _FARTHEST and not responder.budget.spent():
        trial = z.copy()
        trial[responder.compiled.strategies] += step * direction
        if (found := _at_rest(responder, trial)) is None:
            outside = step
        else:
            end, inside = found, step
        halvings += outside < np.inf
        step = min(4 * inside, (inside + outside) / 2) if inside else step / 2
    return end


def _at_rest(responder: Responder, z: Floats) -> Floats | None:
    """The point, corrected by one sweep, if that sweep hardly moves anyone."""
    compiled = responder.compiled
    if distance(responder, compiled.clipped(z), z) > tolerances.LOCAL_STEP:
        return None
    if (found := responder.followers.respond(compiled.clipped(z))) is None:
        return None
    done = sweep(responder, found, Sweeps(responder.exact, 1))
    complete = done.ending is None and len(done.responses) == len(compiled.leaders)
    return done.z if complete and done.step <= tolerances.SAME_STRATEGY else None
