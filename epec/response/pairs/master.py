"""Dantzig and Wolfe's master LP: the best mixture of the blocks' solutions that meets the linking rows.

A variable that only its bounds and the linking rows hold, such as a store's level, is the master's own.
"""

from typing import NamedTuple

import numpy as np

from epec import tolerances
from epec.backends.lp import LinearProgram
from epec.errors import SolverError
from epec.numeric.arrays import Floats, Indices, indices
from epec.numeric.entries import Entries
from epec.response.pairs.blocks import Block
from epec.response.pairs.incumbent import Incumbent
from epec.response.pairs.subproblem import Column

_WORK, _COLUMNS_PER_REGION = 4.0, 30  # what a solve costs, in small regions


class Mixture(NamedTuple):
    value: float
    prices: Floats
    shares: list[list[tuple[float, Column]]]  # by block
    is_feasible: bool

    def values(self, place: int) -> Floats:
        """Of one block's rows."""
        return np.asarray(sum(share * column.values for share, column in self.shares[place]))


def is_lone(block: Block) -> bool:
    if len(block.variables) > 1 or len(block.rows) > 1:
        return False
    qpcc = block.qpcc
    return qpcc.matrix.value.tolist() == [1.0] and not len(qpcc.hessian.row) and not len(qpcc.integer)


class Master:
    def __init__(self, joint: Incumbent, linking: Indices, lone: list[Block]) -> None:
        origin, self._effort = joint.relaxation.origin, joint.relaxation.effort
        self.variables, self._height = indices(block.variables[0] for block in lone), len(linking)
        rows = np.concatenate([linking, indices(block.rows[0] for block in lone)])
        self._down, self._up = ((ends - origin.values)[rows] for ends in joint.bounds)
        self._matrix = joint.relaxation.space.qpcc.matrix.block(linking, self.variables)
        self._costs, self._terms = origin.gradient[self.variables], origin.terms[self.variables]

    def priced(self, prices: Floats) -> tuple[Floats, float]:
        """The prices with their signs mended, and the Lagrangian's terms that belong to no block."""
        height, columns = self._height, self._matrix.transposed()
        prices = prices * np.isfinite(np.where(prices > 0, self._down[:height], self._up[:height]))
        costs = self._costs - columns.times(prices)
        terms = self._terms + columns._replace(value=np.abs(columns.value)).times(np.abs(prices))
        costs[np.abs(costs) <= tolerances.SLIGHT * terms] = 0.0
        slopes = np.concatenate([prices, costs])
        return prices, float(slopes @ np.where(slopes > 0, self._down, np.where(slopes < 0, self._up, 0.0)))

    def solve(self, links: list[Indices], columns: list[list[Column]], penalty: float) -> Mixture:
        """`links` are each block's linking rows, and `penalty` is the price of violating one."""
        height, flat = self._height, [column for group in columns for column in group]
        self._effort.spend(_WORK + len(flat) / _COLUMNS_PER_REGION)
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
        program = LinearProgram(
            cost, matrix, np.append(self._down[:height], ones), np.append(self._up[:height], ones)
        )
        if (found := program.solve(lower, upper)) is None:
            raise SolverError("HiGHS found no solution of a master program")
        shares = [
            [(share, column) for share, column in zip(found[start:], group, strict=False) if share > 0]
            for start, group in zip(starts, columns, strict=False)
        ]
        is_feasible = bool(found[: 2 * height].max() <= tolerances.CONFIRMATION)
        return Mixture(float(cost @ found), program.duals()[:height], shares, is_feasible)
