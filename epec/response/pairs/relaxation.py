"""A node's convex QP, which is the QPCC without its pairs and integers, by column and row generation.

Each round solves the QP on a working set, and then adds the rows that its answer violates and the coordinates
whose multipliers have the wrong sign. The answer's dual is not feasible until the end. But the parent's is,
and so is the segment from there to the first multiplier that changes sign. The end of that segment gives a
bound in every round, and the order in which signs change says which coordinates to add (the in-out method of
Ben-Ameur and Neto, "Acceleration of Cutting-Plane and Column Generation Algorithms").
"""

import math
from dataclasses import dataclass

from epec import tolerances
from epec.numeric.active_set import Ending
from epec.numeric.arrays import Floats
from epec.response.effort import Effort
from epec.response.pairs.duals import Dual, Duals, Priced
from epec.response.pairs.qpcc import Bounds, Origin
from epec.response.pairs.reduced import ReducedSpace
from epec.response.pairs.selection import Selection
from epec.response.pairs.working_set import Answer, Restricted, WorkingSet

_ROUNDS = 300
_REFINEMENTS = 2
_OVERSHOOT = 4.0  # margins above the cutoff, beyond which an answer is no place to go on from
_ALONG_A_RAY = 1e-5  # share of the way to its far point
_ROUND, _ROWS_PER_REGION = 0.6, 3000  # what a round costs, in small regions


@dataclass(slots=True)
class Relaxed:
    """`dual` is None if the node has no point, or has none below the cutoff, or was not solved."""

    bound: float
    working: WorkingSet
    value: float = math.inf
    dual: Dual | None = None
    is_far: bool = False  # the QP seems unbounded, and the step is some way along a ray


class Relaxation:
    def __init__(self, space: ReducedSpace, origin: Origin, effort: Effort) -> None:
        self.space, self.origin, self.effort = space, origin, effort
        self.gradient = space.reduced(origin.gradient)
        self.selection = Selection(space, origin)

    def values(self, dual: Dual) -> Floats:
        return self.origin.values + dual.change

    def room(self, bounds: Bounds) -> Bounds:
        """The bounds on each row's change from the origin."""
        return Bounds(bounds.lower - self.origin.values, bounds.upper - self.origin.values)

    def duals(self, bounds: Bounds) -> Duals:
        return Duals(self.space, self.origin, self.room(bounds))

    def solve(self, bounds: Bounds, parent: Relaxed, cutoff: float, margin: float) -> Relaxed:
        """It ends early once the bound reaches the cutoff. Each round aims at `margin` above that."""
        if (bounds.lower > bounds.upper).any():
            return Relaxed(math.inf, parent.working)
        node = _Node(self, self.room(bounds), parent, cutoff, margin)
        for _ in range(_ROUNDS):
            self.effort.spend(_ROUND + self.space.height / _ROWS_PER_REGION)
            if (found := node.round()) is not None:
                return found
        return node.unsolved()


class _Node:
    def __init__(
        self, relaxation: Relaxation, room: Bounds, parent: Relaxed, cutoff: float, margin: float
    ) -> None:
        space, origin = relaxation.space, relaxation.origin
        self._room, self._cutoff, self._margin, self._selection = room, cutoff, margin, relaxation.selection
        self._duals = Duals(space, origin, room)
        self._restricted = Restricted(space, relaxation.gradient, room, relaxation.effort)
        self._working = self._selection.first(parent.working, parent.dual, room)
        self._bound, self._inner = parent.bound, parent.dual if parent.bound > -math.inf else None
        self._aim = cutoff + margin - origin.constant
        self._exact: Floats | None = None  # multipliers, if the next round is to refine the last
        self._refinements = _REFINEMENTS

    def unsolved(self) -> Relaxed:
        return Relaxed(self._bound, self._working)

    def round(self) -> Relaxed | None:
        """None if another is due."""
        working, selection, room = self._working, self._selection, self._room
        answer = self._restricted.solve(working, self._aim, self._exact)
        if (answer := answer or self._restricted.solve(working.cold(), self._aim, None)) is None:
            return self.unsolved()
        self._exact, has_objective = None, answer.ending != Ending.INFEASIBLE
        outer = self._duals.priced(self._duals.of(answer.probe, has_objective), has_objective)
        columns, share = selection.entering(working, outer, self._inner)
        if has_objective:
            self._raise_bound(outer, share)
        elif outer.bound > tolerances.CONFIRMATION:
            self._bound = math.inf
        if self._bound >= self._cutoff:
            return self.unsolved()
        overshoot = (outer.value - self._cutoff) / self._margin if len(columns) else 0.0
        rows = columns[:0]
        if answer.ending == Ending.UNBOUNDED:
            columns, rows = rows, selection.violated(working, outer.dual, room)
            if not len(rows):  # nothing blocks the ray, and a point near its start has more digits
                outer = outer._replace(dual=self._duals.of(answer.working).towards(outer.dual, _ALONG_A_RAY))
                rows = selection.violated(working, outer.dual, room)
        elif answer.ending == Ending.OPTIMAL and overshoot <= 1:  # or else only the multipliers matter
            rows = selection.violated(working, outer.dual, room)
        if not len(columns) and not len(rows):
            return self._settled(answer, outer)
        is_too_far = answer.ending == Ending.OPTIMAL and overshoot > _OVERSHOOT
        self._working = (working if is_too_far else answer.working).joined(columns, rows)
        return None

    def _raise_bound(self, outer: Priced, share: float) -> None:
        if outer.bound == -math.inf and self._inner is not None and share > 0:
            outer = self._duals.priced(self._inner.towards(outer.dual, share))
        if outer.bound > self._bound:
            self._bound, self._inner = outer.bound, outer.dual

    def _settled(self, answer: Answer, outer: Priced) -> Relaxed | None:
        """Nothing is left to add to the working set."""
        self._working, self._aim, is_far = answer.working, math.inf, answer.ending == Ending.UNBOUNDED
        if answer.ending == Ending.INFEASIBLE:
            return self.unsolved()
        if answer.ending == Ending.CUT_OFF:
            return None
        is_loose = outer.value - outer.bound > tolerances.CONFIRMATION * max(1.0, abs(outer.value))
        if is_loose and not is_far and self._refinements:
            self._exact, self._refinements = outer.dual.multipliers, self._refinements - 1
            return None
        working = self._selection.thinned(answer.working, outer.dual, self._room)
        return Relaxed(self._bound, working, outer.value, outer.dual, is_far)
