"""Sparse LU factors."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from epec.numeric.arrays import Floats, Indices

_WORTH_REORDERING = 3000  # rows; with fewer, permuting a matrix costs more than finding its order


def sparse_factors(matrix: Any) -> Any:
    return splu(matrix.tocsc(), relax=1, panel_size=1)  # supernodes only add fill to so sparse a matrix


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
