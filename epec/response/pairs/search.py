"""One leader's search at one point: a tree for each independent part of its QPCC."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epec import tolerances
from epec.numeric.arrays import Floats, Indices, Mask
from epec.response.effort import Effort
from epec.response.pairs.blocks import Block, split
from epec.response.pairs.branching import branches
from epec.response.pairs.incumbent import Incumbent
from epec.response.pairs.pricing import BranchAndPrice
from epec.response.pairs.qpcc import Bounds, Origin, Qpcc
from epec.response.pairs.relaxation import Relaxation
from epec.response.pairs.tree import Tree

_PLAIN_NODES = 40  # before linking rows are priced: a small tree is quicker, and can prove infeasibility
_PLAIN_BLOCKS = 8  # with more blocks than this, only its root is solved
_TURN = 8  # branchings in one part, before the part with the widest gap is looked for again


@dataclass(eq=False)
class Part:
    """Variables that nothing joins to the others."""

    block: Block
    separable: Mask

    @cached_property
    def linked(self) -> tuple[list[Block], Indices]:
        """Its own blocks and linking rows."""
        return (
            split(self.block.qpcc, self.separable)
            if self.separable.any()
            else ([], np.zeros(0, dtype=np.intp))
        )


def parts_of(qpcc: Qpcc, separable: Mask) -> list[Part]:
    return [Part(block, separable[block.rows]) for block in split(qpcc)[0]]


class _PartSearch:
    def __init__(self, part: Part, origin: Origin, bounds: Bounds, effort: Effort, gap: float) -> None:
        block = part.block
        origin, bounds = block.origin(origin), block.bounds(bounds)
        slack = tolerances.CONFIRMATION * np.maximum(1.0, np.abs(origin.values))
        is_solution = branches(block.qpcc, origin.values) is None and bool(
            ((bounds.lower - slack <= origin.values) & (origin.values <= bounds.upper + slack)).all()
        )
        self.part, self._gap = part, gap
        self.incumbent = Incumbent(
            Relaxation(block.space, origin, effort), bounds, 0.0 if is_solution else math.inf
        )
        if is_solution:
            self.incumbent.start_at_origin()
        self.tree = Tree(self.incumbent, block.working)
        self._priced: BranchAndPrice | None = None

    @property
    def bound(self) -> float:
        return self.tree.bound if self._priced is None else self._priced.bound

    @property
    def is_finished(self) -> bool:
        return (self._priced or self.tree).is_finished

    def grow(self) -> None:
        if self._priced is None and self.tree.nodes:
            blocks, linking = self.part.linked
            branching = sum(len(block.qpcc.left) + len(block.qpcc.integer) > 0 for block in blocks)
            if branching > 1 and self.tree.nodes > _PLAIN_NODES * (branching <= _PLAIN_BLOCKS):
                self._priced = BranchAndPrice(self.incumbent, self.tree.bound, blocks, linking, self._gap)
        (self._priced or self.tree).grow()
        self.part.block.working = self.tree.working


class Search:
    """`gap` is what branch and price may leave open in all."""

    def __init__(self, parts: list[Part], origin: Origin, bounds: Bounds, effort: Effort, gap: float) -> None:
        self._origin, self._effort = origin, effort
        self._searches = [_PartSearch(part, origin, bounds, effort, gap / len(parts)) for part in parts]

    def finish(self) -> None:
        """Raises TimeLimitError, after which it can be called again."""
        self._effort.has_bound = False
        for search in self._searches:
            if not search.tree.nodes:
                search.grow()
        self._effort.has_bound = True
        while not self.is_decided and (waiting := [one for one in self._searches if not one.is_finished]):
            waiting.sort(key=lambda one: one.bound - one.incumbent.value)
            for search in waiting[: 1 + len(waiting) // 2]:
                for _ in range(_TURN):
                    if not search.is_finished:
                        search.grow()

    @property
    def is_decided(self) -> bool:
        """Whether one part has no solution at all."""
        return any(one.bound == math.inf for one in self._searches)

    @property
    def is_far(self) -> bool:
        return any(one.incumbent.far is not None for one in self._searches)

    @property
    def bound(self) -> float:
        return (
            math.inf if self.is_decided else self._origin.constant + sum(one.bound for one in self._searches)
        )

    def step(self) -> Floats | None:
        """To the best solution known, or some way along a ray."""
        step = np.zeros(len(self._origin.gradient))
        for one in self._searches:
            if (found := one.incumbent.far or one.incumbent.best) is not None and found.dual is not None:
                step[one.part.block.variables] = found.dual.step
            elif one.incumbent.value == math.inf:
                return None
        return step
