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
from epec.numeric.active_set import QpStatus
from epec.numeric.arrays import Floats, Indices
from epec.response.method import WorkMeter
from epec.response.pairs.duals import DualBound, DualChecker, DualPoint
from epec.response.pairs.qpcc import Bounds, Origin
from epec.response.pairs.working_set import ReducedSpace, RestrictedQp, RestrictedSolution, WorkingSet

_ROUNDS = 300
_REFINEMENTS = 2
_OVERSHOOT = 4.0  # margins above the cutoff, beyond which an answer is no place to go on from
_ALONG_A_RAY = 1e-5  # share of the way to its far point
_ROUND, _ROWS_PER_REGION = 0.6, 3000  # what a round costs, in small regions
_ENTERING = 24  # the most coordinates, and the most rows, that join in one round
_SPARE = 32  # idle coordinates, and idle rows, that a node hands on


@dataclass(slots=True)
class NodeSolution:
    """What solving a node gave: a checked `bound`, and the QP's solution with its `value`.

    `dual` is None if the node has no point, or has none below the cutoff, or was not solved.
    """

    bound: float
    working: WorkingSet
    value: float = math.inf
    dual: DualPoint | None = None
    is_far: bool = False  # the QP seems unbounded, and the step is some way along a ray


class QpRelaxation:
    """The convex QP of a QPCC at one origin, which is solved under each node's bounds."""

    def __init__(self, space: ReducedSpace, origin: Origin, meter: WorkMeter) -> None:
        self.space, self.origin, self.meter = space, origin, meter
        self.gradient = space.reduced(origin.gradient)
        self.rules = WorkingSetRules(space, origin)

    def values(self, dual: DualPoint) -> Floats:
        """The values of all rows at a solution."""
        return self.origin.values + dual.change

    def room(self, bounds: Bounds) -> Bounds:
        """The bounds on each row's change from the origin."""
        return Bounds(bounds.lower - self.origin.values, bounds.upper - self.origin.values)

    def checker(self, bounds: Bounds) -> DualChecker:
        return DualChecker(self.space, self.origin, self.room(bounds))

    def solve(self, bounds: Bounds, parent: NodeSolution, cutoff: float, margin: float) -> NodeSolution:
        """Solve the node with these bounds, starting from its parent's working set.

        It ends early once the bound reaches the cutoff. Each round aims at `margin` above that.
        """
        if (bounds.lower > bounds.upper).any():
            return NodeSolution(math.inf, parent.working)
        node = _Generation(self, self.room(bounds), parent, cutoff, margin)
        for _ in range(_ROUNDS):
            self.meter.spend(_ROUND + self.space.height / _ROWS_PER_REGION)
            if (found := node.round()) is not None:
                return found
        return node.unsolved()


class _Generation:
    """The rounds of row and column generation at one node. The *inner* dual is the best feasible one."""

    def __init__(
        self, relaxation: QpRelaxation, room: Bounds, parent: NodeSolution, cutoff: float, margin: float
    ) -> None:
        space, origin = relaxation.space, relaxation.origin
        self._room, self._cutoff, self._margin, self._rules = room, cutoff, margin, relaxation.rules
        self._checker = DualChecker(space, origin, room)
        self._restricted = RestrictedQp(space, relaxation.gradient, room, relaxation.meter)
        self._working = self._rules.first(parent.working, parent.dual, room)
        self._bound, self._inner = parent.bound, parent.dual if parent.bound > -math.inf else None
        self._aim = cutoff + margin - origin.constant
        self._exact: Floats | None = None  # multipliers, if the next round is to refine the last
        self._refinements = _REFINEMENTS

    def unsolved(self) -> NodeSolution:
        return NodeSolution(self._bound, self._working)

    def round(self) -> NodeSolution | None:
        """Solve the restricted QP once, and enlarge the working set. None if another round is due."""
        working, rules, room = self._working, self._rules, self._room
        answer = self._restricted.solve(working, self._aim, self._exact)
        if (answer := answer or self._restricted.solve(working.cold(), self._aim, None)) is None:
            return self.unsolved()
        self._exact, has_objective = None, answer.status != QpStatus.INFEASIBLE
        outer = self._checker.bound(self._checker.of(answer.probe, has_objective), has_objective)
        columns, share = rules.entering(working, outer, self._inner)
        if has_objective:
            self._raise_bound(outer, share)
        elif outer.bound > tolerances.CONFIRMATION:
            self._bound = math.inf
        if self._bound >= self._cutoff:
            return self.unsolved()
        overshoot = (outer.value - self._cutoff) / self._margin if len(columns) else 0.0
        rows = columns[:0]
        if answer.status == QpStatus.UNBOUNDED:
            columns, rows = rows, rules.violated(working, outer.dual, room)
            if not len(rows):  # nothing blocks the ray, and a point near its start has more digits
                start = self._checker.of(answer.working)
                outer = outer._replace(dual=start.towards(outer.dual, _ALONG_A_RAY))
                rows = rules.violated(working, outer.dual, room)
        elif answer.status == QpStatus.OPTIMAL and overshoot <= 1:  # or else only the multipliers matter
            rows = rules.violated(working, outer.dual, room)
        if not len(columns) and not len(rows):
            return self._settled(answer, outer)
        is_too_far = answer.status == QpStatus.OPTIMAL and overshoot > _OVERSHOOT
        self._working = (working if is_too_far else answer.working).joined(columns, rows)
        return None

    def _raise_bound(self, outer: DualBound, share: float) -> None:
        """Take the bound at the outer dual, or else at this share of the way to it from the inner one."""
        if outer.bound == -math.inf and self._inner is not None and share > 0:
            outer = self._checker.bound(self._inner.towards(outer.dual, share))
        if outer.bound > self._bound:
            self._bound, self._inner = outer.bound, outer.dual

    def _settled(self, answer: RestrictedSolution, outer: DualBound) -> NodeSolution | None:
        """Finish when nothing is left to add. None if the last round must be refined or run to its end."""
        self._working, self._aim, is_far = answer.working, math.inf, answer.status == QpStatus.UNBOUNDED
        if answer.status == QpStatus.INFEASIBLE:
            return self.unsolved()
        if answer.status == QpStatus.CUT_OFF:
            return None
        has_gap = outer.value - outer.bound > tolerances.CONFIRMATION * max(1.0, abs(outer.value))
        if has_gap and not is_far and self._refinements:
            self._exact, self._refinements = outer.dual.multipliers, self._refinements - 1
            return None
        working = self._rules.thinned(answer.working, outer.dual, self._room)
        return NodeSolution(self._bound, working, outer.value, outer.dual, is_far)


class WorkingSetRules:
    """Chooses which coordinates and rows join a working set, and which leave it."""

    def __init__(self, space: ReducedSpace, origin: Origin) -> None:
        self._space, qpcc, values = space, space.qpcc, origin.values
        self._basis, self._slack = qpcc.basis, tolerances.CONTACT * np.maximum(1.0, np.abs(values))
        self._basis_slack = self._slack[qpcc.basis]
        # Until there is a feasible dual, each side of a pair is priced against its product's own slope.
        self._typical = np.zeros(space.height)
        self._typical[qpcc.left] = np.abs(qpcc.weights * values[qpcc.right])
        self._typical[qpcc.right] = np.abs(qpcc.weights * values[qpcc.left])

    def first(self, working: WorkingSet, dual: DualPoint | None, room: Bounds) -> WorkingSet:
        """The parent's working set, with the coordinates and rows that the node's own bounds cut off."""
        is_outside = ((room.lower > self._slack) | (room.upper < -self._slack))[self._basis]
        is_outside[working.columns] = False
        rows = working.rows[:0] if dual is None else self.violated(working, dual, room)
        return working.joined(np.flatnonzero(is_outside), rows)

    def entering(
        self, working: WorkingSet, outer: DualBound, inner: DualPoint | None
    ) -> tuple[Indices, float]:
        """The coordinates whose multipliers first change sign between the inner dual and the outer.

        It also gives the share of that way which is feasible.
        """
        losses, wrong = outer.losses[self._basis], np.abs(outer.dual.multipliers[self._basis])
        # The origin's rounding leaves a loss in a row that is at its bound, but no room to move.
        is_wanted = losses < -tolerances.ROUNDING - wrong * self._basis_slack
        is_wanted[working.columns] = False
        if not len(columns := np.flatnonzero(is_wanted)):
            return columns, 0.0
        wrong = wrong[columns]
        right = np.abs((self._typical if inner is None else inner.multipliers)[self._basis[columns]])
        is_unlimited = (losses[columns] == -np.inf) & (wrong > tolerances.SLIGHT_DUAL)
        share = float((right / (right + wrong))[is_unlimited].min(initial=1.0))
        first = _least(columns, (right + tolerances.SLIGHT_DUAL) / wrong)
        return first, share if tolerances.ZERO < share < 1 else 0.0

    def violated(self, working: WorkingSet, dual: DualPoint, room: Bounds) -> Indices:
        """The most violated rows outside the working set."""
        excess = np.maximum(room.lower - dual.change, dual.change - room.upper)
        is_violated = (excess > self._slack) & self._space.is_general
        is_violated[working.rows] = False
        rows = np.flatnonzero(is_violated)
        return _least(rows, -excess[rows])

    def thinned(self, working: WorkingSet, dual: DualPoint, room: Bounds) -> WorkingSet:
        """The working set without the coordinates and rows that are furthest from being active."""
        bounding, units, rows = self._basis[working.columns], self._space.units[working.columns], working.rows
        can_move = room.lower[bounding] < room.upper[bounding]
        costs = np.where(can_move, np.abs(dual.multipliers[bounding]) * units, np.inf)
        costs[np.abs(working.coordinates) > tolerances.ROUNDING * units] = 0.0
        slacks = np.minimum(dual.change[rows] - room.lower[rows], room.upper[rows] - dual.change[rows])
        slacks = np.where(working.multipliers[len(bounding) :] == 0, slacks + self._slack[rows], 0.0)
        return working.kept(_least_idle(costs), _least_idle(slacks))


def _least(candidates: Indices, scores: Floats) -> Indices:
    if len(scores) <= _ENTERING:
        return candidates
    return candidates[np.argpartition(scores, _ENTERING)[:_ENTERING]]


def _least_idle(idleness: Floats) -> Indices:
    count = min(_SPARE + np.count_nonzero(idleness <= 0), np.count_nonzero(idleness < np.inf))
    return np.argsort(idleness, kind="stable")[:count]
