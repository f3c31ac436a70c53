"""A convex quadratic program with complementarity constraints (QPCC), in the step d from an origin:

    minimise    F(d) = constant + gradient · d + d · H d / 2
    subject to  lower ≤ r(d) ≤ upper,    where r(d) = values + A d,
                r_left · r_right = 0     for each pair, whose two rows have a lower bound of zero,
                r_k is an integer        for some rows.

A and H are the same wherever the rivals stand. They move only the origin's constant, gradient and values.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epec.numeric.arrays import Floats, Indices, places
from epec.numeric.entries import Entries


@dataclass(frozen=True, eq=False)
class Qpcc:
    matrix: Entries
    hessian: Entries
    lower: Floats
    upper: Floats
    left: Indices
    right: Indices
    weights: Floats  # of each pair's product in F
    integer: Indices
    basis: Indices  # independent rows, one for each variable

    def part(self, rows: Indices, variables: Indices) -> Qpcc:
        """Of some variables, and of rows that hold no others."""
        place = places(rows, len(self.lower))
        pairs, integer, basis = (
            np.flatnonzero(place[self.left] >= 0),
            place[self.integer],
            place[self.basis[variables]],
        )
        return Qpcc(
            self.matrix.block(rows, variables),
            self.hessian.block(variables, variables),
            self.lower[rows],
            self.upper[rows],
            place[self.left[pairs]],
            place[self.right[pairs]],
            self.weights[pairs],
            integer[integer >= 0],
            basis,
        )


class Origin(NamedTuple):
    constant: float
    gradient: Floats
    values: Floats
    terms: Floats  # the size of what was summed in each entry of the gradient


class Bounds(NamedTuple):
    """On the rows, at a node of a tree."""

    lower: Floats
    upper: Floats
