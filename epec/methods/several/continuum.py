"""Recognise that an equilibrium is one of a continuum, and find how far that reaches.

Best responses from a nudged point come back to an isolated equilibrium, but to another point of a continuum.
Those displacements span its directions, and bisection along them finds its ends.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from epec import tolerances
from epec.certify.gains import measure
from epec.methods.several.fixed_points import NUDGE, are_joined, at_rest, is_among, nudged
from epec.numeric.arrays import Floats, irregular
from epec.response.responder import Responder

_IDLE_NUDGES = 4  # in a row that show no new direction
_MOST_DIRECTIONS = 8
_MOST_BRANCHES = 3  # flat parts that meet at one point
_MOST_TURNS = 4
_BISECTIONS = 24
_FARTHEST = 1e3  # an endless continuum is followed this far
_WIDER = "A continuum reaches beyond the ranges that are given"


@dataclass(eq=False)
class Piece:
    """Connected equilibria. The first stands for them, and the rest are as far out as was found."""

    points: list[Floats]
    dimension: int

    def is_widened_by(self, responder: Responder, z: Floats) -> bool:
        offsets = (np.array(self.points) - z)[:, responder.compiled.strategies]
        beyond = np.maximum(offsets.min(axis=0), -offsets.max(axis=0))
        return bool(beyond.max(initial=0.0) > tolerances.SAME_EQUILIBRIUM)


def explore(responder: Responder, z: Floats, known: Sequence[Floats] = ()) -> Piece:
    """`known` are other equilibria that may belong to the same piece."""
    piece = Piece([z], 0)
    for _ in range(_MOST_BRANCHES):
        flat = _Flat(responder, z, known)
        for end in flat.ends():
            if not is_among(responder, end, piece.points):
                piece.points.append(end)
                piece.dimension = max(piece.dimension, len(flat.span))
        known = [p for p in flat.aside if piece.is_widened_by(responder, p)]
        if not known or responder.budget.spent():
            break
    if responder.budget.spent():
        responder.budget.warn("One equilibrium was not fully explored, and may be part of a wider continuum.")
    elif flat.has_neighbours and not piece.dimension:
        responder.budget.warn(
            "An equilibrium that is listed as isolated has others close by: they may form a set that bends."
        )
    return piece


class _Flat:
    """One flat part of a continuum through z. `span` holds its orthonormal directions."""

    def __init__(self, responder: Responder, z: Floats, known: Sequence[Floats]) -> None:
        self._responder, self._points = responder, [z]
        self.span = np.zeros((0, len(responder.compiled.strategies)))
        self.aside: list[Floats] = []  # joined to z, but on another part
        self.has_neighbours, idle = False, 0
        for point in known:
            self._widen(point)
        for nudge in _nudges(responder):
            if idle == _IDLE_NUDGES or len(self.span) == len(nudge) or responder.budget.spent():
                break
            near = nudged(responder, z, nudge)
            self.has_neighbours |= near is not None
            idle = 0 if near is not None and self._widen(near) else idle + 1

    def _widen(self, point: Floats) -> bool:
        responder, z = self._responder, self._points[0]
        move = (point - z)[responder.compiled.strategies]
        move -= move @ self.span.T @ self.span
        if np.abs(move).max() <= tolerances.SAME_EQUILIBRIUM or not are_joined(responder, z, point):
            return False
        if len(self.span) and not are_joined(responder, np.mean(self._points, axis=0), point):
            self.aside.append(point)  # two lines that meet do not make a plane
            return False
        self._points.append(point)
        self.span = np.vstack([self.span, move / np.linalg.norm(move)])
        return True

    def ends(self) -> Iterator[Floats]:
        """Along each strategy's own direction within the span, so that they give its range."""
        axes: list[Floats] = []
        for axis in self.span.T:
            length = np.linalg.norm(axis)
            if length > NUDGE and all(abs(axis @ other) < (1 - NUDGE) * length for other in axes):
                axes.append(axis / length)
        if len(axes) > _MOST_DIRECTIONS:
            self._responder.budget.warn(
                f"A continuum was followed in {_MOST_DIRECTIONS} directions only. Its ranges may be wider."
            )
        centre = at_rest(self._responder, np.mean(self._points, axis=0)) if axes else None
        for axis in axes[:_MOST_DIRECTIONS]:
            for goal in (-axis @ self.span, axis @ self.span):
                yield from _follow(
                    self._responder, self._points[0] if centre is None else centre, self.span, goal
                )


def _nudges(responder: Responder) -> Floats:
    compiled = responder.compiled
    free = ~np.isin(compiled.strategies, list(compiled.problem.integer))
    count = 2 * min(int(free.sum()), 2 * _MOST_DIRECTIONS)
    nudges = 2 * NUDGE * (irregular(count * len(free)).reshape(count, len(free)) - 0.55) * free
    nudges[1::2] = -nudges[::2]
    return nudges


def _follow(responder: Responder, z: Floats, span: Floats, goal: Floats) -> Iterator[Floats]:
    """The farthest point towards the goal, and the corners on the way, where the set turns."""
    for turn in range(_MOST_TURNS + 1):
        yield (z := _slide(responder, z, span, goal))
        if responder.budget.spent() or np.abs(z[responder.compiled.strategies]).max() >= _FARTHEST:
            return
        if (beyond := nudged(responder, z, NUDGE * goal)) is None:
            return
        move = (beyond - z)[responder.compiled.strategies]
        if move @ goal <= tolerances.SAME_EQUILIBRIUM:
            return
        if turn == _MOST_TURNS or not are_joined(responder, z, beyond):
            responder.budget.warn(f"{_WIDER}: it bends, and may be listed as several.")
            return
        span = move[None] / np.linalg.norm(move)


def _slide(responder: Responder, z: Floats, span: Floats, goal: Floats) -> Floats:
    """Go as far towards the goal as the span allows, and slide along any bound that is met."""
    while (length := np.linalg.norm(direction := goal @ span.T @ span)) > NUDGE:
        direction = np.where(np.abs(direction) > tolerances.NULL_ENTRY * length, direction / length, 0.0)
        z = _end(responder, z, direction)
        blocked = _room(responder, z, direction) <= tolerances.SAME_EQUILIBRIUM
        if not blocked.any():
            break
        span = null_space(span[:, blocked].T, rcond=tolerances.NULL_ENTRY).T @ span
    return z


def _room(responder: Responder, z: Floats, direction: Floats) -> Floats:
    """For each strategy, the step that takes it to a bound."""
    rows, strategies = responder.compiled.rows, responder.compiled.strategies
    gaps = np.where(direction > 0, rows.upper[strategies], rows.lower[strategies]) - z[strategies]
    return np.divide(gaps, direction, out=np.full(len(gaps), np.inf), where=direction != 0)


def _end(responder: Responder, z: Floats, direction: Floats) -> Floats:
    """The farthest proved point on a ray."""
    budget, room = responder.budget, float(_room(responder, z, direction).min())
    passed: list[Floats] = []
    inside, outside, halvings, step = 0.0, np.inf, 0, min(NUDGE, room)
    while halvings < _BISECTIONS and inside < min(room, _FARTHEST) and not budget.spent():
        trial = z.copy()
        trial[responder.compiled.strategies] += step * direction
        if (found := at_rest(responder, trial)) is None:
            outside = step
        else:
            passed.append(found)
            inside = step
        halvings += outside < np.inf
        step = min(4 * inside, (inside + outside) / 2, room) if inside else step / 2
    if _FARTHEST <= inside < room:
        budget.warn(f"{_WIDER}, and may have no end.")
    # Just past the end, a step too short to count may still gain too much.
    for point in reversed(passed):
        if budget.spent() or max(measure(responder, point).bounds) <= responder.options.tolerance:
            return point
    return z
