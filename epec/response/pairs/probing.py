"""Find the rows that a branch forces to zero, by propagating bounds through the short rows and the pairs.

If a unit runs at capacity, the price at its bus is at least its cost. Every cheaper unit there then has a
positive multiplier, and so runs at capacity too. One branching thus settles a whole merit order up to that
step. Each bound is widened for rounding, and a row counts as positive only if it is plainly so.
"""

import math
from functools import cached_property

import numpy as np

from epec import tolerances
from epec.numeric.arrays import Floats, Indices, indices
from epec.response.pairs.qpcc import Bounds, Branch, Origin
from epec.response.pairs.working_set import ReducedSpace

_SHORT = 5  # entries in a row
_PASSES = 6  # a merit order needs six, and more only creep through the network
_MOST_ROWS = 500  # in one pass

_Box = dict[int, tuple[float, float]]  # bounds on each variable's step


class Probing:
    """The implications of single branches within one tree's bounds, each worked out once."""

    def __init__(self, space: ReducedSpace, origin: Origin, bounds: Bounds) -> None:
        self._space, self._values, self._bounds = space, origin.values, bounds
        self._implied: dict[Branch, Indices] = {}
        self._entries: dict[int, list[tuple[int, float]]] = {}
        self._rows: dict[int, list[int]] = {}

    def implied(self, branch: Branch) -> Indices:
        """The rows that are zero wherever this branch holds."""
        if branch not in self._implied:
            self._implied[branch] = indices(self._propagated(branch))
        return self._implied[branch]

    @cached_property
    def _lengths(self) -> Indices:
        return np.diff(self._space.matrix.indptr)

    @cached_property
    def _partners(self) -> Indices:
        """For each row, the other row of its pair, or −1."""
        qpcc, partners = self._space.qpcc, np.full(self._space.height, -1)
        partners[qpcc.left], partners[qpcc.right] = qpcc.right, qpcc.left
        return partners

    @cached_property
    def _box(self) -> Floats:
        """Bounds on each variable's step, of shape (n, 2), from the rows that have one variable."""
        matrix, rows = self._space.matrix, np.flatnonzero(self._lengths == 1)
        columns, slopes = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
        ends = np.sort([(end[rows] - self._values[rows]) / slopes for end in self._bounds], axis=0)
        least, most = np.full(self._space.size, -np.inf), np.full(self._space.size, np.inf)
        np.maximum.at(least, columns, ends[0])
        np.minimum.at(most, columns, ends[1])
        return np.column_stack([least, most])

    def _propagated(self, branch: Branch) -> list[int]:
        lower, upper = self._bounds
        narrowed, due = {branch.row: (branch.lower, branch.upper)}, {branch.row: None}
        box: _Box = {}
        for _ in range(_PASSES):
            rows, due = [row for row in due if self._lengths[row] <= _SHORT], {}
            for row in rows[:_MOST_ROWS]:
                due.pop(row, None)
                ends = narrowed.get(row, (float(lower[row]), float(upper[row])))
                lowest, tightened = self._tightened(row, *ends, box, row in narrowed)
                partner = int(self._partners[row])
                if lowest > tolerances.ACTIVE and partner >= 0 and partner not in narrowed:
                    narrowed[partner], due[partner] = (0.0, 0.0), None
                for variable in tightened:
                    due.update((other, None) for other in self._rows_of(variable) if other != row)
        return list(narrowed)[1:]

    def _tightened(
        self, row: int, lower: float, upper: float, box: _Box, is_narrowed: bool
    ) -> tuple[float, list[int]]:
        """The least that the row can be, and the variables whose bounds it narrows."""
        value, entries, tightened = float(self._values[row]), self._entries_of(row), []
        if len(entries) == 1 and not is_narrowed:  # the box has all that this row says
            ((variable, slope),) = entries
            return _below([value, slope * box[variable][slope < 0]]), []
        ranges = [box.get(variable) or self._box[variable].tolist() for variable, _ in entries]
        lows = [slope * ends[slope < 0] for (_, slope), ends in zip(entries, ranges, strict=True)]
        highs = [slope * ends[slope > 0] for (_, slope), ends in zip(entries, ranges, strict=True)]
        for place, ((variable, slope), (least, most)) in enumerate(zip(entries, ranges, strict=True)):
            least_term = _below([lower, -value, *(-high for k, high in enumerate(highs) if k != place)])
            most_term = -_below([-upper, value, *(low for k, low in enumerate(lows) if k != place)])
            ends = least_term / slope, most_term / slope
            low, high = ends if slope > 0 else ends[::-1]
            if low > least + tolerances.ACTIVE or high < most - tolerances.ACTIVE:
                box[variable] = max(low, least), min(high, most)
                tightened.append(variable)
        return _below([value, *lows]), tightened

    def _entries_of(self, row: int) -> list[tuple[int, float]]:
        if row not in self._entries:
            matrix = self._space.matrix
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            variables, slopes = matrix.indices[span].tolist(), matrix.data[span].tolist()
            self._entries[row] = list(zip(variables, slopes, strict=True))
        return self._entries[row]

    def _rows_of(self, variable: int) -> list[int]:
        if variable not in self._rows:
            columns = self._space.transposed
            rows = columns.indices[columns.indptr[variable] : columns.indptr[variable + 1]]
            self._rows[variable] = rows[self._lengths[rows] <= _SHORT].tolist()
        return self._rows[variable]


def _below(terms: list[float]) -> float:
    """Their sum, less what rounding may have added. No term is +∞."""
    return sum(terms) - tolerances.TIE * sum(map(math.fabs, terms))
