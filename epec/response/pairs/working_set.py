"""A node's QP in the coordinates of a basis, and restricted to a small working set.

A *basis* B is n independent rows of the QPCC's matrix A. In the coordinates u = B d each of those rows is a
simple bound, and the QP is

    minimise (B⁻ᵀ gradient) · u + u · B⁻ᵀ H B⁻¹ u / 2   subject to   bounds on u and on A B⁻¹ u.

Most coordinates are the multipliers of limits that never bind, and stay at zero. A *working set* is the c
coordinates that may move and the r other rows that are enforced. The *restricted* QP in those has a dense
Hessian of shape (c, c) and a dense matrix of shape (r, c).
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.active_set import Qp, QpSolution, QpStatus, solve_qp
from epec.numeric.arrays import Floats, Indices, Mask, flushed
from epec.numeric.factors import ReducedFactors
from epec.response.method import WorkMeter
from epec.response.pairs.qpcc import Bounds, Qpcc

_MOST_KEPT = 1500  # coordinates or rows, beyond which all entries are forgotten
_BATCH = 32  # dense vectors at a time
_STEP, _ENTRIES_PER_REGION = 0.2, 200_000  # what a Newton step costs, in small regions


class ReducedSpace:
    """A QPCC in the coordinates of its basis.

    The dense matrices A B⁻¹ and B⁻ᵀ H B⁻¹ are never formed. Their entries are computed when first asked for,
    and kept for later nodes and later responses.
    """

    def __init__(self, qpcc: Qpcc) -> None:
        self.qpcc = qpcc
        self.matrix, self.hessian = qpcc.matrix.csr(), qpcc.hessian.csr()
        self.transposed = qpcc.matrix.transposed().csr()
        self.height, self.size = qpcc.matrix.shape
        self.is_general: Mask = np.ones(self.height, dtype=bool)
        self.is_general[qpcc.basis] = False
        try:
            self.factors = ReducedFactors(qpcc.matrix.block(qpcc.basis, np.arange(self.size)).csr())
        except RuntimeError as error:
            raise SolverError("the followers' basis is singular") from error
        self.units = np.ones(self.size)  # of each coordinate that has been asked for
        self._forget()

    def _forget(self) -> None:
        self._columns = self._rows = np.zeros(0, dtype=np.intp)
        self._column_place, self._row_place = np.full(self.size, -1), np.full(self.height, -1)
        self._hessian, self._matrix = np.zeros((0, 0)), np.zeros((0, 0))

    @cached_property
    def magnitudes(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """|H| and |Aᵀ|."""
        return abs(self.hessian), abs(self.transposed)

    @cached_property
    def probes(self) -> Floats:
        """Two random columns. Terms with random signs add up to about their typical sum."""
        return np.random.default_rng(0).standard_normal((self.size, 2))

    def step(self, columns: Indices, coordinates: Floats) -> Floats:
        """d = B⁻¹ u, where u has these coordinates and zeros elsewhere."""
        full = np.zeros(self.size)
        full[columns] = coordinates
        return self.factors.solve(full)

    def reduced(self, gradient: Floats) -> Floats:
        """B⁻ᵀ gradient, which is also the multipliers of the basis's rows."""
        return self.factors.solve_transposed(gradient)

    def dense(self, columns: Indices, rows: Indices) -> tuple[Floats, Floats]:
        """The Hessian and these rows, in these coordinates, each measured in its unit."""
        if max(len(self._columns), len(self._rows)) > _MOST_KEPT + 2 * len(columns):
            self._forget()
        new = columns[self._column_place[columns] < 0]
        for start in range(0, len(new), _BATCH):
            self._add_columns(new[start : start + _BATCH])
        new = rows[self._row_place[rows] < 0]
        for start in range(0, len(new), _BATCH):
            self._add_rows(new[start : start + _BATCH])
        across = self._column_place[columns]
        hessian = self._hessian.take(across, 0).take(across, 1)
        return hessian, self._matrix.take(self._row_place[rows], 0).take(across, 1)

    def _add_columns(self, new: Indices) -> None:
        steps, before = np.zeros((self.size, len(new))), len(self._columns)
        steps[new, np.arange(len(new))] = 1.0
        steps = self.factors.solve(steps)
        # A unit step then moves no variable by more than one.
        self.units[new] = 1 / np.abs(steps).max(axis=0)
        steps *= self.units[new]
        self._column_place[new] = before + np.arange(len(new))
        self._columns = np.concatenate([self._columns, new])
        curvatures = self.reduced(self.hessian @ steps)[self._columns] * self.units[self._columns, None]
        hessian = np.empty((len(self._columns),) * 2)
        hessian[:before, :before] = self._hessian
        hessian[:, before:], hessian[before:] = curvatures, curvatures.T
        self._hessian = hessian
        # A row that is all rounding would otherwise pass for a constraint.
        entries = flushed((self.matrix @ steps)[self._rows], tolerances.ROUNDING)
        self._matrix = np.hstack([self._matrix, entries])

    def _add_rows(self, new: Indices) -> None:
        chosen = np.zeros((self.height, len(new)))
        chosen[new, np.arange(len(new))] = 1.0
        entries = self.reduced(self.transposed @ chosen)[self._columns].T * self.units[self._columns]
        self._row_place[new] = len(self._rows) + np.arange(len(new))
        self._rows = np.concatenate([self._rows, new])
        self._matrix = np.vstack([self._matrix, flushed(entries, tolerances.ROUNDING)])


class WorkingSet(NamedTuple):
    """The coordinates that may move and the rows that are enforced, with their last solution."""

    columns: Indices
    rows: Indices
    coordinates: Floats
    multipliers: Floats  # of the coordinates' bounds, and then of the rows

    @classmethod
    def empty(cls) -> WorkingSet:
        return cls(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0), np.zeros(0))

    def joined(self, columns: Indices, rows: Indices) -> WorkingSet:
        """The working set with these further coordinates and rows, whose values and multipliers are zero."""
        size, more = len(self.columns), np.zeros(len(columns))
        return WorkingSet(
            np.concatenate([self.columns, columns]),
            np.concatenate([self.rows, rows]),
            np.concatenate([self.coordinates, more]),
            np.concatenate([self.multipliers[:size], more, self.multipliers[size:], np.zeros(len(rows))]),
        )

    def beside(self, other: WorkingSet, columns: Indices, rows: Indices) -> WorkingSet:
        """The union with a block's working set. `columns` and `rows` are that block's, in our numbers."""
        ours = np.split(self.multipliers, [len(self.columns)])
        theirs = np.split(other.multipliers, [len(other.columns)])
        return WorkingSet(
            np.concatenate([self.columns, columns[other.columns]]),
            np.concatenate([self.rows, rows[other.rows]]),
            np.concatenate([self.coordinates, other.coordinates]),
            np.concatenate([ours[0], theirs[0], ours[1], theirs[1]]),
        )

    def cold(self) -> WorkingSet:
        """The same sets, with the last solution forgotten."""
        return self._replace(coordinates=0 * self.coordinates, multipliers=0 * self.multipliers)

    def active(self) -> WorkingSet:
        """Only the coordinates, and the rows' multipliers, that are not zero."""
        of_rows = self.multipliers[len(self.columns) :]
        return self.kept(np.flatnonzero(self.coordinates), np.flatnonzero(of_rows))

    def kept(self, columns: Indices, rows: Indices) -> WorkingSet:
        multipliers = self.multipliers[np.concatenate([columns, len(self.columns) + rows])]
        return WorkingSet(self.columns[columns], self.rows[rows], self.coordinates[columns], multipliers)


class RestrictedSolution(NamedTuple):
    """How the restricted QP ended, and where."""

    status: QpStatus
    working: WorkingSet  # from which to go on
    probe: WorkingSet  # at which to look for what it lacks: the same, or a ray of multipliers, or a far point


class RestrictedQp:
    """One node's QP on any working set. `room` holds the bounds on each row's change from the origin."""

    def __init__(self, space: ReducedSpace, gradient: Floats, room: Bounds, meter: WorkMeter) -> None:
        self._space, self._gradient, self._room, self._meter = space, gradient, room, meter

    def solve(self, working: WorkingSet, cutoff: float, exact: Floats | None) -> RestrictedSolution | None:
        """Solve the QP on this working set, or give None if that fails.

        `exact` holds the multipliers at the start by the sparse rows, for a step of iterative refinement.
        """
        space, columns, size = self._space, working.columns, len(working.columns)
        hessian, matrix = space.dense(columns, working.rows)
        units, bounding = space.units[columns], np.concatenate([space.qpcc.basis[columns], working.rows])
        lower, upper = self._room.lower[bounding], self._room.upper[bounding]
        lower[:size] /= units
        upper[:size] /= units
        start = np.minimum(np.maximum(working.coordinates / units, lower[:size]), upper[:size])
        guess = working.multipliers * (np.where(working.multipliers > 0, lower, -upper) > -np.inf)
        gradient = self._gradient[columns] * units
        if exact is not None:
            gradient = exact[bounding[:size]] * units - hessian @ start + exact[bounding[size:]] @ matrix
        spend = partial(self._meter.spend, _STEP + size * len(bounding) / _ENTRIES_PER_REGION)
        found = solve_qp(Qp(hessian, gradient, matrix, lower, upper), QpSolution(start, guess), cutoff, spend)
        if found is None:
            return None
        probe = working = working._replace(coordinates=found.point * units, multipliers=found.multipliers)
        if found.ray is not None and found.status == QpStatus.UNBOUNDED:
            probe = working._replace(coordinates=(found.point + tolerances.SUSPECT * found.ray) * units)
        elif found.ray is not None:
            probe = working._replace(multipliers=found.ray)
        return RestrictedSolution(found.status, working, probe)
