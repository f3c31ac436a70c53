"""One block under prices on the linking rows: its solutions so far, and bounds on its least priced value."""

import math
from typing import NamedTuple

import numpy as np

from epec import tolerances
from epec.numeric.arrays import Floats, Indices
from epec.response.pairs.blocks import Block
from epec.response.pairs.branching import Path, narrowed
from epec.response.pairs.incumbent import Incumbent, cutoff
from epec.response.pairs.relaxation import Relaxation
from epec.response.pairs.tree import Tree
from epec.response.pairs.working_set import WorkingSet


class Column(NamedTuple):
    """A solution of the block, or a direction in which solutions go on for ever."""

    value: float
    activity: Floats  # in the linking rows that the block has a part in
    values: Floats  # of the block's rows
    working: WorkingSet
    is_ray: bool = False

    def lies_on(self, path: Path) -> bool:
        slack = tolerances.CONFIRMATION
        ends = np.array([branch[1:] for branch in path]).reshape(-1, 2)
        if self.is_ray:
            ends[np.isfinite(ends)] = 0.0
        values = self.values[[branch.row for branch in path]]
        return bool(((ends[:, 0] - slack <= values) & (values <= ends[:, 1] + slack)).all())


class Subproblem:
    def __init__(self, block: Block, joint: Incumbent, linking: Indices) -> None:
        self.block, self._effort = block, joint.relaxation.effort
        self._origin, self._bounds = block.origin(joint.relaxation.origin), block.bounds(joint.bounds)
        entries = block.whole.matrix.block(linking, block.variables)
        self.links = np.unique(entries.row)
        self._matrix = entries.block(self.links, np.arange(len(block.variables))).dense()
        self.columns: list[Column] = []
        self._on: dict[Path, tuple[int, list[Column]]] = {}
        self._priced: dict[Path, list[tuple[Floats, float]]] = {}

    def add(self, step: Floats, working: WorkingSet) -> None:
        space, origin = self.block.space, self._origin
        value = float(step @ (origin.gradient + space.hessian @ step / 2))
        self.columns.append(Column(value, self._matrix @ step, origin.values + space.matrix @ step, working))

    def _add_ray(self, step: Floats, working: WorkingSet) -> None:
        space = self.block.space
        ray = step - space.step(working.columns, working.coordinates)
        ray /= np.abs(ray).max()
        ray[np.abs(ray) < tolerances.ZERO] = 0.0
        column = Column(
            float(ray @ self._origin.gradient), self._matrix @ ray, space.matrix @ ray, working, True
        )
        if not any(other.is_ray and np.allclose(other.values, column.values) for other in self.columns):
            self.columns.append(column)

    def on(self, path: Path) -> list[Column]:
        seen, found = self._on.get(path, (0, []))
        found += [column for column in self.columns[seen:] if column.lies_on(path)]
        self._on[path] = len(self.columns), found
        return found

    def has_solution(self, path: Path) -> bool:
        return not all(column.is_ray for column in self.on(path))

    def price(self, prices: Floats, path: Path) -> float:
        """A bound on the block's least priced value. A better solution than those known joins the columns."""
        prices, origin = prices[self.links], self._origin
        values = (one.value - float(prices @ one.activity) for one in self.on(path) if not one.is_ray)
        known = min(values, default=math.inf)
        if (bound := self._interpolated(prices, path)) >= cutoff(known):
            return bound
        gradient = origin.gradient - prices @ self._matrix
        priced = origin._replace(
            gradient=gradient, terms=origin.terms + np.abs(prices) @ np.abs(self._matrix)
        )
        best = Incumbent(
            Relaxation(self.block.space, priced, self._effort), narrowed(self._bounds, path), known
        )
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

    def _interpolated(self, prices: Floats, path: Path) -> float:
        """That value is concave in the prices, and never falls along a path. So earlier bounds give some."""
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
