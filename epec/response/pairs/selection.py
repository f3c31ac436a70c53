"""Which coordinates and rows join a working set, and which leave it."""

import numpy as np

from epec import tolerances
from epec.numeric.arrays import Floats, Indices
from epec.response.pairs.duals import Dual, Priced
from epec.response.pairs.qpcc import Bounds, Origin
from epec.response.pairs.reduced import ReducedSpace
from epec.response.pairs.working_set import WorkingSet

_ENTERING = 24  # the most coordinates, and the most rows, that join in one round
_SPARE = 32  # idle coordinates, and idle rows, that a node hands on


class Selection:
    def __init__(self, space: ReducedSpace, origin: Origin) -> None:
        self._space, qpcc, values = space, space.qpcc, origin.values
        self._basis, self._slack = qpcc.basis, tolerances.CONTACT * np.maximum(1.0, np.abs(values))
        self._basis_slack = self._slack[qpcc.basis]
        # Until there is a feasible dual, each side of a pair is priced against its product's own slope.
        self._typical = np.zeros(space.height)
        self._typical[qpcc.left], self._typical[qpcc.right] = np.abs(
            qpcc.weights * values[[qpcc.right, qpcc.left]]
        )

    def first(self, working: WorkingSet, dual: Dual | None, room: Bounds) -> WorkingSet:
        """The parent's working set, with what the node's own bounds cut off."""
        is_outside = ((room.lower > self._slack) | (room.upper < -self._slack))[self._basis]
        is_outside[working.columns] = False
        rows = working.rows[:0] if dual is None else self.violated(working, dual, room)
        return working.joined(np.flatnonzero(is_outside), rows)

    def entering(self, working: WorkingSet, outer: Priced, inner: Dual | None) -> tuple[Indices, float]:
        """The coordinates whose signs change first on the way out, and how far that way is feasible."""
        losses, wrong = outer.losses[self._basis], np.abs(outer.dual.multipliers[self._basis])
        # The origin's rounding leaves a loss in a row that is at its bound, but no room to move.
        is_wanted = losses < -tolerances.ROUNDING - wrong * self._basis_slack
        is_wanted[working.columns] = False
        if not len(columns := np.flatnonzero(is_wanted)):
            return columns, 0.0
        wrong = wrong[columns]
        right = np.abs((self._typical if inner is None else inner.multipliers)[self._basis[columns]])
        is_endless = (losses[columns] == -np.inf) & (wrong > tolerances.SLIGHT_DUAL)
        share = float((right / (right + wrong))[is_endless].min(initial=1.0))
        first = _least(columns, (right + tolerances.SLIGHT_DUAL) / wrong)
        return first, share if tolerances.ZERO < share < 1 else 0.0

    def violated(self, working: WorkingSet, dual: Dual, room: Bounds) -> Indices:
        excess = np.maximum(room.lower - dual.change, dual.change - room.upper)
        is_violated = (excess > self._slack) & self._space.is_nonbasic
        is_violated[working.rows] = False
        rows = np.flatnonzero(is_violated)
        return _least(rows, -excess[rows])

    def thinned(self, working: WorkingSet, dual: Dual, room: Bounds) -> WorkingSet:
        """Without the coordinates and rows that are furthest from playing a part."""
        held, units, rows = self._basis[working.columns], self._space.units[working.columns], working.rows
        costs = np.where(room.lower[held] < room.upper[held], np.abs(dual.multipliers[held]) * units, np.inf)
        costs[np.abs(working.coordinates) > tolerances.ROUNDING * units] = 0.0
        slacks = np.minimum(dual.change[rows] - room.lower[rows], room.upper[rows] - dual.change[rows])
        slacks = np.where(working.multipliers[len(held) :] == 0, slacks + self._slack[rows], 0.0)
        return working.kept(_least_idle(costs), _least_idle(slacks))


def _least(candidates: Indices, scores: Floats) -> Indices:
    return (
        candidates[np.argpartition(scores, _ENTERING)[:_ENTERING]] if len(scores) > _ENTERING else candidates
    )


def _least_idle(idleness: Floats) -> Indices:
    count = min(_SPARE + np.count_nonzero(idleness <= 0), np.count_nonzero(idleness < np.inf))
    return np.argsort(idleness, kind="stable")[:count]
