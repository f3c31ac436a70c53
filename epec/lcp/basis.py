"""A nonsingular basis of an affine, monotone level.

A pattern says which side of each pair is held at zero. Its matrix has, for each variable, the conjugate
row, or the variable's own sign row where that is the side held.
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
from epec.numeric.factors import sparse_factors

_REPAIRS = 4
_TIES_AT_ONCE = 32  # in each connected part, since a dense step costs the square of this
_MOST_NULL_ENTRIES = 20_000_000  # of a dense null space, whose decomposition cannot be cut short
_LARGE = 1500  # variables, beyond which it pays to keep those at a bound out of the factors


@dataclass(frozen=True)
class Layout:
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
        return compressed(
            places(rows, self.height)[self.row], self.column, self.value, (len(rows), len(self.conjugate))
        )


@dataclass(frozen=True)
class Basis:
    tight: Mask  # per pair: the right side is held at zero, else the left
    held: Indices  # row of each variable in the factorised matrix
    loose: Indices  # row of each pair's other side
    loose_matrix: sparse.csr_array
    factors: Any
    growth: float  # how much solving magnifies a typical vector
    lineality: Floats  # directions that change no row at all, such as a common shift of all angles
    pinned: Indices  # variables set to zero to remove them


class Guess(NamedTuple):
    """Another method's solution of a level, to that method's precision."""

    point: Floats
    tight: Mask


class NoSolutionError(Exception):
    """That method says that there is none. Like a ray of Lemke's method, this is no proof."""


def factorise(layout: Layout, tight: Mask, poll: Callable[[], None] = lambda: None) -> Basis:
    """The basis of this pattern, or of a nearby one if it is singular. `poll` may end a repair by raising."""
    size = len(layout.conjugate)
    tight = tight.copy()
    lineality, pinned = np.zeros((size, 0)), np.zeros(0, dtype=np.intp)
    repairs = 0.0
    while repairs < _REPAIRS:
        held = _held(layout, tight)
        loose = np.where(tight, layout.left, layout.right)
        matrix, loose_matrix = layout.take(held), layout.take(loose)
        if len(pinned):
            matrix += compressed(pinned, pinned, np.ones(len(pinned)), matrix.shape)
        factors, growth = _factors(matrix)
        if growth < _most_growth(layout):
            return Basis(tight, held, loose, loose_matrix, factors, growth, lineality, pinned)
        # In a monotone system, flipping k pairs that see the null space independently removes k dimensions.
        is_near = ~np.where(tight, layout.far_left, layout.far_right)[:, None]
        for null in _null_vectors(matrix, poll):
            effects = (loose_matrix @ null) * is_near
            if null.shape[1] == _TIES_AT_ONCE and len(flips := _part_by_part(layout, effects)):
                repairs += max(len(flips), _TIES_AT_ONCE) / size
                break
        else:
            flips, repairs = independent_rows(effects), repairs + 1
        tight[flips] ^= True
        if not len(flips):
            lineality, pinned = null, independent_rows(null)
    raise SolverError("the followers' conditions have no well-conditioned basis")


def _part_by_part(layout: Layout, effects: Floats) -> Indices:
    """Pairs with independent effects. Each connected part, such as an hour, has a null space of its own."""
    seeing = np.flatnonzero(np.abs(effects).max(axis=1) > tolerances.NULL_ENTRY)
    labels = connected_components(layout.take(layout.conjugate), directed=False)[1][layout.paired[seeing]]
    parts = (seeing[labels == label] for label in np.unique(labels))
    return np.concatenate([seeing[:0], *(part[independent_rows(effects[part])] for part in parts)])


def _most_growth(layout: Layout) -> float:
    """A network's angles add up along its paths, so that a sound basis magnifies more the larger it is."""
    return tolerances.SINGULAR_GROWTH * tolerances.size_factor(len(layout.conjugate))


def _held(layout: Layout, tight: Mask) -> Indices:
    held = layout.conjugate.copy()
    held[layout.paired[~tight]] = layout.left[~tight]
    return held


def _factors(matrix: sparse.csr_array) -> tuple[Any, float]:
    if maximum_bipartite_matching(matrix).min() < 0:
        return None, np.inf  # SuperLU is not safe on a structurally singular matrix
    try:
        factors = ReducedFactors(matrix) if matrix.shape[0] > _LARGE else sparse_factors(matrix)
    except RuntimeError:
        return None, np.inf
    return factors, float(np.abs(factors.solve(np.cos(np.arange(matrix.shape[0]) ** 2.0)[:, None])).max())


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


def _null_vectors(matrix: sparse.csr_array, poll: Callable[[], None]) -> Iterator[Floats]:
    """Ever more of them, and at last a basis of the null space.

    By inverse iteration: a monotone matrix plus a little of the identity is never singular.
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
    if not matrix.size:
        return np.zeros(0, dtype=np.intp)
    triangle, order = linalg.qr(matrix.T, mode="r", pivoting=True)
    return order[: np.count_nonzero(np.abs(np.diag(triangle)) > tolerances.NULL_ENTRY)].astype(np.intp)
