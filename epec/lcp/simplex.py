"""Read a linear program off an affine monotone level, and solve it by HiGHS.

With primal variables x and multipliers λ, a level's conjugate rows are

    q + H x + B λ   and   b + A x + C λ.

Under its weights w it is monotone. If H and C are zero, that makes w·B = −Aᵀ·w, and the rows are the KKT
conditions of

    minimise (w q)·x   subject to   b + A x ≥ 0, or = 0,   with duals w λ.

An optimal basis is a vertex however many costs are tied, and so an active set that needs no repair.
"""

from functools import cached_property
from typing import Any

import numpy as np

from epec.backends.lp import LinearProgram
from epec.errors import SolverError
from epec.lcp.basis import Guess, NoSolutionError, SparseLcp
from epec.numeric.arrays import Floats, Mask, places
from epec.runtime.budget import Budget


class Simplex:
    """The level's linear program. In its methods, `offsets` are the problem's rows with the level at zero."""

    def __init__(self, lcp: SparseLcp, is_primal: Mask, weights: Floats, budget: Budget) -> None:
        self._lcp, self._is_primal, self._weights, self._budget = lcp, is_primal, weights, budget
        self._is_paired = places(lcp.paired, len(is_primal)) >= 0
        row = places(lcp.conjugate, lcp.height)[lcp.row]
        inside = (row >= 0) & (lcp.column >= 0)
        of_primal, in_primal = is_primal[row[inside]], is_primal[lcp.column[inside]]
        self.has_constraints = bool(len(in_primal) and in_primal[~of_primal].all() and not is_primal.all())
        self.is_linear = self.has_constraints and not in_primal[of_primal].any()

    def vertex(self, offsets: Floats) -> Guess:
        """An optimal vertex, of a level that is linear."""
        primal, lcp = self._is_primal, self._lcp
        weights = self._weights / np.exp(np.log(self._weights[primal]).mean())
        point, is_basic = np.zeros(len(primal)), np.zeros(len(primal), dtype=bool)
        program, point[primal] = self._solved((weights * offsets[lcp.conjugate])[primal], offsets)
        point[~primal] = program.duals() / weights[~primal]
        is_basic[primal], has_slack = program.basis()
        is_basic[~primal] = ~has_slack
        return Guess(point, is_basic[lcp.paired])

    def require_feasible(self, offsets: Floats) -> None:
        """Raise NoSolutionError if HiGHS finds that the followers' constraints have no point."""
        if self.has_constraints:
            self._solved(np.zeros(np.count_nonzero(self._is_primal)), offsets)

    @cached_property
    def _matrix(self) -> Any:
        return self._lcp.take(self._lcp.conjugate[~self._is_primal])[:, self._is_primal].tocsc()

    def _solved(self, cost: Floats, offsets: Floats) -> tuple[LinearProgram, Floats]:
        primal, paired, budget = self._is_primal, self._is_paired, self._budget
        lower = -offsets[self._lcp.conjugate[~primal]]
        upper = np.where(paired[~primal], np.inf, lower)
        # The variables' bounds are among the rows, and it takes presolve to see that.
        program = LinearProgram(cost, self._matrix, lower, upper, budget.allowance, presolve=True)
        program.stop_when(lambda: budget.is_interrupted)
        if not cost.any():  # every pivot is then degenerate, and the simplex method can stall
            program.use_interior_point()
        try:
            point = program.solve(np.where(paired[primal], 0.0, -np.inf), np.full(len(cost), np.inf))
        except SolverError:
            if not program.is_unbounded():
                raise
            point = None
        if point is None:
            raise NoSolutionError
        return program, point
