"""Branch and bound on a QPCC's pairs and integers.

A node whose QP leaves both rows of a pair positive has two children, which hold one row each at zero. Every
solution of the QPCC lies in some leaf, so the least bound of the leaves is a bound on them all, at any time.
A node whose QP fails keeps its parent's bound.
"""

import heapq
import math
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

import numpy as np

from epec import tolerances
from epec.errors import TimeLimitError
from epec.numeric.arrays import Floats
from epec.response.pairs.qpcc import Bounds, Qpcc
from epec.response.pairs.relaxation import Relaxation, Relaxed, WorkingSet

_ROUNDING_SHARE = 0.1  # of all work, which goes into rounding
_FIRST_ROUNDS = 10  # counted as spent on it beforehand, since a small tree needs none


class Branch(NamedTuple):
    """New bounds on one row."""

    row: int
    lower: float
    upper: float


def branches(qpcc: Qpcc, values: Floats) -> tuple[Branch, Branch] | None:
    """How to cut off these values of the rows, the likelier side first; None if they solve the QPCC."""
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


def narrowed(bounds: Bounds, path: tuple[Branch, ...]) -> Bounds:
    lower, upper = bounds.lower.copy(), bounds.upper.copy()
    for row, least, most in path:
        lower[row], upper[row] = max(lower[row], least), min(upper[row], most)
    return Bounds(lower, upper)


def rounded(qpcc: Qpcc, bounds: Bounds, values: Floats) -> Bounds:
    """The bounds of the pattern that is nearest to these values of the rows."""
    lower, upper = bounds.lower.copy(), bounds.upper.copy()
    left, right = values[qpcc.left], values[qpcc.right]
    # A product that F does not charge for says little. The primal side is then the one to go by.
    is_tight = (right < left) & ((qpcc.weights != 0) | (right <= tolerances.CONTACT))
    upper[np.where(is_tight, qpcc.right, qpcc.left)] = 0.0
    lower[qpcc.integer] = upper[qpcc.integer] = np.round(values[qpcc.integer])
    return Bounds(lower, upper)


@dataclass(order=True, slots=True)
class _Node:
    value: float
    number: int
    bound: float = field(compare=False)
    path: tuple[Branch, ...] = field(compare=False)
    working: WorkingSet = field(compare=False)
    children: tuple[Branch, Branch] = field(compare=False)


class Tree:
    """Best first. It can be stopped and taken up again."""

    def __init__(self, relaxation: Relaxation, bounds: Bounds, working: WorkingSet) -> None:
        self.relaxation, self._bounds, self._qpcc = relaxation, bounds, relaxation.space.qpcc
        self.working = working  # the root's, once that is solved
        self.best: Relaxed | None = None
        self.value = math.inf
        self.nodes = 0
        self.far: Relaxed | None = None  # a solution of the QPCC that seems to lie on a ray of descent
        self._open: list[_Node] = []
        self._closed = math.inf  # the least bound of the leaves that are not open
        self._numbers = count(0, -1)
        self._is_rooted = False
        self._rounding = _FIRST_ROUNDS

    @property
    def bound(self) -> float:
        if not self._is_rooted:
            return -math.inf
        return min(self.value, self._closed, *(node.bound for node in self._open))

    @property
    def is_finished(self) -> bool:
        return self.far is not None or (self._is_rooted and not (self._open and self._open[0].value < self._cutoff))

    @property
    def _cutoff(self) -> float:
        return self.value - tolerances.PRUNING * max(1.0, abs(self.value)) if self.value < math.inf else math.inf

    def offer(self, found: Relaxed) -> None:
        """A solution of the QPCC."""
        if found.is_far:
            self.far = found
        elif found.value < self.value:
            self.best, self.value = found, found.value

    def round(self, values: Floats, working: WorkingSet) -> None:
        """Try the best point of the pattern that is nearest to these values of the rows."""
        self._rounding -= self.relaxation.rounds
        found = self.relaxation.solve(rounded(self._qpcc, self._bounds, values), working, self._cutoff)
        self._rounding += self.relaxation.rounds
        if found.values is not None and branches(self._qpcc, found.values) is None:
            self.offer(found)

    def grow(self, nodes: float) -> None:
        """By about so many nodes. Raises TimeLimitError, and is then as it was before the last branching."""
        nodes += self.nodes
        if not self._is_rooted:
            root = self._solved((), self.working, -math.inf)
            self._is_rooted = True
            if root is not None:
                self.working = root.working
                self._open.append(root)
        while self.nodes < nodes and not self.is_finished:
            node = self._open[0]
            children = [self._solved((*node.path, side), node.working, node.bound) for side in node.children]
            heapq.heappop(self._open)
            for child in reversed(children):
                if child is not None:
                    heapq.heappush(self._open, child)

    def _solved(self, path: tuple[Branch, ...], working: WorkingSet, inherited: float) -> _Node | None:
        """None if the node is closed."""
        self.nodes += 1
        found = self.relaxation.solve(narrowed(self._bounds, path), working, self._cutoff)
        bound = max(found.bound, inherited)
        children = None if found.values is None else branches(self._qpcc, found.values)
        if found.values is not None:
            if children is None:
                self.offer(found)
            elif self._is_promising(found.values):
                self.round(found.values, found.working)
        if children is None or found.value >= self._cutoff or any(side in path for side in children):
            self._closed = min(self._closed, bound)
            return None
        return _Node(found.value, next(self._numbers), bound, path, found.working, children)

    def _is_promising(self, values: Floats) -> bool:
        """Rounding is tried now and then, and wherever F charges nothing for the pairs that are open."""
        qpcc = self._qpcc
        gap = np.abs(qpcc.weights) @ np.abs(values[qpcc.left] * values[qpcc.right])
        return bool(gap <= tolerances.CONFIRMATION) or self._rounding < _ROUNDING_SHARE * self.relaxation.rounds
