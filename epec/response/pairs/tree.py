"""Branch and bound on a QPCC's pairs and integers.

A node whose QP leaves both rows of a pair positive has two children, which hold one row each at zero. Every
solution of the QPCC lies in some leaf, so the least bound of the leaves is a bound on them all, at any time.
A node whose QP fails keeps its parent's bound.
"""

import heapq
import math
from collections import deque
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from epec import tolerances
from epec.numeric.arrays import Floats
from epec.response.pairs.branching import Branch, Path, branches, narrowed
from epec.response.pairs.incumbent import Incumbent
from epec.response.pairs.probing import Probing
from epec.response.pairs.qpcc import Bounds, Qpcc
from epec.response.pairs.relaxation import Relaxed
from epec.response.pairs.working_set import WorkingSet

_MOST_NODES = 200_000
_LATEST = 8  # so many open nodes keep their dense duals
_DESCENT_SHARE = 0.5  # work on descent, while it gains, for each unit of work on nodes
_ROUNDING_SHARE = 0.05  # the same for rounding
_FIRST_WORK = 100.0  # a tree that takes less needs neither


@dataclass(order=True, slots=True)
class _Node:
    value: float
    number: int
    path: Path = field(compare=False)
    relaxed: Relaxed = field(compare=False)
    children: tuple[Branch, Branch] = field(compare=False)


class Tree:
    """Best first. It can be stopped and taken up again."""

    def __init__(self, incumbent: Incumbent, working: WorkingSet) -> None:
        self.incumbent, self._relaxation, self._bounds = incumbent, incumbent.relaxation, incumbent.bounds
        self._qpcc, self._effort = self._relaxation.space.qpcc, self._relaxation.effort
        self.working = working  # the root's, once that is solved
        self.nodes = 0
        self._probing = Probing(self._relaxation.space, self._relaxation.origin, self._bounds)
        self._open: list[_Node] = []
        self._latest: deque[Relaxed] = deque()
        self._closed = -math.inf  # the least bound of the leaves that are not open
        self._numbers = count(0, -1)
        self._work, self._descending, self._rounding = -_FIRST_WORK, 0.0, 0.0

    @property
    def bound(self) -> float:
        if self.incumbent.far is not None:
            return -math.inf
        return min(self.incumbent.value, self._closed, *(node.relaxed.bound for node in self._open))

    @property
    def is_finished(self) -> bool:
        has_hope = not self.nodes or (bool(self._open) and self._open[0].value < self.incumbent.cutoff)
        return not has_hope or self.incumbent.far is not None or self.nodes >= _MOST_NODES

    def grow(self) -> None:
        """By one branching, or one step of descent. If the time runs out, the tree is as it was."""
        before = self._effort.spent
        if self.incumbent.can_descend and self._descending < _DESCENT_SHARE * self._work:
            self.incumbent.descend()
            self._descending += self._effort.spent - before
            return
        if self.nodes:
            node, parent = self._open[0], self._open[0].relaxed
            if parent.dual is None:
                parent.dual = self._relaxation.duals(self._narrowed(node.path)).of(parent.working)
            margin = min(1.0, max(tolerances.ACTIVE, self.incumbent.value - node.value))
            children = [self._solved((*node.path, side), parent, margin) for side in node.children]
            heapq.heappop(self._open)
        else:
            children = [self._solved((), Relaxed(-math.inf, self.working), tolerances.ACTIVE)]
            self._closed = math.inf
        self.nodes += len(children)
        self._work += self._effort.spent - before
        for child in children:
            if isinstance(child, _Node):
                heapq.heappush(self._open, child)
                self._latest.append(child.relaxed)
            else:
                self._closed = min(self._closed, child)
        self.release(_LATEST)

    def release(self, kept: int = 0) -> None:
        """Let go of dense duals, which can be worked out again."""
        while len(self._latest) > kept:
            self._latest.popleft().dual = None

    def finish(self) -> None:
        while not self.is_finished:
            self.grow()

    def _narrowed(self, path: Path) -> Bounds:
        bounds = narrowed(self._bounds, path)
        for branch in path:
            bounds.upper[self._probing.implied(branch)] = 0.0
        return bounds

    def _solved(self, path: Path, parent: Relaxed, margin: float) -> _Node | float:
        """The node, or its bound if it is closed."""
        incumbent = self.incumbent
        found = self._relaxation.solve(self._narrowed(path), parent, incumbent.cutoff, margin)
        if found.dual is None:
            return found.bound
        self.working, values = self.working if path else found.working, self._relaxation.values(found.dual)
        if (children := branches(self._qpcc, values)) is None:
            incumbent.offer(found)
            return found.bound
        if self._rounding < _ROUNDING_SHARE * self._work or _is_free_of_charge(self._qpcc, values):
            before = self._effort.spent
            incumbent.round(values, found)
            self._rounding += self._effort.spent - before
        if found.value >= incumbent.cutoff or any(side in path for side in children):
            return found.bound
        return _Node(found.value, next(self._numbers), path, found, children)


def _is_free_of_charge(qpcc: Qpcc, values: Floats) -> bool:
    """Whether F charges nothing for the pairs that are open, so that rounding may well close the node."""
    gap = np.abs(qpcc.weights) @ np.abs(values[qpcc.left] * values[qpcc.right])
    return bool(gap <= tolerances.CONFIRMATION)
