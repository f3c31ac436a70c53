"""Branch and price, for a QPCC whose blocks are joined by a few linking rows  lower ≤ values + Σ_b L_b d_b ≤ upper.

For any prices π on those rows, no solution is below the Lagrangian bound

    Σ_b min {F_b(d_b) − π · L_b d_b : d_b solves block b}  +  Σ_k min {π_k (s − values_k) : lower_k ≤ s ≤ upper_k},

in which each block's minimum is bounded by a tree of its own. So the trees add up, where one tree for all blocks
would multiply them. The prices are the duals of Dantzig and Wolfe's master LP, which mixes the solutions that
each block has given so far. They need not be right for the bound to hold. Where a block's mixture is no solution,
the node branches on one of that block's pairs.
"""

import heapq
import math
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

import numpy as np

from epec import tolerances
from epec.backends.lp import LinearProgram
from epec.errors import SolverError
from epec.numeric.arrays import Floats, Indices
from epec.numeric.entries import Entries
from epec.response.pairs.blocks import Block
from epec.response.pairs.branching import Branch, branches, narrowed
from epec.response.pairs.incumbent import Incumbent, cutoff
from epec.response.pairs.relaxation import Relaxation, Relaxed
from epec.response.pairs.tree import Tree
from epec.response.pairs.working_set import WorkingSet

_ITERATIONS = 200  # of column generation at one node
_ENOUGH = 0.1  # share of a node's gap that may be left when it is branched on
_PENALTIES = (1e2, 1e5)  # on the master's violation of a linking row, in turn
_MASTER_WORK = 4.0  # in small regions

Path = tuple[Branch, ...]


class _Column(NamedTuple):
    value: float
    activity: Floats  # in the linking rows that the block has a part in
    values: Floats  # of the block's rows
    working: WorkingSet


class _Subproblem:
    """One block, with the solutions and the bounds that it has given."""

    def __init__(self, block: Block, joint: Incumbent, linking: Indices) -> None:
        whole = joint.relaxation
        self.block, self._effort = block, whole.effort
        self._origin, self._bounds = block.origin(whole.origin), block.bounds(joint.bounds)
        entries = block.whole.matrix.block(linking, block.variables)
        self.links = np.unique(entries.row)
        self._matrix = entries.block(self.links, np.arange(len(block.variables))).dense()
        self.columns: list[_Column] = []
        self._within: dict[Path, tuple[int, list[_Column]]] = {}
        self._priced: dict[Path, list[tuple[Floats, float]]] = {}

    def add(self, step: Floats, working: WorkingSet) -> None:
        space, origin = self.block.space, self._origin
        value = float(step @ (origin.gradient + space.hessian @ step / 2))
        self.columns.append(_Column(value, self._matrix @ step, origin.values + space.matrix @ step, working))

    def within(self, path: Path) -> list[_Column]:
        seen, found = self._within.get(path, (0, []))
        slack = tolerances.CONFIRMATION
        found += [
            column
            for column in self.columns[seen:]
            if all(lower - slack <= column.values[row] <= upper + slack for row, lower, upper in path)
        ]
        self._within[path] = len(self.columns), found
        return found

    def price(self, prices: Floats, path: Path) -> float:
        """A bound on the block's term in the Lagrangian. A better solution than those known joins the columns."""
        prices, origin = prices[self.links], self._origin
        known = min(
            (column.value - float(prices @ column.activity) for column in self.within(path)), default=math.inf
        )
        bound = self._interpolated(prices, path)
        if bound >= cutoff(known):
            return bound
        priced = origin._replace(
            gradient=origin.gradient - prices @ self._matrix,
            terms=origin.terms + np.abs(prices) @ np.abs(self._matrix),
        )
        relaxation = Relaxation(self.block.space, priced, self._effort)
        best = Incumbent(relaxation, narrowed(self._bounds, path), known)
        tree = Tree(best, self.block.working)
        tree.finish()
        self.block.working = tree.working
        if (found := best.far or best.best) is not None and found.dual is not None:
            self.add(found.dual.step, found.working)
        self._priced.setdefault(path, []).append((prices, tree.bound))
        return tree.bound

    def _interpolated(self, prices: Floats, path: Path) -> float:
        """The term is concave in the prices, and never falls along a path. So earlier bounds give some."""
        bound = -math.inf
        for end in range(len(path) + 1):
            earlier = self._priced.get(path[:end], [])
            bound = max([bound, *(value for at, value in earlier if (at == prices).all())])
            if len(prices) == 1:
                price, points = prices[0], [(at[0], value) for at, value in earlier if math.isfinite(value)]
                low = max((point for point in points if point[0] < price), default=None)
                high = min((point for point in points if point[0] > price), default=None)
                if low is not None and high is not None:
                    share = (price - low[0]) / (high[0] - low[0])
                    bound = max(bound, (1 - share) * low[1] + share * high[1])
        return bound


class _Mixture(NamedTuple):
    """The master's solution."""

    value: float
    prices: Floats
    shares: list[list[tuple[float, _Column]]]  # by block
    is_feasible: bool


@dataclass(order=True, slots=True)
class _Node:
    bound: float
    number: int
    paths: tuple[Path, ...] = field(compare=False)  # by block


class BranchAndPrice:
    """`joint` is of all blocks together, and `bound` is known already."""

    def __init__(
        self, joint: Incumbent, bound: float, blocks: list[Block], linking: Indices, gap: float
    ) -> None:
        self._joint, self._linking, self._gap = joint, linking, gap
        qpcc, origin = joint.relaxation.space.qpcc, joint.relaxation.origin
        self._down, self._up = (ends - origin.values for ends in joint.bounds)
        # A variable that only its bounds and the linking rows hold, such as a store's level, is the master's.
        lone = [block for block in blocks if _is_lone(block)]
        self._lone = np.array([block.variables[0] for block in lone], dtype=np.intp)
        self._lone_rows = np.array([block.rows[0] for block in lone], dtype=np.intp)
        self._lone_matrix = qpcc.matrix.block(linking, self._lone)
        self._subproblems = [_Subproblem(block, joint, linking) for block in blocks if not _is_lone(block)]
        self._numbers = count(0, -1)
        self._open = [_Node(bound, next(self._numbers), ((),) * len(self._subproblems))]
        self._closed = math.inf
        self._tried: set[bytes] = set()
        if joint.value < math.inf:
            best = joint.best and joint.best.dual
            self._add(np.zeros(len(origin.gradient)) if best is None else best.step)

    @property
    def bound(self) -> float:
        return min(self._joint.value, self._closed, *(node.bound for node in self._open))

    @property
    def is_finished(self) -> bool:
        return self._joint.far is not None or not self._open or self._open[0].bound >= self._cutoff

    @property
    def _cutoff(self) -> float:
        return self._joint.value - self._gap

    def grow(self) -> None:
        """By one node. If the time runs out, the node keeps the bound that it has reached."""
        node = self._open[0]
        mixture = self._generate(node)
        heapq.heappop(self._open)
        branching = None if mixture is None or node.bound >= self._cutoff else self._branching(mixture)
        if branching is None:
            self._closed = min(self._closed, node.bound)
            return
        place, sides = branching
        for side in reversed(sides):
            paths = (*node.paths[:place], (*node.paths[place], side), *node.paths[place + 1 :])
            heapq.heappush(self._open, _Node(node.bound, next(self._numbers), paths))

    def _generate(self, node: _Node) -> _Mixture | None:
        """Raise the node's bound by column generation. None if there is nothing to branch on."""
        penalties, mixture = list(_PENALTIES), None
        if not all(one.within(path) for one, path in zip(self._subproblems, node.paths, strict=True)):
            self._price(node, np.zeros(len(self._linking)))
        for _ in range(_ITERATIONS):
            columns = [one.within(path) for one, path in zip(self._subproblems, node.paths, strict=True)]
            if node.bound >= self._cutoff or not all(columns):
                return None
            mixture, before = self._master(columns, penalties[0]), self._count()
            if mixture.is_feasible and (prices := self._round(mixture)) is not None:
                self._price(node, prices)
            if node.bound < self._cutoff:
                self._price(node, mixture.prices)
            left = self._cutoff - mixture.value
            if (
                mixture.is_feasible
                and 0 < mixture.value - node.bound < _ENOUGH * left
                and self._branching(mixture)
            ):
                break
            if self._count() == before or mixture.value - node.bound <= _ENOUGH * self._gap:
                if mixture.is_feasible or len(penalties) == 1:
                    break
                del penalties[0]
        return mixture

    def _count(self) -> int:
        return sum(len(one.columns) for one in self._subproblems)

    def _price(self, node: _Node, prices: Floats) -> None:
        origin, lone = self._joint.relaxation.origin, self._lone_matrix
        rows = np.concatenate([self._linking, self._lone_rows])
        prices = prices * np.isfinite(
            np.where(prices > 0, self._down[self._linking], self._up[self._linking])
        )
        costs = origin.gradient[self._lone] - lone.transposed().times(prices)
        terms = origin.terms[self._lone] + lone._replace(value=np.abs(lone.value)).transposed().times(
            np.abs(prices)
        )
        costs[np.abs(costs) <= tolerances.ROUNDING * terms] = 0.0
        slopes = np.concatenate([prices, costs])
        total = float(
            slopes @ np.where(slopes > 0, self._down[rows], np.where(slopes < 0, self._up[rows], 0.0))
        )
        bounds = [one.price(prices, path) for one, path in zip(self._subproblems, node.paths, strict=True)]
        node.bound = math.inf if math.inf in bounds else max(node.bound, total + sum(bounds))

    def _master(self, columns: list[list[_Column]], penalty: float) -> _Mixture:
        effort, origin = self._joint.relaxation.effort, self._joint.relaxation.origin
        effort.spend(_MASTER_WORK + self._count() / 30)
        height, lone, flat = len(self._linking), len(self._lone), [one for group in columns for one in group]
        identity = Entries.diagonal(np.ones(height))
        parts = [(0, 0, identity), (0, height, identity.transposed(-1.0)), (0, 2 * height, self._lone_matrix)]
        starts = 2 * height + lone + np.cumsum([0, *map(len, columns)])
        for place, (one, group) in enumerate(zip(self._subproblems, columns, strict=True)):
            table = np.array([np.append(column.activity, 1.0) for column in group])
            across, down = table.nonzero()
            rows = np.append(one.links, height + place)
            parts.append((0, starts[place], Entries(rows[down], across, table[across, down], (0, 0))))
        cost = np.concatenate(
            [np.full(2 * height, penalty), origin.gradient[self._lone], [one.value for one in flat]]
        )
        ones, lower, upper = np.ones(len(columns)), np.zeros(len(cost)), np.full(len(cost), np.inf)
        lower[2 * height : starts[0]] = np.maximum(self._down[self._lone_rows], -tolerances.SUSPECT)
        upper[2 * height : starts[0]] = np.minimum(self._up[self._lone_rows], tolerances.SUSPECT)
        program = LinearProgram(
            cost,
            Entries.joined(parts, (height + len(columns), len(cost))),
            np.append(self._down[self._linking], ones),
            np.append(self._up[self._linking], ones),
        )
        if (found := program.solve(lower, upper)) is None:
            raise SolverError("HiGHS found no solution of a master program that has one")
        shares = [
            [(share, column) for share, column in zip(found[start:], group, strict=False) if share > 0]
            for start, group in zip(starts, columns, strict=False)
        ]
        is_feasible = bool(found[: 2 * height].max() <= tolerances.CONFIRMATION)
        return _Mixture(float(cost @ found), program.duals()[:height], shares, is_feasible)

    def _mixed(self, mixture: _Mixture) -> list[Floats]:
        """The values of each block's rows."""
        return [
            np.sum([share * column.values for share, column in shares], axis=0) for shares in mixture.shares
        ]

    def _branching(self, mixture: _Mixture) -> tuple[int, tuple[Branch, Branch]] | None:
        """In the block whose mixture has the largest duality gap."""
        found = []
        for place, (one, values) in enumerate(zip(self._subproblems, self._mixed(mixture), strict=True)):
            qpcc = one.block.qpcc
            if len(mixture.shares[place]) > 1 and (sides := branches(qpcc, values)):
                found.append((np.abs(qpcc.weights) @ (values[qpcc.left] * values[qpcc.right]), place, sides))
        return max(found)[1:] if found else None

    def _round(self, mixture: _Mixture) -> Floats | None:
        """Solve the mixture's nearest pattern exactly. If that improves the incumbent, give its prices."""
        joint, space = self._joint, self._joint.relaxation.space
        values, working = joint.relaxation.origin.values.copy(), WorkingSet.empty()
        for one, shares in zip(self._subproblems, mixture.shares, strict=True):
            _, column = max(shares, key=lambda pair: pair[0])
            values[one.block.rows] = column.values
            working = working.beside(column.working.active(), one.block.variables, one.block.rows)
        key = (values[space.qpcc.left] > values[space.qpcc.right]).tobytes() + values[
            space.qpcc.integer
        ].tobytes()
        if key in self._tried:
            return None
        self._tried.add(key)
        found = joint.round(values, Relaxed(-math.inf, working.joined(self._lone, self._linking)))
        if found.value != joint.value or found.dual is None:
            return None
        self._add(found.dual.step)
        return found.dual.multipliers[self._linking]

    def _add(self, step: Floats) -> None:
        for one in self._subproblems:
            one.add(step[one.block.variables], WorkingSet.empty())


def _is_lone(block: Block) -> bool:
    if len(block.variables) > 1 or len(block.rows) > 1:
        return False
    return not len(block.qpcc.hessian.row) and not len(block.qpcc.integer)
