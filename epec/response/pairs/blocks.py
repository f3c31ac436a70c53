"""Split a QPCC into blocks, which share no product in F, and no row but for some linking ones."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epec.numeric.arrays import Indices, Mask
from epec.response.pairs.qpcc import Bounds, Origin, Qpcc
from epec.response.pairs.reduced import ReducedSpace
from epec.response.pairs.working_set import WorkingSet


@dataclass(eq=False)
class Block:
    """It keeps what one response can hand on to the next."""

    whole: Qpcc
    rows: Indices
    variables: Indices
    working: WorkingSet = field(default_factory=WorkingSet.empty)

    @cached_property
    def qpcc(self) -> Qpcc:
        is_all = (len(self.rows), len(self.variables)) == self.whole.matrix.shape
        return self.whole if is_all else self.whole.part(self.rows, self.variables)

    @cached_property
    def space(self) -> ReducedSpace:
        return ReducedSpace(self.qpcc)

    def origin(self, whole: Origin) -> Origin:
        """With F counted from zero."""
        return Origin(
            0.0, whole.gradient[self.variables], whole.values[self.rows], whole.terms[self.variables]
        )

    def bounds(self, whole: Bounds) -> Bounds:
        return Bounds(whole.lower[self.rows], whole.upper[self.rows])


def labelled(qpcc: Qpcc, kept: Mask) -> Indices:
    """Each variable's block, if only these entries of the matrix count."""
    (row, column, _, (height, size)), hessian = qpcc.matrix, qpcc.hessian
    is_joined = np.isin(qpcc.left, row[kept]) & np.isin(qpcc.right, row[kept])
    heads = np.concatenate([size + row[kept], hessian.row, size + qpcc.left[is_joined]])
    tails = np.concatenate([column[kept], hessian.column, size + qpcc.right[is_joined]])
    graph = sparse.csr_array((np.ones(len(heads)), (heads, tails)), shape=(size + height,) * 2)
    return np.unique(connected_components(graph, directed=False)[1][:size], return_inverse=True)[1]


def split(qpcc: Qpcc, separable: Mask | None = None) -> tuple[list[Block], Indices]:
    """The blocks, and the linking rows: those `separable` ones that lie in several blocks.

    Rows with no variable go with their pair, or else with the first block.
    """
    row, column, _, (height, _) = qpcc.matrix
    labels = labelled(qpcc, np.ones(len(row), dtype=bool) if separable is None else ~separable[row])
    count = labels.max() + 1
    least, most = np.full(height, count), np.full(height, -1)
    np.minimum.at(least, row, labels[column])
    np.maximum.at(most, row, labels[column])
    most[qpcc.right] = np.maximum(most[qpcc.right], most[qpcc.left])
    is_linking = least < most
    inside = np.flatnonzero(~is_linking)
    rows = (inside[group] for group in _groups(np.maximum(most[inside], 0), count))
    blocks = [Block(qpcc, *part) for part in zip(rows, _groups(labels, count), strict=True)]
    return blocks, np.flatnonzero(is_linking)


def _groups(labels: Indices, count: int) -> list[Indices]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))
