"""Branch and price, for blocks that a few linking rows join:  lower ≤ values + Σ_b L_b d_b ≤ upper.

For any prices π on those rows, no solution is below the Lagrangian bound

    Σ_b min {F_b(d_b) − π · L_b d_b : d_b solves block b}
    + Σ_k min {π_k (s − values_k) : lower_k ≤ s ≤ upper_k},

in which each block's minimum is bounded by a tree of its own. So the trees add up, where one tree for all
blocks would multiply them. The prices are the master LP's duals, and need not be right for the bound to hold.
Where the master's combination of a block's solutions is no solution, the node branches on one of that block's
pairs, or on the range of a multiplier that many blocks share.

With K linking rows, π has shape (K,), and L_b has K rows and a column for each variable of block b.
"""

import heapq
import math
from dataclasses import dataclass, field
from itertools import count, filterfalse
from typing import NamedTuple

import numpy as np

from epec import tolerances
from epec.backends.lp import LinearProgram
from epec.errors import SolverError
from epec.numeric.arrays import Floats, Indices, indices, places
from epec.numeric.entries import Entries
from epec.response.pairs.blocks import Block, LinkedQpcc
from epec.response.pairs.qpcc import Branch, BranchPath, branches, narrowed
from epec.response.pairs.relaxation import NodeSolution, QpRelaxation
from epec.response.pairs.tree import QpccIncumbent, Tree, cutoff
from epec.response.pairs.working_set import WorkingSet

_WORK, _COLUMNS_PER_REGION = 4.0, 30  # what a solve costs, in small regions
_ITERATIONS = 200  # of column generation at one node
_ENOUGH = 0.1  # share of a node's gap that may be left when it is branched on
_PENALTIES = (1e2, 1e5)  # on the master's violation of a linking row, in turn
_MANY_COPIES = 4  # with fewer, branching on pairs settles a multiplier sooner than halving its range

_Child = dict[int, Branch]  # by block


class Column(NamedTuple):
    """A solution of the block, or a direction in which solutions go on for ever."""

    value: float
    activity: Floats  # in the linking rows that the block has a part in
    values: Floats  # of the block's rows
    working: WorkingSet
    is_ray: bool = False

    def lies_on(self, path: BranchPath) -> bool:
        slack = tolerances.CONFIRMATION
        ends = np.array([branch[1:] for branch in path]).reshape(-1, 2)
        if self.is_ray:
            ends[np.isfinite(ends)] = 0.0
        values = self.values[[branch.row for branch in path]]
        return bool(((ends[:, 0] - slack <= values) & (values <= ends[:, 1] + slack)).all())


class Subproblem:
    """One block under prices on the linking rows: its solutions so far, and bounds on its least value."""

    def __init__(self, block: Block, joint: QpccIncumbent, linking: Indices) -> None:
        self.block, self._meter = block, joint.relaxation.meter
        self._origin, self._bounds = block.origin(joint.relaxation.origin), block.bounds(joint.bounds)
        entries = block.whole.matrix.block(linking, block.variables)
        self.links = np.unique(entries.row)
        self._matrix = entries.block(self.links, np.arange(len(block.variables))).dense()
        self.columns: list[Column] = []
        self._on: dict[BranchPath, tuple[int, list[Column]]] = {}
        self._priced: dict[BranchPath, list[tuple[Floats, float]]] = {}

    def add(self, step: Floats, working: WorkingSet) -> None:
        space, origin = self.block.space, self._origin
        value = float(step @ (origin.gradient + space.hessian @ step / 2))
        self.columns.append(Column(value, self._matrix @ step, origin.values + space.matrix @ step, working))

    def _add_ray(self, step: Floats, working: WorkingSet) -> None:
        space = self.block.space
        ray = step - space.step(working.columns, working.coordinates)
        ray /= np.abs(ray).max()
        ray[np.abs(ray) < tolerances.ZERO] = 0.0
        slope = float(ray @ self._origin.gradient)
        column = Column(slope, self._matrix @ ray, space.matrix @ ray, working, is_ray=True)
        if not any(other.is_ray and np.allclose(other.values, column.values) for other in self.columns):
            self.columns.append(column)

    def on(self, path: BranchPath) -> list[Column]:
        """The columns that meet the branches of this path."""
        seen, found = self._on.get(path, (0, []))
        found += [column for column in self.columns[seen:] if column.lies_on(path)]
        self._on[path] = len(self.columns), found
        return found

    def has_solution(self, path: BranchPath) -> bool:
        return not all(column.is_ray for column in self.on(path))

    def price(self, prices: Floats, path: BranchPath) -> float:
        """A bound on the block's least priced value. A better solution than those known joins the columns."""
        prices, origin = prices[self.links], self._origin
        values = (one.value - float(prices @ one.activity) for one in self.on(path) if not one.is_ray)
        known = min(values, default=math.inf)
        if (bound := self._interpolated(prices, path)) >= cutoff(known):
            return bound
        gradient = origin.gradient - prices @ self._matrix
        terms = origin.terms + np.abs(prices) @ np.abs(self._matrix)
        priced = origin._replace(gradient=gradient, terms=terms)
        relaxation = QpRelaxation(self.block.space, priced, self._meter)
        best = QpccIncumbent(relaxation, narrowed(self._bounds, path), known)
        tree = Tree(best, self.block.working)
        tree.finish()
        self.block.working = tree.working
        if (found := best.far or best.best) is not None and found.dual is not None:
            if found.is_far:
                self._add_ray(found.dual.step, found.working)
            if not found.is_far or known == math.inf:
                self.add(found.dual.step, found.working)
        self._priced.setdefault(path, []).append((prices, tree.bound))
        return tree.bound

    def _interpolated(self, prices: Floats, path: BranchPath) -> float:
        """A bound from earlier ones, with no search.

        The block's least value is concave in the prices, and never falls along a path.
        """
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


class MasterSolution(NamedTuple):
    """The master LP's value, its prices, and the weight that it gives to each column of each block."""

    value: float
    prices: Floats
    shares: list[list[tuple[float, Column]]]  # by block
    is_feasible: bool

    def values(self, place: int) -> Floats:
        """The values of one block's rows at the weighted sum of its columns."""
        return np.asarray(sum(share * column.values for share, column in self.shares[place]))


def is_singleton(block: Block) -> bool:
    """Whether the block is one variable with a linear cost and nothing but its bounds."""
    if len(block.variables) > 1 or len(block.rows) > 1:
        return False
    qpcc = block.qpcc
    return qpcc.matrix.value.tolist() == [1.0] and not len(qpcc.hessian.row) and not len(qpcc.integer)


class Master:
    """Dantzig and Wolfe's master LP, which weights each block's columns to meet the linking rows:

        minimise    Σ weight · value + penalty · violation
        subject to  lower ≤ values + Σ weight · activity ± violation ≤ upper    on the linking rows,
                    Σ weight = 1                                                over each block's solutions.

    A singleton block, such as a store's level, is a variable of the master itself.
    """

    def __init__(self, joint: QpccIncumbent, linking: Indices, singletons: list[Block]) -> None:
        origin, self._meter = joint.relaxation.origin, joint.relaxation.meter
        self.variables, self._height = indices(block.variables[0] for block in singletons), len(linking)
        rows = np.concatenate([linking, indices(block.rows[0] for block in singletons)])
        self._down, self._up = ((ends - origin.values)[rows] for ends in joint.bounds)
        self._matrix = joint.relaxation.space.qpcc.matrix.block(linking, self.variables)
        self._costs, self._terms = origin.gradient[self.variables], origin.terms[self.variables]

    def priced(self, prices: Floats) -> tuple[Floats, float]:
        """The prices with wrong signs set to zero, and the bound's terms that belong to no block."""
        height, columns = self._height, self._matrix.transposed()
        prices = prices * np.isfinite(np.where(prices > 0, self._down[:height], self._up[:height]))
        costs = self._costs - columns.times(prices)
        terms = self._terms + columns.absolute().times(np.abs(prices))
        costs[np.abs(costs) <= tolerances.SLIGHT * terms] = 0.0
        slopes = np.concatenate([prices, costs])
        return prices, float(slopes @ np.where(slopes > 0, self._down, np.where(slopes < 0, self._up, 0.0)))

    def solve(self, links: list[Indices], columns: list[list[Column]], penalty: float) -> MasterSolution:
        """Solve the LP. `links` are each block's linking rows."""
        height, flat = self._height, [column for group in columns for column in group]
        self._meter.spend(_WORK + len(flat) / _COLUMNS_PER_REGION)
        identity = Entries.diagonal(np.ones(height))
        parts = [(0, 0, identity), (0, height, identity.transposed(-1.0)), (0, 2 * height, self._matrix)]
        starts = 2 * height + len(self.variables) + np.cumsum([0, *map(len, columns)])
        for place, (rows, group) in enumerate(zip(links, columns, strict=True)):
            table = np.array([np.append(column.activity, not column.is_ray) for column in group])
            across, down = table.nonzero()
            entries = Entries(np.append(rows, height + place)[down], across, table[across, down], (0, 0))
            parts.append((0, starts[place], entries))
        cost = np.concatenate([np.full(2 * height, penalty), self._costs, [column.value for column in flat]])
        ones, own = np.ones(len(columns)), slice(2 * height, starts[0])
        lower, upper = np.zeros(len(cost)), np.full(len(cost), tolerances.SUSPECT)
        lower[own] = np.maximum(self._down[height:], -tolerances.SUSPECT)
        upper[own] = np.minimum(self._up[height:], tolerances.SUSPECT)
        matrix = Entries.joined(parts, (height + len(columns), len(cost)))
        least, most = np.append(self._down[:height], ones), np.append(self._up[:height], ones)
        program = LinearProgram(cost, matrix, least, most)
        if (found := program.solve(lower, upper)) is None:
            raise SolverError("HiGHS found no solution of a master program")
        shares = [
            [(share, column) for share, column in zip(found[start:], group, strict=False) if share > 0]
            for start, group in zip(starts, columns, strict=False)
        ]
        is_feasible = bool(found[: 2 * height].max() <= tolerances.CONFIRMATION)
        return MasterSolution(float(cost @ found), program.duals()[:height], shares, is_feasible)


@dataclass(order=True, slots=True)
class _PricingNode:
    """An open node of branch and price. Nodes are ordered by their bounds, and then latest first."""

    bound: float
    number: int
    paths: tuple[BranchPath, ...] = field(compare=False)  # by block


class BranchAndPrice:
    """A best-first tree whose bounds come from column generation.

    `joint` is the incumbent of all blocks together, `bound` is known already, and `gap` may be left open.
    """

    def __init__(self, linked: LinkedQpcc, joint: QpccIncumbent, bound: float, gap: float) -> None:
        self.joint, self._linking, self._gap = joint, linked.linking, gap
        self._master = Master(joint, linked.linking, list(filter(is_singleton, linked.blocks)))
        blocks = filterfalse(is_singleton, linked.blocks)
        self._subproblems = [Subproblem(block, joint, linked.linking) for block in blocks]
        self._copies: dict[int, dict[int, int]] = {}  # for each shared multiplier, its row in each block
        for place, one in enumerate(self._subproblems):
            row_in_block = places(one.block.rows, len(linked.qpcc.lower))
            for multiplier, row in linked.copies:
                if row_in_block[row] >= 0:
                    self._copies.setdefault(multiplier, {})[place] = int(row_in_block[row])
        self._numbers = count(0, -1)
        self._open = [_PricingNode(bound, next(self._numbers), ((),) * len(self._subproblems))]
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
        """Give each block its part of a solution of them all, as a column."""
        for one in self._subproblems:
            one.add(step[one.block.variables], WorkingSet.empty())

    def grow(self) -> None:
        """Solve one node and branch. If the time runs out, the node keeps the bound that it has reached."""
        node = heapq.heappop(self._open)
        try:
            master = self._generate(node)
        except BaseException:
            heapq.heappush(self._open, node)
            raise
        children = [] if master is None or node.bound >= self._cutoff else self._children(master)
        if not children:
            self._closed = min(self._closed, node.bound)
        for child in reversed(children):
            paths = tuple((*path, child[k]) if k in child else path for k, path in enumerate(node.paths))
            heapq.heappush(self._open, _PricingNode(node.bound, next(self._numbers), paths))

    def _generate(self, node: _PricingNode) -> MasterSolution | None:
        """Raise the node's bound by column generation. None if there is nothing to branch on."""
        penalties, master = list(_PENALTIES), None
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
            master, before = self._master.solve(links, columns, penalties[0]), self._count()
            if master.is_feasible and (prices := self._round(master)) is not None:
                self._price(node, prices)
            if node.bound < self._cutoff:
                self._price(node, master.prices)
            if node.bound >= self._cutoff:
                return None
            unsettled = master.value - node.bound
            is_near = unsettled < _ENOUGH * (self._cutoff - master.value)
            if master.is_feasible and is_near and self._children(master):
                break
            if self._count() == before or unsettled <= _ENOUGH * self._gap:
                if master.is_feasible or len(penalties) == 1:
                    break
                del penalties[0]
        return master

    def _count(self) -> int:
        return sum(len(one.columns) for one in self._subproblems)

    def _price(self, node: _PricingNode, prices: Floats) -> None:
        """Raise the node's bound to the Lagrangian bound at these prices, if that is higher."""
        prices, rest = self._master.priced(prices)
        bounds = [one.price(prices, path) for one, path in zip(self._subproblems, node.paths, strict=True)]
        node.bound = math.inf if math.inf in bounds else max(node.bound, rest + sum(bounds))

    def _children(self, master: MasterSolution) -> list[_Child]:
        """The branches in the block whose combination has the largest duality gap."""
        found = []
        for place, one in enumerate(self._subproblems):
            qpcc, values = one.block.qpcc, master.values(place)
            if len(master.shares[place]) > 1 and (sides := branches(qpcc, values)):
                found.append((np.abs(qpcc.weights) @ (values[qpcc.left] * values[qpcc.right]), place, sides))
        if not found:
            return []
        _, place, sides = max(found)
        return self._by_multiplier(master, place) or [{place: side} for side in sides]

    def _by_multiplier(self, master: MasterSolution, place: int) -> list[_Child]:
        """The branches that halve a shared multiplier's range, or none if no copy is spread widely.

        Its copies are equal only on average, and splitting its range narrows them all.
        """
        widest, children, values = tolerances.COPIES, [], master.values(place)
        for rows in self._copies.values():
            if len(rows) >= _MANY_COPIES and (row := rows.get(place)) is not None:
                mean = float(values[row])
                spread = sum(
                    share * abs(one.values[row] - mean * (not one.is_ray))
                    for share, one in master.shares[place]
                )
                if spread > widest:
                    halves = (-math.inf, mean), (mean, math.inf)
                    widest = spread
                    children = [{at: Branch(rows[at], *half) for at in rows} for half in halves]
        return children

    def _round(self, master: MasterSolution) -> Floats | None:
        """Solve the active set nearest to the master's. If that is the new incumbent, give its prices."""
        joint, qpcc = self.joint, self.joint.relaxation.space.qpcc
        values, working = joint.relaxation.origin.values.copy(), WorkingSet.empty()
        for one, shares in zip(self._subproblems, master.shares, strict=True):
            _, column = max(shares, key=lambda pair: (not pair[1].is_ray, pair[0]))
            values[one.block.rows] = column.values
            working = working.beside(column.working.active(), one.block.variables, one.block.rows)
        key = (values[qpcc.left] > values[qpcc.right]).tobytes() + values[qpcc.integer].tobytes()
        if key in self._tried:
            return None
        working = working.joined(self._master.variables, self._linking)
        found = joint.round(values, NodeSolution(-math.inf, working))
        self._tried.add(key)
        if found.value != joint.value or found.dual is None:
            return None
        self.add(found.dual.step)
        return found.dual.multipliers[self._linking]
