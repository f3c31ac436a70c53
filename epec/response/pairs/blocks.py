"""Split a QPCC into blocks: sets of variables that share no row and no product in F, but for some linking rows."""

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


def split(qpcc: Qpcc, separable: Mask | None = None) -> tuple[list[Block], Indices]:
    """The blocks, and the linking rows: those `separable` ones that lie in several blocks.

    Rows with no variable go with the first block.
    """
    (row, column, _, (height, size)), hessian = qpcc.matrix, qpcc.hessian
    separable = np.zeros(height, dtype=bool) if separable is None else separable
    kept = ~separable[row]
    heads = np.concatenate([size + row[kept], hessian.row, size + qpcc.left])
    tails = np.concatenate([column[kept], hessian.column, size + qpcc.right])
    graph = sparse.csr_array((np.ones(len(heads)), (heads, tails)), shape=(size + height,) * 2)
    component = connected_components(graph, directed=False)[1]
    names, labels = np.unique(component[:size], return_inverse=True)
    least, most = np.full(height, len(names)), np.full(height, -1)
    np.minimum.at(least, row, labels[column])
    np.maximum.at(most, row, labels[column])
    most[qpcc.right] = np.maximum(most[qpcc.right], most[qpcc.left])
    is_linking = least < most
    inside = np.flatnonzero(~is_linking)
    rows = (inside[group] for group in _groups(np.maximum(most[inside], 0), len(names)))
    blocks = [Block(qpcc, *part) for part in zip(rows, _groups(labels, len(names)), strict=True)]
    return blocks, np.flatnonzero(is_linking)


def _groups(labels: Indices, count: int) -> list[Indices]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))
