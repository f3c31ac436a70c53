"""The coordinates that are free to move and the rows that are enforced, and the small dense QP in them."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from epec import tolerances
from epec.numeric.active_set import Ending, Qp, Solution, solve_qp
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

    def cold(self) -> WorkingSet:
        return self._replace(coordinates=0 * self.coordinates, multipliers=0 * self.multipliers)

    def active(self) -> WorkingSet:
        return self.kept(
            np.flatnonzero(self.coordinates), np.flatnonzero(self.multipliers[len(self.columns) :])
        )

    def kept(self, columns: Indices, rows: Indices) -> WorkingSet:
        multipliers = self.multipliers[np.concatenate([columns, len(self.columns) + rows])]
        return WorkingSet(self.columns[columns], self.rows[rows], self.coordinates[columns], multipliers)


class Answer(NamedTuple):
    ending: Ending
    working: WorkingSet  # from which to go on
    probe: WorkingSet  # at which to look for what it lacks: the same, or a ray of multipliers, or a far point


class Restricted:
    """One node's QP on any working set. `room` holds the bounds on each row's change from the origin."""

    def __init__(self, space: ReducedSpace, gradient: Floats, room: Bounds, effort: Effort) -> None:
        self._space, self._gradient, self._room, self._effort = space, gradient, room, effort

    def solve(self, working: WorkingSet, cutoff: float, exact: Floats | None) -> Answer | None:
        """`exact` are the multipliers at the start by the sparse rows, for a step of iterative refinement."""
        space, columns, size = self._space, working.columns, len(working.columns)
        hessian, matrix = space.dense(columns, working.rows)
        units, held = space.units[columns], np.concatenate([space.qpcc.basis[columns], working.rows])
        lower, upper = self._room.lower[held], self._room.upper[held]
        lower[:size] /= units
        upper[:size] /= units
        start = np.minimum(np.maximum(working.coordinates / units, lower[:size]), upper[:size])
        guess = working.multipliers * (np.where(working.multipliers > 0, lower, -upper) > -np.inf)
        gradient = self._gradient[columns] * units
        if exact is not None:
            gradient = exact[held[:size]] * units - hessian @ start + exact[held[size:]] @ matrix
        spend = partial(self._effort.spend, _STEP + size * len(held) / _ENTRIES_PER_REGION)
        found = solve_qp(Qp(hessian, gradient, matrix, lower, upper), Solution(start, guess), cutoff, spend)
        if found is None:
            return None
        probe = working = working._replace(coordinates=found.point * units, multipliers=found.multipliers)
        if found.ray is not None and found.ending == Ending.UNBOUNDED:
            probe = working._replace(coordinates=(found.point + tolerances.SUSPECT * found.ray) * units)
        elif found.ray is not None:
            probe = working._replace(multipliers=found.ray)
        return Answer(found.ending, working, probe)
