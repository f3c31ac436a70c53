"""The coordinates that are free to move and the rows that are enforced, and the small dense QP in them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from epec import tolerances
from epec.numeric.active_set import Qp, Solution, primal, primal_dual
from epec.numeric.arrays import Floats, Indices
from epec.response.effort import Effort
from epec.response.pairs.qpcc import Bounds
from epec.response.pairs.reduced import ReducedSpace

_STEP, _ENTRIES_PER_REGION = 0.2, 200_000  # what a Newton step costs, in small regions


class WorkingSet(NamedTuple):
    columns: Indices
    rows: Indices
    coordinates: Floats
    multipliers: Floats  # of the coordinates' bounds, and then of the rows

    @classmethod
    def empty(cls) -> WorkingSet:
        return cls(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0), np.zeros(0))

    def joined(self, columns: Indices, rows: Indices) -> WorkingSet:
        size, more = len(self.columns), np.zeros(len(columns))
        return WorkingSet(
            np.concatenate([self.columns, columns]),
            np.concatenate([self.rows, rows]),
            np.concatenate([self.coordinates, more]),
            np.concatenate([self.multipliers[:size], more, self.multipliers[size:], np.zeros(len(rows))]),
        )

    def beside(self, other: WorkingSet, columns: Indices, rows: Indices) -> WorkingSet:
        """With that of a block, which has these of our coordinates and rows."""
        ours, theirs = (
            np.split(self.multipliers, [len(self.columns)]),
            np.split(other.multipliers, [len(other.columns)]),
        )
        return WorkingSet(
            np.concatenate([self.columns, columns[other.columns]]),
            np.concatenate([self.rows, rows[other.rows]]),
            np.concatenate([self.coordinates, other.coordinates]),
            np.concatenate([ours[0], theirs[0], ours[1], theirs[1]]),
        )

    def active(self) -> WorkingSet:
        return self.kept(
            np.flatnonzero(self.coordinates), np.flatnonzero(self.multipliers[len(self.columns) :])
        )

    def kept(self, columns: Indices, rows: Indices) -> WorkingSet:
        multipliers = self.multipliers[np.concatenate([columns, len(self.columns) + rows])]
        return WorkingSet(self.columns[columns], self.rows[rows], self.coordinates[columns], multipliers)


class Restricted:
    """One node's QP on any working set. `room` holds the bounds on each row's change from the origin."""

    def __init__(self, space: ReducedSpace, gradient: Floats, room: Bounds, effort: Effort) -> None:
        self._space, self._gradient, self._room, self._effort = space, gradient, room, effort

    def solve(
        self, working: WorkingSet, penalty: float, box: float, exact: Floats | None
    ) -> tuple[WorkingSet | None, bool]:
        """The answer, and whether it meets the rows or pays the penalty. An infinite one is all it minimises.

        `exact` are the multipliers at the start by the sparse rows, for a step of iterative refinement.
        """
        space, columns, size = self._space, working.columns, len(working.columns)
        hessian, matrix = space.dense(columns, working.rows)
        units, held = space.units[columns], np.concatenate([space.qpcc.basis[columns], working.rows])
        lower, upper = self._room.lower[held], self._room.upper[held]
        guess = working.multipliers * (np.where(working.multipliers > 0, lower, -upper) > -np.inf)
        least, most = lower[:size] / units, upper[:size] / units
        centre = np.minimum(np.maximum(0.0, least), most)
        lower[:size], upper[:size] = np.maximum(least, centre - box), np.minimum(most, centre + box)
        start = Solution(np.minimum(np.maximum(working.coordinates / units, lower[:size]), upper[:size]), guess)
        gradient = self._gradient[columns] * units
        if exact is not None:
            gradient = exact[held[:size]] * units - hessian @ start.point + exact[held[size:]] @ matrix
        qp = Qp(hessian, gradient, matrix, lower, upper)
        spend = partial(self._effort.spend, _STEP + size * len(held) / _ENTRIES_PER_REGION)
        found, is_feasible = primal_dual(qp, start, spend) if penalty < math.inf else None, True
        if found is None:
            found, is_feasible = _elastic(qp, start, penalty, spend)
        if found is None:
            return None, False
        return working._replace(coordinates=found.point * units, multipliers=found.multipliers), is_feasible


def _elastic(
    qp: Qp, start: Solution, penalty: float, spend: Callable[[], None]
) -> tuple[Solution | None, bool]:
    """Each row is let off a share τ of what it lacks at the start, at a penalty. And whether τ is zero."""
    size, values = len(start.point), qp.matrix @ start.point
    lacking = np.minimum(np.maximum(values, qp.lower[size:]), qp.upper[size:]) - values
    most = np.abs(lacking).max(initial=0.0)
    hessian, gradient = np.zeros((size + 1, size + 1)), np.append(np.zeros(size), 1.0)
    if penalty < math.inf:
        hessian[:size, :size], gradient[:size], gradient[size] = (
            qp.hessian,
            qp.gradient,
            penalty / (most or 1.0),
        )
    matrix = np.hstack([qp.matrix, lacking[:, None] / (most or 1.0)])
    elastic = Qp(hessian, gradient, matrix, np.insert(qp.lower, size, 0.0), np.insert(qp.upper, size, most))
    found = primal(
        elastic, Solution(np.append(start.point, most), np.insert(start.multipliers, size, 0.0)), spend
    )
    if found is None:
        return None, False
    solution = Solution(found.point[:size], np.delete(found.multipliers, size))
    return solution, bool(found.point[size] <= tolerances.CONTACT)
