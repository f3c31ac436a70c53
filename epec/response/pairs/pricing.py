"""Branch and price, for blocks that a few linking rows join:  lower ≤ values + Σ_b L_b d_b ≤ upper.

For any prices π on those rows, no solution is below the Lagrangian bound

    Σ_b min {F_b(d_b) − π · L_b d_b : d_b solves block b}
    + Σ_k min {π_k (s − values_k) : lower_k ≤ s ≤ upper_k},

in which each block's minimum is bounded by a tree of its own. So the trees add up, where one tree for all
blocks would multiply them. The prices are the master LP's duals, and need not be right for the bound to hold.
Where a block's mixture is no solution, the node branches on one of that block's pairs, or on the range of a
multiplier that many blocks share.
"""

import heapq
import math
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from epec import tolerances
from epec.numeric.arrays import Floats, places
from epec.response.pairs.branching import Branch, Path, branches
from epec.response.pairs.incumbent import Incumbent
from epec.response.pairs.linking import Linked
from epec.response.pairs.master import Master, Mixture, is_lone
from epec.response.pairs.relaxation import Relaxed
from epec.response.pairs.subproblem import Subproblem
from epec.response.pairs.working_set import WorkingSet

_ITERATIONS = 200  # of column generation at one node
_ENOUGH = 0.1  # share of a node's gap that may be left when it is branched on
_PENALTIES = (1e2, 1e5)  # on the master's violation of a linking row, in turn
_MANY_COPIES = 4  # with fewer, branching on pairs settles a multiplier sooner than halving its range

_Child = dict[int, Branch]  # by block


@dataclass(order=True, slots=True)
class _Node:
    bound: float
    number: int
    paths: tuple[Path, ...] = field(compare=False)  # by block


class BranchAndPrice:
    """`joint` is of all blocks together, `bound` is known already, and `gap` may be left open."""

    def __init__(self, linked: Linked, joint: Incumbent, bound: float, gap: float) -> None:
        self.joint, self._linking, self._gap = joint, linked.linking, gap
        self._master = Master(joint, linked.linking, [block for block in linked.blocks if is_lone(block)])
        self._subproblems = [
            Subproblem(block, joint, linked.linking) for block in linked.blocks if not is_lone(block)
        ]
        self._copies: dict[int, dict[int, int]] = {}  # for each shared multiplier, its row in each block
        for place, one in enumerate(self._subproblems):
            row_in_block = places(one.block.rows, len(linked.qpcc.lower))
            for multiplier, row in linked.copies:
                if row_in_block[row] >= 0:
                    self._copies.setdefault(multiplier, {})[place] = int(row_in_block[row])
        self._numbers = count(0, -1)
        self._open = [_Node(bound, next(self._numbers), ((),) * len(self._subproblems))]
        self._closed = math.inf
        self._tried: set[bytes] = set()

    @property
    def bound(self) -> float:
        return min(self.joint.value, self._closed, *(node.bound for node in self._open))

    @property
    def is_finished(self) -> bool:
        return self.joint.far is not None or not self._open or self._open[0].bound >= self._cutoff

    @property
    def _cutoff(self) -> float:
        return self.joint.value - self._gap

    def add(self, step: Floats) -> None:
        """A solution of all blocks together."""
        for one in self._subproblems:
            one.add(step[one.block.variables], WorkingSet.empty())

    def grow(self) -> None:
        """By one node. If the time runs out, the node keeps the bound that it has reached."""
        node = heapq.heappop(self._open)
        try:
            mixture = self._generate(node)
        except BaseException:
            heapq.heappush(self._open, node)
            raise
        children = [] if mixture is None or node.bound >= self._cutoff else self._children(mixture)
        if not children:
            self._closed = min(self._closed, node.bound)
        for child in reversed(children):
            paths = tuple(
                (*path, child[place]) if place in child else path for place, path in enumerate(node.paths)
            )
            heapq.heappush(self._open, _Node(node.bound, next(self._numbers), paths))

    def _generate(self, node: _Node) -> Mixture | None:
        """Raise the node's bound by column generation. None if there is nothing to branch on."""
        penalties, mixture = list(_PENALTIES), None
        blocks = list(zip(self._subproblems, node.paths, strict=True))
        for one, path in blocks:
            if not one.has_solution(path) and one.price(np.zeros(len(self._linking)), path) == math.inf:
                node.bound = math.inf
            if not one.has_solution(path):
                return None
        if node.bound == -math.inf:  # the blocks' own optima give a first bound, long before any rounding
            self._price(node, np.zeros(len(self._linking)))
        for _ in range(_ITERATIONS):
            links, columns = [one.links for one, _ in blocks], [one.on(path) for one, path in blocks]
            mixture, before = self._master.solve(links, columns, penalties[0]), self._count()
            if mixture.is_feasible and (prices := self._round(mixture)) is not None:
                self._price(node, prices)
            if node.bound < self._cutoff:
                self._price(node, mixture.prices)
            if node.bound >= self._cutoff:
                return None
            unsettled = mixture.value - node.bound
            if (
                mixture.is_feasible
                and unsettled < _ENOUGH * (self._cutoff - mixture.value)
                and self._children(mixture)
            ):
                break
            if self._count() == before or unsettled <= _ENOUGH * self._gap:
                if mixture.is_feasible or len(penalties) == 1:
                    break
                del penalties[0]
        return mixture

    def _count(self) -> int:
        return sum(len(one.columns) for one in self._subproblems)

    def _price(self, node: _Node, prices: Floats) -> None:
        prices, rest = self._master.priced(prices)
        bounds = [one.price(prices, path) for one, path in zip(self._subproblems, node.paths, strict=True)]
        node.bound = math.inf if math.inf in bounds else max(node.bound, rest + sum(bounds))

    def _children(self, mixture: Mixture) -> list[_Child]:
        """For the block whose mixture has the largest duality gap."""
        found = []
        for place, one in enumerate(self._subproblems):
            qpcc, values = one.block.qpcc, mixture.values(place)
            if len(mixture.shares[place]) > 1 and (sides := branches(qpcc, values)):
                found.append((np.abs(qpcc.weights) @ (values[qpcc.left] * values[qpcc.right]), place, sides))
        if not found:
            return []
        _, place, sides = max(found)
        return self._by_multiplier(mixture, place) or [{place: side} for side in sides]

    def _by_multiplier(self, mixture: Mixture, place: int) -> list[_Child]:
        """A shared multiplier's copies are equal only on average. Splitting its range narrows them all."""
        widest, children, values = tolerances.COPIES, [], mixture.values(place)
        for rows in self._copies.values():
            if len(rows) >= _MANY_COPIES and (row := rows.get(place)) is not None:
                mean = float(values[row])
                spread = sum(
                    share * abs(one.values[row] - mean * (not one.is_ray))
                    for share, one in mixture.shares[place]
                )
                if spread > widest:
                    halves = (-math.inf, mean), (mean, math.inf)
                    widest, children = (
                        spread,
                        [{at: Branch(rows[at], *half) for at in rows} for half in halves],
                    )
        return children

    def _round(self, mixture: Mixture) -> Floats | None:
        """Solve the mixture's nearest pattern exactly. If that improves the incumbent, give its prices."""
        joint, qpcc = self.joint, self.joint.relaxation.space.qpcc
        values, working = joint.relaxation.origin.values.copy(), WorkingSet.empty()
        for one, shares in zip(self._subproblems, mixture.shares, strict=True):
            _, column = max(shares, key=lambda pair: (not pair[1].is_ray, pair[0]))
            values[one.block.rows] = column.values
            working = working.beside(column.working.active(), one.block.variables, one.block.rows)
        key = (values[qpcc.left] > values[qpcc.right]).tobytes() + values[qpcc.integer].tobytes()
        if key in self._tried:
            return None
        found = joint.round(values, Relaxed(-math.inf, working.joined(self._master.variables, self._linking)))
        self._tried.add(key)
        if found.value != joint.value or found.dual is None:
            return None
        self.add(found.dual.step)
        return found.dual.multipliers[self._linking]
