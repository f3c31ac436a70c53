"""Branch and bound on a QPCC's pairs and integers.

A node whose QP leaves both rows of a pair positive has two children, which hold one row each at zero. Every
solution of the QPCC lies in some leaf, so the least bound of the leaves is a bound on them all, at any time.
A node whose QP fails keeps its parent's bound.
"""

import heapq
import math
from collections import deque
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from epec import tolerances
from epec.numeric.arrays import Floats
from epec.response.pairs.qpcc import Bounds, Qpcc
from epec.response.pairs.relaxation import Relaxation, Relaxed
from epec.response.pairs.working_set import WorkingSet

_ROUNDING_SHARE = 0.1  # of all work, which goes into rounding
_MOST_NODES = 200_000
_LATEST = 8
_FIRST_NODES = 40  # a smaller tree needs none
_LEAST_WORTH, _MOST_WORTH = 1e-6, 1e3  # of the first penalty in a child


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


def cutoff(value: float) -> float:
    """What a node must stay under to be any better than this."""
    return value - tolerances.PRUNING * max(1.0, min(abs(value), tolerances.SUSPECT))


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
    path: tuple[Branch, ...] = field(compare=False)
    relaxed: Relaxed = field(compare=False)
    children: tuple[Branch, Branch] = field(compare=False)


class Tree:
    """Best first. It can be stopped and taken up again. Some solution is known to have the `value` given."""

    def __init__(
        self, relaxation: Relaxation, bounds: Bounds, working: WorkingSet, value: float = math.inf
    ) -> None:
        self.relaxation, self.bounds, self._qpcc = relaxation, bounds, relaxation.space.qpcc
        self.working = working  # the root's, once that is solved
        self.best: Relaxed | None = None  # if any is better than the value given
        self.value = value
        self.nodes = 0
        self.far: Relaxed | None = None  # a solution of the QPCC that seems to lie on a ray of descent
        self._open: list[_Node] = []
        self._latest: deque[Relaxed] = deque()  # the open nodes that still hold their dense duals
        self._closed = math.inf  # the least bound of the leaves that are not open
        self._numbers = count(0, -1)
        self._is_rooted = False
        self._credit = -_FIRST_NODES * _ROUNDING_SHARE  # for rounding, in nodes
        self._work = 0.0

    @property
    def bound(self) -> float:
        if not self._is_rooted or self.far is not None:
            return -math.inf
        return min(self.value, self._closed, *(node.relaxed.bound for node in self._open))

    @property
    def is_finished(self) -> bool:
        has_hope = bool(self._open) and self._open[0].value < cutoff(self.value) and self.nodes < _MOST_NODES
        return self.far is not None or (self._is_rooted and not has_hope)

    def round(self, values: Floats, start: Relaxed) -> Relaxed:
        """Try the best point of the pattern that is nearest to these values of the rows."""
        bounds = rounded(self._qpcc, self.bounds, values)
        start = replace(start, bound=-math.inf)  # the pattern may lie outside its node
        found = self.relaxation.solve(bounds, start, cutoff(self.value))
        if found.dual is not None and branches(self._qpcc, self.relaxation.values(found.dual)) is None:
            self._offer(found)
        return found

    def grow(self) -> None:
        """By one branching. If the time runs out, the tree is as it was."""
        if not self._is_rooted:
            root = self._solved((), Relaxed(-math.inf, self.working), 1.0)
            self._is_rooted, self._open = True, [] if root is None else [root]
            return
        node, parent = self._open[0], self._open[0].relaxed
        if parent.dual is None:
            parent.dual = self.relaxation.dual(narrowed(self.bounds, node.path), parent.working)
        worth = min(_MOST_WORTH, max(_LEAST_WORTH, 2 * (self.value - node.value)))
        children = [self._solved((*node.path, side), parent, worth) for side in node.children]
        heapq.heappop(self._open)
        for child in filter(None, children):
            heapq.heappush(self._open, child)
            self._latest.append(child.relaxed)
        while len(self._latest) > _LATEST:
            self._latest.popleft().dual = None

    def finish(self) -> None:
        while not self.is_finished:
            self.grow()

    def _offer(self, found: Relaxed) -> None:
        if found.is_far:
            self.far = found
        elif found.value < self.value:
            self.best, self.value = found, found.value

    def _solved(self, path: tuple[Branch, ...], parent: Relaxed, worth: float) -> _Node | None:
        """None if the node is closed."""
        effort, children = self.relaxation.effort, None
        before = effort.spent
        found = self.relaxation.solve(narrowed(self.bounds, path), parent, cutoff(self.value), worth)
        self.nodes, self._work = self.nodes + 1, self._work + effort.spent - before
        self._credit += _ROUNDING_SHARE
        if found.dual is not None:
            self.working, values = self.working if path else found.working, self.relaxation.values(found.dual)
            if (children := branches(self._qpcc, values)) is None:
                self._offer(found)
            elif self._credit > 0 or _is_free_of_charge(self._qpcc, values):
                before = effort.spent
                self.round(values, found)
                self._credit -= (effort.spent - before) * self.nodes / self._work
        if children is None or found.value >= cutoff(self.value) or any(side in path for side in children):
            self._closed = min(self._closed, found.bound)
            return None
        return _Node(found.value, next(self._numbers), path, found, children)


def _is_free_of_charge(qpcc: Qpcc, values: Floats) -> bool:
    """Whether F charges nothing for the pairs that are open, so that rounding may well close the node."""
    gap = np.abs(qpcc.weights) @ np.abs(values[qpcc.left] * values[qpcc.right])
    return bool(gap <= tolerances.CONFIRMATION)
