"""A sparse symmetric matrix as triplets. It is nearly always diagonal, which SciPy is slow to notice."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epec import tolerances


@dataclass(frozen=True)
class Symmetric:
    """A symmetric matrix of shape (size, size), with both triangles and no repeats."""

    row: NDArray[np.intp]
    column: NDArray[np.intp]
    value: NDArray[np.float64]
    size: int

    @classmethod
    def doubled(
        cls, row: NDArray[np.intp], column: NDArray[np.intp], value: NDArray[np.float64], size: int
    ) -> Symmetric:
        """K + Kᵀ, from the triplets of K."""
        both = np.concatenate([row * size + column, column * size + row])
        keys, place = np.unique(both, return_inverse=True)
        sums = np.bincount(place, np.concatenate([value, value]), len(keys)).astype(float)
        keys = keys[sums != 0]
        return cls(keys // size, keys % size, sums[sums != 0], size)

    def diagonal(self) -> NDArray[np.float64]:
        return np.bincount(self.row, self.value * (self.row == self.column), self.size).astype(float)

    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array((self.value, (self.row, self.column)), shape=(self.size, self.size))

    def is_semidefinite(self, least: float = -tolerances.CURVATURE) -> bool:
        """Whether no eigenvalue is under `least`, after scaling to a unit diagonal so that units drop out."""
        diagonal = self.diagonal()
        if (diagonal[self.row] <= 0).any():
            return False
        if (self.row == self.column).all():
            return True
        roots = np.sqrt(diagonal[self.row] * diagonal[self.column])
        matrix = Symmetric(self.row, self.column, self.value / roots, self.size).matrix()
        _, component = connected_components(matrix, directed=False)
        blocks = (np.flatnonzero(component == label) for label in np.flatnonzero(np.bincount(component) > 1))
        return all(np.linalg.eigvalsh(matrix[block][:, block].toarray())[0] >= least for block in blocks)
