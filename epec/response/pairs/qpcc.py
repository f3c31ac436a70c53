"""A convex quadratic program with complementarity constraints (QPCC), in the step d from an origin:

    minimise    F(d) = constant + gradient · d + d · H d / 2
    subject to  lower ≤ r(d) ≤ upper,    where r(d) = values + A d,
                r_left · r_right = 0     for each pair, whose two rows have a lower bound of zero,
                r_k is an integer        for some rows.

A and H are the same wherever the rivals stand. They move only the origin's constant, gradient and values.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import maximum_bipartite_matching

from epec.errors import SolverError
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

    def with_basis(self, rows: Indices) -> Qpcc:
        """Each variable gets one of these rows that holds it, so that every block finds its own."""
        matched = maximum_bipartite_matching(
            self.matrix.block(rows, np.arange(len(rows))).csr(), perm_type="row"
        )
        if matched.min() < 0:
            raise SolverError("the followers' basis is singular")
        return replace(self, basis=rows[matched])

    def part(self, rows: Indices, variables: Indices) -> Qpcc:
        """Of some variables, and of rows that hold no others."""
        place = places(rows, len(self.lower))
        pairs, integer, basis = (
            np.flatnonzero(place[self.left] >= 0),
            place[self.integer],
            place[self.basis[variables]],
        )
        if basis.min(initial=0) < 0:
            raise SolverError("a block has no basis of its own")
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
