"""An affine, monotone level as a mixed LCP, and a nonsingular complementary basis of it.

The level has n variables y, each with a conjugate row, so that r(y) = offsets + K y with K of shape (n, n). P
of the variables are paired with their rows, and the other rows are equations:

    0 ≤ y_j ⊥ r_j(y) ≥ 0   for a paired j,        r_j(y) = 0   for any other.

The *left* side of a pair is y_j, usually a multiplier, and the *right* side is r_j, usually a constraint's
slack. An *active set* is a mask of shape (P,) that says where the right side is zero. The side that it fixes
at zero is *nonbasic*, and the other is *basic*. The equations and the nonbasic sides make a square matrix,
which is factorised.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching
from scipy.sparse.linalg import splu

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Floats, Indices, Mask, compressed, places
from epec.numeric.factors import ReducedFactors, sparse_factors

_REPAIRS = 4
_TIES_AT_ONCE = 32  # in each connected part, since a dense step costs the square of this
_MOST_NULL_ENTRIES = 20_000_000  # of a dense null space, whose decomposition cannot be cut short
_LARGE = 1500  # variables, beyond which it pays to keep those at a bound out of the factors


@dataclass(frozen=True)
class SparseLcp:
    """A level's matrix as triplets, with rows numbered as in the problem and columns as in the level."""

    height: int
    row: Indices
    column: Indices
    value: Floats
    conjugate: Indices  # row of each variable
    left: Indices
    right: Indices
    paired: Indices  # the variable of each pair
    weights: Floats  # of each pair's product, under which the scaled level is monotone
    # The pairs with a side so large that holding it at zero would cost digits: a placeholder's slack, and
    # the multiplier on the bound of a variable whose cost is one.
    far_right: Mask
    far_left: Mask

    def take(self, rows: Indices) -> sparse.csr_array:
        """These rows of the problem, as a matrix in the level's variables."""
        row = places(rows, self.height)[self.row]
        return compressed(row, self.column, self.value, (len(rows), len(self.conjugate)))


@dataclass(frozen=True)
class ComplementaryBasis:
    """An active set with the sparse factors of its matrix."""

    active: Mask  # (P,): whether the right side is nonbasic, and not the left
    nonbasic: Indices  # (n,): each variable's row in the factorised matrix, an equation or a nonbasic side
    basic: Indices  # (P,): the row of each pair's other side
    basic_matrix: sparse.csr_array  # (P, n): those rows
    factors: Any
    growth: float  # how much solving magnifies a typical vector
    lineality: Floats  # directions that change no row at all, such as a common shift of all angles
    pinned: Indices  # variables set to zero to remove them


class Guess(NamedTuple):
    """Another method's solution of a level, to that method's precision."""

    point: Floats
    active: Mask


class NoSolutionError(Exception):
    """Another method says that the level has no solution. Like a ray of Lemke's method, it is no proof."""


def factorise(lcp: SparseLcp, active: Mask, poll: Callable[[], None] = lambda: None) -> ComplementaryBasis:
    """The basis of this active set, or of a nearby one if it is singular. `poll` may raise to stop."""
    size = len(lcp.conjugate)
    active = active.copy()
    lineality, pinned = np.zeros((size, 0)), np.zeros(0, dtype=np.intp)
    repairs = 0.0
    while repairs < _REPAIRS:
        nonbasic = _nonbasic(lcp, active)
        basic = np.where(active, lcp.left, lcp.right)
        matrix, basic_matrix = lcp.take(nonbasic), lcp.take(basic)
        if len(pinned):
            matrix += compressed(pinned, pinned, np.ones(len(pinned)), matrix.shape)
        factors, growth = _factors(matrix)
        if growth < _most_growth(lcp):
            return ComplementaryBasis(
                active, nonbasic, basic, basic_matrix, factors, growth, lineality, pinned
            )
        # In a monotone system, k pivots with independent effects on the null space remove k dimensions.
        is_near = ~np.where(active, lcp.far_left, lcp.far_right)[:, None]
        for null in _null_vectors(matrix, poll):
            effects = (basic_matrix @ null) * is_near
            if null.shape[1] == _TIES_AT_ONCE and len(pivots := _part_by_part(lcp, effects)):
                repairs += max(len(pivots), _TIES_AT_ONCE) / size
                break
        else:
            pivots, repairs = independent_rows(effects), repairs + 1
        active[pivots] ^= True
        if not len(pivots):
            lineality, pinned = null, independent_rows(null)
    raise SolverError("the followers' conditions have no well-conditioned basis")


def _part_by_part(lcp: SparseLcp, effects: Floats) -> Indices:
    """Pairs with independent effects. Each connected part, such as an hour, has a null space of its own."""
    seeing = np.flatnonzero(np.abs(effects).max(axis=1) > tolerances.NULL_ENTRY)
    labels = connected_components(lcp.take(lcp.conjugate), directed=False)[1][lcp.paired[seeing]]
    parts = (seeing[labels == label] for label in np.unique(labels))
    return np.concatenate([seeing[:0], *(part[independent_rows(effects[part])] for part in parts)])


def _most_growth(lcp: SparseLcp) -> float:
    """A network's angles add up along its paths, so that a sound basis magnifies more the larger it is."""
    return tolerances.SINGULAR_GROWTH * tolerances.size_factor(len(lcp.conjugate))


def _nonbasic(lcp: SparseLcp, active: Mask) -> Indices:
    nonbasic = lcp.conjugate.copy()
    nonbasic[lcp.paired[~active]] = lcp.left[~active]
    return nonbasic


def _factors(matrix: sparse.csr_array) -> tuple[Any, float]:
    """The matrix's factors, and how much they magnify a typical vector: infinitely if it is singular."""
    if maximum_bipartite_matching(matrix).min() < 0:
        return None, np.inf  # SuperLU is not safe on a structurally singular matrix
    try:
        factors = ReducedFactors(matrix) if matrix.shape[0] > _LARGE else sparse_factors(matrix)
    except RuntimeError:
        return None, np.inf
    return factors, float(np.abs(factors.solve(np.cos(np.arange(matrix.shape[0]) ** 2.0)[:, None])).max())


def _null_vectors(matrix: sparse.csr_array, poll: Callable[[], None]) -> Iterator[Floats]:
    """Yield ever more null vectors, and at last a basis of the null space.

    They come from inverse iteration: a monotone matrix plus a little of the identity is never singular.
    """
    size, shift = matrix.shape[0], tolerances.REGULARISATION
    try:
        factors = splu((matrix + shift * sparse.eye_array(size)).tocsc())
    except RuntimeError as error:
        raise SolverError("the followers' conditions are too badly scaled to factorise") from error
    width = 8
    while True:
        if size * min(width, size) > _MOST_NULL_ENTRIES:
            raise SolverError("the followers' conditions have too many ties to repair their basis")
        block = np.random.default_rng(0).standard_normal((size, min(width, size)))
        for _ in range(3):
            poll()
            block = shift * factors.solve(block)
        poll()
        vectors, strengths, _ = np.linalg.svd(block, full_matrices=False)
        yield (null := vectors[:, strengths > tolerances.NULL_ENTRY])
        if null.shape[1] < width:
            return
        width *= 4


def independent_rows(matrix: Floats) -> Indices:
    """A largest set of linearly independent rows, by QR with pivoting."""
    if not matrix.size:
        return np.zeros(0, dtype=np.intp)
    triangle, order = linalg.qr(matrix.T, mode="r", pivoting=True)
    return order[: np.count_nonzero(np.abs(np.diag(triangle)) > tolerances.NULL_ENTRY)].astype(np.intp)
