"""The followers' response to the leaders: by pivoting where they are affine and monotone, else by Ipopt.

Far from its last solution, pivoting starts from a guess: HiGHS's for a linear program, and otherwise an
interior-point method's. With no leader nothing needs a basis, so that a large level's guess is its answer.
"""

from functools import cached_property

import numpy as np

from epec.errors import SolverError, TimeLimitError
from epec.lcp.basis import Guess, NoSolutionError
from epec.lcp.interior import follow_central_path, with_ties_broken
from epec.lcp.simplex import Simplex
from epec.lcp.tableau import Tableau
from epec.numeric.arrays import Floats, Mask
from epec.numeric.compiled import Compiled
from epec.numeric.polish import project
from epec.reformulation.problem import Conditions, Level
from epec.response.local import PENALTY, RELAXATION, follow_homotopy
from epec.response.nlp import Nlp
from epec.runtime.budget import Budget

_MANY_PAIRS = 200  # with fewer, pivoting is as quick as a guess, and more precise


class FeasibilitySearch:
    """Looks for a point at which some conditions hold, by Newton's method and then by Ipopt."""

    def __init__(self, compiled: Compiled, conditions: Conditions, budget: Budget) -> None:
        self._compiled, self._conditions, self._budget = compiled, conditions, budget

    @cached_property
    def _nlp(self) -> Nlp:
        return Nlp(self._compiled.rows, None, self._conditions, self._budget, {})

    def solve(self, z: Floats) -> Floats | None:
        compiled, conditions = self._compiled, self._conditions
        if not conditions.rows:
            return z
        found = project(compiled, conditions, z)
        for homotopy in (PENALTY[:3], RELAXATION):
            if found is None and not self._budget.spent():
                try:
                    end = follow_homotopy(self._nlp, compiled, conditions, z, homotopy, self._budget)
                    found = project(compiled, conditions, end)
                except SolverError as error:
                    self._budget.warn(f"{error}.")
        return found


class LevelSolver:
    """Solves one level's conditions for given values of all other variables.

    `tableau` is None unless the level is affine and monotone. The solver serves as that tableau's callbacks.
    """

    def __init__(self, compiled: Compiled, level: Level, budget: Budget) -> None:
        self._compiled, self._budget = compiled, budget
        self.level = level
        self._general = FeasibilitySearch(compiled, level, budget)
        self._weights = compiled.conjugate_weights(level)
        self._is_direct = not compiled.leaders and len(level.left) > _MANY_PAIRS
        self._guessed: tuple[bytes, Guess | None] = b"-", None
        self.tableau = Tableau.of(compiled.rows, level, self._weights, self)
        try:
            if self.tableau is not None and not self._is_direct:
                _ = self.tableau.basis
        except SolverError as error:
            budget.warn(f"Neither branching on pairs nor the region walk is used: {error}.")
            self.tableau = None

    def solve(self, z: Floats) -> Floats | None:
        """z with the level's variables at a verified solution, or None if none was found."""
        if self.tableau is not None:
            try:
                if self._is_direct and (found := self._directly(self.tableau, z)) is not None:
                    return found
                found = self.tableau.solve(z)
                if found is None or self._compiled.holds(self.level, found):
                    return found
                z = found
            except NoSolutionError:
                return None
            except SolverError as error:
                if self._budget.spent():
                    return None
                self._budget.warn(f"Ipopt took over, because {error}.")
        return self._general.solve(z)

    def active_set(self, offsets: Floats) -> Mask | None:
        assert self.tableau is not None
        if not self._simplex.is_linear:
            offsets = with_ties_broken(self.tableau.lcp, offsets)
        return None if (guess := self._guess(offsets)) is None else guess.active

    def poll(self, is_brief: bool = True) -> None:
        if not is_brief and self._budget.spent():
            raise TimeLimitError("pivoting ran out of time")
        self._compiled.require_time("pivoting")

    @cached_property
    def _simplex(self) -> Simplex:
        assert self.tableau is not None
        is_primal = np.isin(self.tableau.variables, self.level.primal)
        return Simplex(self.tableau.lcp, is_primal, self._weights, self._budget)

    def _directly(self, tableau: Tableau, z: Floats) -> Floats | None:
        """Another method's solution, projected onto the conditions, with no pivoting."""
        if (guess := self._guess(tableau.offsets(z))) is None:
            return None
        z = z.copy()
        z[tableau.variables] = guess.point
        return project(self._compiled, self.level, z)

    def _guess(self, offsets: Floats) -> Guess | None:
        """A solution by HiGHS or by the interior-point method. The last one is remembered."""
        assert self.tableau is not None
        if (key := offsets.tobytes()) != self._guessed[0] or self._guessed[1] is None:
            guess, simplex, budget = None, self._simplex, self._budget
            try:
                if simplex.is_linear:
                    guess = simplex.vertex(offsets)
                elif not (guess := follow_central_path(self.tableau.lcp, offsets, budget.is_overdue)):
                    self._compiled.require_time("the interior-point method")
                    if not budget.is_overdue():
                        simplex.require_feasible(offsets)
            except TimeLimitError:
                if self._compiled.is_large:
                    raise
            except SolverError as error:
                budget.warn(f"Pivoting had no active set to start from, because {error}.")
            self._guessed = key, guess
        return self._guessed[1]


class Followers:
    """The solvers of the simultaneous level and of the anticipated one."""

    def __init__(self, compiled: Compiled, budget: Budget) -> None:
        self.simultaneous = LevelSolver(compiled, compiled.problem.simultaneous, budget)
        self.anticipated = LevelSolver(compiled, compiled.problem.anticipated, budget)

    def respond(self, z: Floats) -> Floats | None:
        """z with all followers at a response to its strategies, or None if none was found."""
        found = self.simultaneous.solve(z)
        return None if found is None else self.anticipated.solve(found)
