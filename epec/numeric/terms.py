"""The polynomial parts of all rows as flat arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epec.numeric.arrays import Floats, Indices, Mask, indices
from epec.reformulation.problem import System


@dataclass(frozen=True)
class Terms:
    """Term k adds coefficient[k] · z[first[k]] · z[second[k]] to row[k], which rises with k. z[one] is 1."""

    row: Indices
    first: Indices
    second: Indices
    coefficient: Floats
    one: int

    @classmethod
    def of(cls, system: System) -> Terms:
        one = len(system.lower)
        polynomials = [row.terms for row in system.rows]
        keys = [key for terms in polynomials for key in terms]
        found = cls(
            np.repeat(np.arange(len(polynomials)), list(map(len, polynomials))),
            indices([key[0] if key else one for key in keys]),
            indices([key[1] if len(key) == 2 else one for key in keys]),
            np.array([a for terms in polynomials for a in terms.values()], dtype=float),
            one,
        )
        return found if found.coefficient.all() else found.where(found.coefficient != 0)

    def where(self, kept: Mask) -> Terms:
        return Terms(self.row[kept], self.first[kept], self.second[kept], self.coefficient[kept], self.one)

    def scaled(self, units: Floats, sizes: Floats) -> Terms:
        units = np.append(units, 1.0)
        coefficient = self.coefficient * units[self.first] * units[self.second] / sizes[self.row]
        return Terms(self.row, self.first, self.second, coefficient, self.one)

    def constants(self, height: int) -> Floats:
        return np.bincount(self.row, self.coefficient * (self.first == self.one), height).astype(float)

    @property
    def is_linear(self) -> Mask:
        return (self.first < self.one) & (self.second == self.one)
