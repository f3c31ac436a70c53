"""The followers' response to the leaders: by pivoting where they are affine and monotone, else by Ipopt."""

from functools import cached_property

from epec.budget import Budget
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.numeric.polish import project
from epec.numeric.tableau import Tableau
from epec.reformulation.problem import Conditions, Level
from epec.response.local import PENALTY, RELAXATION, follow
from epec.response.nlp import Nlp


class Feasibility:
    """Looks for a point at which some conditions hold."""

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
                    found = project(
                        compiled,
                        conditions,
                        follow(self._nlp, compiled, conditions, z, homotopy, self._budget),
                    )
                except SolverError as error:
                    self._budget.warn(f"{error}.")
        return found


class LevelSolver:
    def __init__(self, compiled: Compiled, level: Level, budget: Budget) -> None:
        self._compiled, self._budget = compiled, budget
        self.level = level
        self._general = Feasibility(compiled, level, budget)
        try:
            self.tableau = Tableau.of(compiled.rows, level, compiled.conjugate_weights(level), budget.spent)
        except SolverError as error:
            budget.warn(f"The region walk is not used: {error}.")
            self.tableau = None

    def solve(self, z: Floats) -> Floats | None:
        """z with the level's variables at a verified solution, or None if none was found."""
        if self.tableau is not None:
            try:
                found = self.tableau.solve(z)
                if found is None or self._compiled.holds(self.level, found):
                    return found
                z = found
            except SolverError as error:
                if self._budget.spent():
                    return None
                self._budget.warn(f"Ipopt took over, because {error}.")
        return self._general.solve(z)


class Followers:
    def __init__(self, compiled: Compiled, budget: Budget) -> None:
        self.simultaneous, self.anticipated = (
            LevelSolver(compiled, level, budget) for level in compiled.problem.levels
        )

    def respond(self, z: Floats) -> Floats | None:
        found = self.simultaneous.solve(z)
        return None if found is None else self.anticipated.solve(found)
