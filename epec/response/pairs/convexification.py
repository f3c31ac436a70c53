"""Make a leader's objective f convex by strong duality.

At every solution of a level, each product z_j · row_j of a variable and its conjugate row is zero. So

    F = f + Σ_j β_j w_j z_j row_j

equals f there, whatever β is. The weights w undo the scaling, so that S_ij = w_i ∂row_i/∂z_j is skew between
a primal variable and a multiplier. The coefficient of z_i z_j in F is f_ij + β_i S_ij + β_j S_ji. It vanishes
if

    β_i − β_j = −f_ij / S_ij    where S is skew, and
    β_i       = −f_ij / S_ij    where z_j is the leader's own.

These are differences of potentials on a graph, with the leader's variables as its ground. They are solved on
a spanning tree, and F is used only if it then proves to be convex.

With n variables of the leader's and m of the followers', β and w have shape (m,), and the sparse Hessian of F
is (n + m, n + m).

`reformulation.duality` uses the same identity for SCIP, with one β for all j. It works on the algebra of an
objective that need not be quadratic, and F need not be convex there. Here each variable has a β of its own,
as a firm that bids needs, and the work is on arrays, as a large grid needs.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from epec import tolerances
from epec.numeric.arrays import Floats, Indices, compressed, indices, places
from epec.numeric.compiled import Compiled
from epec.numeric.entries import Entries
from epec.reformulation.problem import Leader
from epec.reformulation.symmetric import Symmetric

_MOST = 0.9  # share of the followers' variables in a block beside which the others do not matter


class Convexified(NamedTuple):
    """F for one leader. Variables are numbered as in its MPEC: its own, and then the followers'."""

    multiples: Floats  # β_j w_j, for each of the followers' variables
    hessian: Symmetric  # of F

    def of_followers(self) -> tuple[Indices, Indices, Floats]:
        """The Hessian's triplets in the followers' variables alone."""
        hessian, own = self.hessian, self.hessian.size - len(self.multiples)
        kept = np.minimum(hessian.row, hessian.column) >= own
        return hessian.row[kept] - own, hessian.column[kept] - own, hessian.value[kept]


class Products:
    """The products z_j · row_j of the anticipated level, which all leaders share."""

    def __init__(self, compiled: Compiled) -> None:
        level, entries = compiled.problem.anticipated, compiled.rows.entries
        self._compiled = compiled
        self.rows = indices(level.conjugate[j] for j in level.variables)
        self._weights = compiled.conjugate_weights(level)
        place = places(self.rows, compiled.rows.shape[0])
        kept = np.flatnonzero(place[entries.row] >= 0)
        self._row, self._column = place[entries.row[kept]], entries.column[kept]
        self._value = entries.value[kept] * self._weights[self._row]

    def is_mostly_one_block(self) -> bool:
        """Whether nearly all of the followers' variables are connected by their rows."""
        level, size = self._compiled.problem.anticipated.arrays, len(self.rows)
        column = places(level.variables, self._compiled.rows.shape[1])[self._column]
        graph = compressed(self._row, column, self._value, (size, size))
        return bool(np.bincount(connected_components(graph, directed=False)[1]).max() >= _MOST * size)

    def convexified(self, leader: Leader) -> Convexified | None:
        """The leader's F, or None if its objective is not convex with the products or without them."""
        rows, variables = self._compiled.rows, self._compiled.mpecs[leader].conditions.arrays.variables
        size, own = len(variables), len(leader.conditions.variables)
        place = places(variables, rows.shape[1] + 1)
        first, second, coefficient = rows.terms_of(leader.objective)
        objective = _within(Entries(place[first], place[second], coefficient, (size, size)))
        products = _within(Entries(self._row + own, place[self._column], self._value, (size, size)))
        for potentials in (self._potentials(objective, products, own), np.zeros(size)):
            added = products._replace(value=products.value * potentials[products.row])
            hessian = _doubled(objective.plus(added))
            if hessian.is_semidefinite(-tolerances.SLIGHT_CURVATURE):
                return Convexified(potentials[own:] * self._weights, hessian)
        return None

    def _potentials(self, objective: Entries, products: Entries, own: int) -> Floats:
        """β for every variable, of which only the followers' count."""
        size = products.shape[0]
        row, column, value, _ = products.merged()
        mirrored = _at(Entries(row, column, value, products.shape), column, row)
        given = _at(objective.plus(objective.transposed()), row, column)
        # Where the followers' curvature couples two variables, equal potentials keep it convex.
        is_skew = np.abs(value + mirrored) <= tolerances.ROUNDING * np.abs(value)
        rises = np.where(is_skew | (column < own), -given / value, 0.0)
        ground = size
        potentials, component = _integrated(row, np.where(column < own, ground, column), rises, size + 1)
        # Any constant will do where the leader has no say. A positive one charges for the duality gap.
        least = np.full(size + 1, np.inf)
        np.minimum.at(least, component, potentials)
        constant = 1 / np.abs(self._weights).max(initial=1.0)
        shifted = potentials - least[component] + constant
        return np.where(component == component[ground], potentials, shifted)[:-1]


def _within(entries: Entries) -> Entries:
    """The entries whose row and column both exist."""
    kept = (entries.row >= 0) & (entries.column >= 0)
    return Entries(entries.row[kept], entries.column[kept], entries.value[kept], entries.shape)


def _at(entries: Entries, row: Indices, column: Indices) -> Floats:
    """The matrix's values at these places."""
    merged, width = entries.merged(), entries.shape[1]
    keys, wanted = np.append(merged.row * width + merged.column, width * width), row * width + column
    found = np.searchsorted(keys, wanted)
    return np.where(keys[found] == wanted, np.append(merged.value, 0.0)[found], 0.0)


def _doubled(half: Entries) -> Symmetric:
    """K + Kᵀ, without what rounding leaves of the terms that cancel."""
    both = half.plus(half.transposed())
    row, column, value, _ = both.merged()
    kept = np.abs(value) > tolerances.SLIGHT_CURVATURE * both.absolute().merged().value
    return Symmetric(row[kept], column[kept], value[kept], half.shape[0])


def _integrated(head: Indices, tail: Indices, rises: Floats, count: int) -> tuple[Floats, Indices]:
    """Potentials that rise as given along a spanning forest, from zero at the last node; and the trees."""
    _, first = np.unique(head * count + tail, return_index=True)
    head, tail, rises = head[first], tail[first], rises[first]
    graph = sparse.csr_array((np.ones(len(head)), (head, tail)), shape=(count + 1, count + 1))
    _, component = connected_components(graph, directed=False)
    component = component[:count]
    # One more node joins the last node of each tree, so that a single search reaches them all.
    roots = count - 1 - np.unique(component[::-1], return_index=True)[1]
    graph += sparse.csr_array((np.ones(len(roots)), (roots, np.full(len(roots), count))), shape=graph.shape)
    parent = breadth_first_order(graph, count, directed=False)[1].astype(np.intp)
    parent[count] = count
    potentials = np.zeros(count + 1)
    down, up = parent[tail] == head, parent[head] == tail
    potentials[tail[down]] = -rises[down]
    potentials[head[up]] = rises[up]
    while (parent != count).any():
        potentials, parent = potentials + potentials[parent], parent[parent]
    return potentials[:count], component.astype(np.intp)
