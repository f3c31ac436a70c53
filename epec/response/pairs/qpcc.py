"""A convex quadratic program with complementarity constraints (QPCC), in the step d from an origin:

    minimise    F(d) = constant + gradient · d + d · H d / 2
    subject to  lower ≤ r(d) ≤ upper,    where r(d) = values + A d,
                r_left · r_right = 0     for each pair, whose two rows have a lower bound of zero,
                r_k is an integer        for some rows.

A and H are the same wherever the rivals stand. They move only the origin's constant, gradient and values.

With n variables and m rows, d and the gradient have shape (n,), H is (n, n), A is (m, n), and `values`,
`lower` and `upper` are (m,). Every bound on a variable is a row too, so that a branch only changes bounds on
rows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import maximum_bipartite_matching

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Floats, Indices, places
from epec.numeric.entries import Entries


@dataclass(frozen=True, eq=False)
class Qpcc:
    """The data that no origin changes. `left`, `right`, `integer` and `basis` are numbers of rows."""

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
        """The same QPCC with these n independent rows as its basis.

        Each variable is matched with a row in which it stands, so that every block finds a basis of its own.
        """
        square = self.matrix.block(rows, np.arange(len(rows))).csr()
        matched = maximum_bipartite_matching(square, perm_type="row")
        if matched.min() < 0:
            raise SolverError("the followers' basis is singular")
        return replace(self, basis=rows[matched])

    def part(self, rows: Indices, variables: Indices) -> Qpcc:
        """The QPCC of some variables, and of rows in which no other variable stands."""
        place = places(rows, len(self.lower))
        pairs = np.flatnonzero(place[self.left] >= 0)
        integer, basis = place[self.integer], place[self.basis[variables]]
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
    """F, its gradient and the rows at d = 0."""

    constant: float
    gradient: Floats
    values: Floats
    terms: Floats  # the size of what was summed in each entry of the gradient


class Bounds(NamedTuple):
    """The bounds on all rows at one node of a tree."""

    lower: Floats
    upper: Floats


class Branch(NamedTuple):
    """New bounds on one row."""

    row: int
    lower: float
    upper: float


BranchPath = tuple[Branch, ...]


def branches(qpcc: Qpcc, values: Floats) -> tuple[Branch, Branch] | None:
    """The two branches that cut off these values of the rows, likelier first; None if they solve the QPCC."""
    left, right = values[qpcc.left], values[qpcc.right]
    is_open = np.minimum(left, right) > tolerances.CONTACT
    products = np.where(is_open, left * right, 0.0)
    weighted = products * np.abs(qpcc.weights)
    if len(qpcc.integer):
        numbers = values[qpcc.integer]
        fractions = np.abs(numbers - np.round(numbers))
        if fractions.max() > tolerances.CONTACT:
            row, below = int(qpcc.integer[fractions.argmax()]), math.floor(numbers[fractions.argmax()])
            sides = Branch(row, -math.inf, below), Branch(row, below + 1, math.inf)
            return sides if values[row] - below < 0.5 else sides[::-1]
    if not is_open.any():
        return None
    pair = int((weighted if weighted.any() else products).argmax())
    sides = Branch(int(qpcc.left[pair]), 0.0, 0.0), Branch(int(qpcc.right[pair]), 0.0, 0.0)
    return sides if left[pair] <= right[pair] or not weighted.any() else sides[::-1]


def narrowed(bounds: Bounds, path: BranchPath) -> Bounds:
    """The bounds after all the branches of a path from the root."""
    lower, upper = bounds.lower.copy(), bounds.upper.copy()
    for row, least, most in path:
        lower[row], upper[row] = max(lower[row], least), min(upper[row], most)
    return Bounds(lower, upper)
