"""A QPCC in the coordinates of a basis B of its rows: u = B d, so that each of those rows is a simple bound.

Most coordinates are the multipliers of limits that never bind, and stay at zero. So the dense matrices A B⁻¹
and B⁻ᵀ H B⁻¹ are never formed. Their entries are computed when first asked for, and kept for later nodes and
later responses.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.errors import SolverError
from epec.lcp.basis import ReducedFactors
from epec.numeric.arrays import Floats, Indices, Mask
from epec.response.pairs.qpcc import Qpcc

_MOST_KEPT = 1500  # coordinates or rows, beyond which all entries are forgotten
_BATCH = 32  # dense vectors at a time


class ReducedSpace:
    def __init__(self, qpcc: Qpcc) -> None:
        self.qpcc = qpcc
        self.matrix, self.hessian = qpcc.matrix.csr(), qpcc.hessian.csr()
        self.transposed = qpcc.matrix.transposed().csr()
        self.height, self.size = qpcc.matrix.shape
        self.is_nonbasic: Mask = np.ones(self.height, dtype=bool)
        self.is_nonbasic[qpcc.basis] = False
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
        """Two columns of signs. Terms with random signs add up to about their typical sum."""
        return np.random.default_rng(0).standard_normal((self.size, 2))

    def step(self, columns: Indices, coordinates: Floats) -> Floats:
        full = np.zeros(self.size)
        full[columns] = coordinates
        return self.factors.solve(full)

    def reduced(self, gradient: Floats) -> Floats:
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
        return self._hessian.take(across, 0).take(across, 1), self._matrix.take(
            self._row_place[rows], 0
        ).take(across, 1)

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
        hessian[:before, :before], hessian[:, before:], hessian[before:] = (
            self._hessian,
            curvatures,
            curvatures.T,
        )
        self._hessian = hessian
        self._matrix = np.hstack([self._matrix, _flushed((self.matrix @ steps)[self._rows])])

    def _add_rows(self, new: Indices) -> None:
        chosen = np.zeros((self.height, len(new)))
        chosen[new, np.arange(len(new))] = 1.0
        entries = self.reduced(self.transposed @ chosen)[self._columns].T * self.units[self._columns]
        self._row_place[new] = len(self._rows) + np.arange(len(new))
        self._rows = np.concatenate([self._rows, new])
        self._matrix = np.vstack([self._matrix, _flushed(entries)])


def _flushed(entries: Floats) -> Floats:
    """DAQP gives each row unit length, and would take one that is all rounding for a constraint."""
    entries[np.abs(entries) < tolerances.ROUNDING] = 0.0
    return entries
