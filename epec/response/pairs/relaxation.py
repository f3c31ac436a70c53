"""A node's convex QP, which is the QPCC without its pairs and integers, by column and row generation.

Each round solves the QP on a working set, and then adds the rows that its answer violates and the coordinates
whose multipliers have the wrong sign. The answer's dual is not feasible until the end. But the parent's is,
and so is the segment from there to the first multiplier that changes sign. The end of that segment gives a
bound in every round, and the order in which signs change says which coordinates to add (the in-out method of
Ben-Ameur and Neto, "Acceleration of Cutting-Plane and Column Generation Algorithms").
"""

import math
from dataclasses import dataclass

import numpy as np

from epec import tolerances
from epec.numeric.active_set import Ending
from epec.numeric.arrays import Floats, Indices, Mask
from epec.response.effort import Effort
from epec.response.pairs.duals import Dual, Duals, Priced
from epec.response.pairs.qpcc import Bounds, Origin
from epec.response.pairs.reduced import ReducedSpace
from epec.response.pairs.working_set import Restricted, WorkingSet

_ENTERING = 24  # the most coordinates, and the most rows, that join in one round
_SPARE = 32  # idle coordinates, and idle rows, that a node hands on
_ROUNDS = 300
_REFINEMENTS = 2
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
        self._gradient = space.reduced(origin.gradient)
        self._slack = tolerances.CONTACT * np.maximum(1.0, np.abs(origin.values))
        # Until there is a feasible dual, each side of a pair is priced against its product's own slope.
        qpcc, self._typical = space.qpcc, np.zeros(space.height)
        self._typical[qpcc.left] = np.abs(qpcc.weights * origin.values[qpcc.right])
        self._typical[qpcc.right] = np.abs(qpcc.weights * origin.values[qpcc.left])

    def values(self, dual: Dual) -> Floats:
        return self.origin.values + dual.change

    def dual(self, bounds: Bounds, working: WorkingSet) -> Dual:
        """Of a node that has been solved."""
        return Duals(self.space, self.origin, self._room(bounds)).of(working)

    def bound_at(self, bounds: Bounds, step: Floats) -> float:
        duals = Duals(self.space, self.origin, self._room(bounds))
        return duals.priced(duals.at(step)).bound

    def _room(self, bounds: Bounds) -> Bounds:
        return Bounds(bounds.lower - self.origin.values, bounds.upper - self.origin.values)

    def solve(
        self, bounds: Bounds, parent: Relaxed, cutoff: float = math.inf, margin: float = 0.0
    ) -> Relaxed:
        """It ends early once the bound reaches the cutoff. Each round aims at `margin` above that."""
        space, room, bound = self.space, self._room(bounds), parent.bound
        if (room.lower > room.upper).any():
            return Relaxed(math.inf, parent.working)
        duals, restricted = (
            Duals(space, self.origin, room),
            Restricted(space, self._gradient, room, self.effort),
        )
        working, inner = self._first(parent, room), parent.dual if bound > -math.inf else None
        aim, exact, refinements = cutoff + margin - self.origin.constant, None, _REFINEMENTS
        for _ in range(_ROUNDS):
            self.effort.spend(_ROUND + space.height / _ROWS_PER_REGION)
            if (
                answer := restricted.solve(working, aim, exact) or restricted.solve(working.cold(), aim, None)
            ) is None:
                break
            is_farkas, exact = answer.ending == Ending.INFEASIBLE, None
            outer = duals.priced(duals.of(answer.probe, not is_farkas), not is_farkas)
            columns, share = self._entering(self._is_wanted(working, outer), outer, inner)
            if is_farkas:
                bound = math.inf if outer.bound > tolerances.CONFIRMATION else bound
            else:
                best = outer
                if outer.bound == -math.inf and inner is not None and share > 0:
                    best = duals.priced(inner.towards(outer.dual, share))
                if best.bound > bound:
                    bound, inner = best.bound, best.dual
            if bound >= cutoff:
                break
            excess = self._excess(room, outer.dual)
            rows = self._violated(working, excess)
            if answer.ending == Ending.UNBOUNDED:
                columns = columns[:0]
                if not len(rows):  # nothing blocks the ray, and a point near its start has more digits
                    near = duals.of(answer.working).towards(outer.dual, _ALONG_A_RAY)
                    outer, excess = outer._replace(dual=near), self._excess(room, near)
                    rows = self._violated(working, excess)
            elif answer.ending != Ending.OPTIMAL or (len(columns) and outer.value > cutoff + margin):
                rows = rows[:0]  # the multipliers would close the node, and so the point does not matter
            if len(columns) or len(rows):
                is_overshot = (
                    outer.value > cutoff + 4 * margin and answer.ending == Ending.OPTIMAL and len(columns)
                )
                working = (working if is_overshot else answer.working).joined(columns, rows)
                continue
            working, is_far = answer.working, answer.ending == Ending.UNBOUNDED
            is_loose = outer.value - outer.bound > tolerances.CONFIRMATION * max(1.0, abs(outer.value))
            if answer.ending == Ending.CUT_OFF:
                aim = math.inf
            elif is_farkas:
                break
            elif is_loose and not is_far and refinements:
                aim, exact, refinements = math.inf, outer.dual.multipliers, refinements - 1
            else:
                return Relaxed(
                    bound, self._thinned(working, outer, excess, room), outer.value, outer.dual, is_far
                )
        return Relaxed(bound, working)

    def _first(self, parent: Relaxed, room: Bounds) -> WorkingSet:
        """The parent's working set, with what the node's own bounds cut off."""
        working = parent.working
        is_outside = ((room.lower > self._slack) | (room.upper < -self._slack))[self.space.qpcc.basis]
        is_outside[working.columns] = False
        rows = working.rows[:0]
        if (dual := parent.dual) is not None:
            rows = self._violated(working, self._excess(room, dual))
        return working.joined(np.flatnonzero(is_outside), rows)

    def _excess(self, room: Bounds, dual: Dual) -> Floats:
        return np.asarray(np.maximum(room.lower - dual.change, dual.change - room.upper) - self._slack)

    def _is_wanted(self, working: WorkingSet, outer: Priced) -> Mask:
        basis = self.space.qpcc.basis
        # The origin's rounding leaves a loss in a row that is at its bound, but no room to move.
        is_wanted = (outer.losses < -tolerances.ROUNDING - np.abs(outer.dual.multipliers) * self._slack)[
            basis
        ]
        is_wanted[working.columns] = False
        return is_wanted

    def _entering(self, is_wanted: Mask, outer: Priced, inner: Dual | None) -> tuple[Indices, float]:
        """The coordinates whose signs change first on the way out, and how far that way is feasible."""
        columns = np.flatnonzero(is_wanted)
        rows = self.space.qpcc.basis[columns]
        wrong = np.abs(outer.dual.multipliers[rows])
        right = self._typical[rows] if inner is None else np.abs(inner.multipliers[rows])
        is_endless = (outer.losses[rows] == -np.inf) & (wrong > tolerances.SLIGHT_DUAL)
        share = float((right / (right + wrong))[is_endless].min(initial=1.0))
        if len(columns) > _ENTERING:
            columns = columns[
                np.argpartition((right + tolerances.SLIGHT_DUAL) / wrong, _ENTERING)[:_ENTERING]
            ]
        return columns, share if tolerances.ZERO < share < 1 else 0.0

    def _violated(self, working: WorkingSet, excess: Floats) -> Indices:
        is_violated = (excess > 0) & self.space.is_nonbasic
        is_violated[working.rows] = False
        rows = np.flatnonzero(is_violated)
        return rows[np.argpartition(-excess[rows], _ENTERING)[:_ENTERING]] if len(rows) > _ENTERING else rows

    def _thinned(self, working: WorkingSet, outer: Priced, excess: Floats, room: Bounds) -> WorkingSet:
        """Without the coordinates and rows that are furthest from playing a part."""
        size, units = len(working.columns), self.space.units[working.columns]
        held = self.space.qpcc.basis[working.columns]
        costs = np.where(
            room.lower[held] < room.upper[held], np.abs(outer.dual.multipliers[held]) * units, np.inf
        )
        costs[np.abs(working.coordinates) > tolerances.ROUNDING * units] = 0.0
        slacks = np.where(working.multipliers[size:] == 0, -excess[working.rows], 0.0)
        return working.kept(_least_idle(costs), _least_idle(slacks))


def _least_idle(idleness: Floats) -> Indices:
    count = min(_SPARE + np.count_nonzero(idleness <= 0), np.count_nonzero(idleness < np.inf))
    return np.argsort(idleness, kind="stable")[:count]
