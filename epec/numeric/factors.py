"""Sparse LU factors."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from epec.numeric.arrays import Floats, Indices

_WORTH_REORDERING = 3000  # rows; with fewer, permuting a matrix costs more than finding its order


def sparse_factors(matrix: Any) -> Any:
    return splu(matrix.tocsc(), relax=1, panel_size=1)  # supernodes only add fill to so sparse a matrix


class ReducedFactors:
    """Factors without the rows that fix one variable each. Most limits are slack, so most rows do.

    It also keeps a huge number beside such a variable from spilling its rounding into the others.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        diagonal = matrix.diagonal()
        alone = (np.diff(matrix.indptr) == 1) & (diagonal != 0)
        self._inverse = np.divide(1.0, diagonal, out=np.zeros(len(alone)), where=alone)
        self._rest = np.flatnonzero(~alone)
        self._rows = matrix[self._rest]
        self._columns = self._rows.T
        self._factors = sparse_factors(self._rows[:, self._rest]) if len(self._rest) else None

    def solve(self, given: Floats) -> Floats:
        found = (given.T * self._inverse).T
        if self._factors is not None:
            found[self._rest] = self._factors.solve(given[self._rest] - self._rows @ found)
        return np.asarray(found)

    def solve_transposed(self, given: Floats) -> Floats:
        if self._factors is None:
            return self.solve(given)
        rest = self._factors.solve(given[self._rest], "T")
        found = ((given - self._columns @ rest).T * self._inverse).T
        found[self._rest] = rest
        return np.asarray(found)


class OrderedFactors:
    """Factors of a series of matrices with one sparsity pattern, each with x·Mx > 0 for all x ≠ 0.

    Such a matrix can be eliminated along its diagonal in any order. So the order of least fill that is found
    for the first serves them all.
    """

    def __init__(self) -> None:
        self._order: Indices | None = None
        self._applied: Indices | slice = slice(None)  # to the matrix that was factorised last

    def factorise(self, matrix: Any) -> None:
        """Raises RuntimeError at a pivot of zero."""
        if self._order is not None:
            matrix, self._applied = matrix[self._order][:, self._order], self._order
        ordering = "MMD_AT_PLUS_A" if self._order is None else "NATURAL"
        self._factors = splu(matrix.tocsc(), ordering, diag_pivot_thresh=0.0, relax=1, panel_size=1)
        if self._order is None and matrix.shape[0] > _WORTH_REORDERING:
            self._order = np.argsort(self._factors.perm_c)

    def solve(self, given: Floats) -> Floats:
        found = np.empty(len(given))
        found[self._applied] = self._factors.solve(given[self._applied])
        return found
