"""minimise c·v  subject to  row_lower ≤ A v ≤ row_upper,  lower ≤ v ≤ upper,  by HiGHS."""

import math
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.numeric.entries import Entries

_MANY_ROWS = 10_000  # beyond this, presolve pays


class LinearProgram:
    """Kept between solves, so that a change of bounds starts from the last basis."""

    def __init__(
        self, cost: Floats, matrix: Any, row_lower: Floats, row_upper: Floats, seconds: float = math.inf
    ) -> None:
        if isinstance(matrix, Entries):
            column, row, value, _ = matrix.transposed().merged()
            starts = np.searchsorted(column, np.arange(len(cost) + 1))
        else:
            matrix = sparse.csc_array(matrix)
            starts, row, value = matrix.indptr, matrix.indices, matrix.data
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_ = cost
        model.col_lower_ = model.col_upper_ = np.zeros(len(cost))
        model.row_lower_, model.row_upper_ = row_lower, row_upper
        model.a_matrix_.start_ = starts
        model.a_matrix_.index_ = row
        model.a_matrix_.value_ = value
        self._highs = highspy.Highs()
        for option, setting in (_OPTIONS | {"time_limit": seconds}).items():
            self._highs.setOptionValue(option, setting)
        if self._highs.passModel(model) == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused a linear program")
        self._columns = np.arange(len(cost), dtype=np.int32)
        self._presolves = ("on", "off") if len(row_lower) > _MANY_ROWS else ("off", "on")

    def solve(self, lower: Floats, upper: Floats) -> Floats | None:
        """An optimal point, or None if there is no feasible one. An unbounded program is an error."""
        self._highs.changeColsBounds(len(self._columns), self._columns, lower, upper)
        for presolve in self._presolves:
            self._highs.setOptionValue("presolve", presolve)
            self._highs.run()
            status = self._highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return np.array(self._highs.getSolution().col_value)
            # What presolve calls infeasible is asked again without it, where that is still to come.
            if status == highspy.HighsModelStatus.kInfeasible and presolve in ("off", self._presolves[-1]):
                return None
            self._highs.clearSolver()
        raise SolverError(f"HiGHS ended with: {self._highs.modelStatusToString(status)}")


_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": tolerances.HIGHS,
    "dual_feasibility_tolerance": tolerances.HIGHS,
    "small_matrix_value": tolerances.ZERO,
}
