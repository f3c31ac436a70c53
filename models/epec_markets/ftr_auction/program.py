"""The auction's linear program: max value · award, with 0 ≤ award ≤ quantity and rows of use · award ≤ spare.

It has no players, and goes to HiGHS: pivoting on its optimality conditions is too slow for large auctions.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from epec import Stopped
from epec_markets import tolerances
from epec_markets.algebra import add_variables, linear


class Program:
    """Rows may be added between solves. `power` is a typical quantity, to which tolerances refer."""

    def __init__(self, values: Any, quantities: Any, power: float) -> None:
        self._values, self._quantities = values, quantities
        self._power, self._money = power, typical(values)
        self._uses, self._spare = np.zeros((0, len(values))), np.zeros(0)
        self.awards, self.shadow_prices = np.zeros(len(values)), np.zeros(0)

        self._model = model = pyo.ConcreteModel()
        bounds = {str(index): (0.0, most) for index, most in enumerate((quantities / power).tolist())}
        self._variables = list(add_variables(model, "award", bounds).values())
        model.value = pyo.Objective(expr=self._sum(values / self._money), sense=pyo.maximize)
        model.feasible = pyo.ConstraintList()
        self._solver = Highs()

    def restrict(self, uses: Any, spare: Any) -> None:
        """Add rows."""
        self._uses, self._spare = np.vstack([self._uses, uses]), np.concatenate([self._spare, spare])
        for use, room in zip(uses, spare.tolist(), strict=True):
            self._model.feasible.add((None, self._sum(use), room / self._power))

    def solve(self, time_limit: float | None, tolerance: float) -> Stopped:
        """Set the awards and the shadow prices. They count only if duality confirms them."""
        if self._spare.size:
            results = self._solver.solve(
                self._model,
                time_limit=time_limit,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
                solver_options={
                    "primal_feasibility_tolerance": tolerances.LINEAR_PROGRAM,
                    "dual_feasibility_tolerance": tolerances.LINEAR_PROGRAM,
                },
            )
            if results.termination_condition == TerminationCondition.maxTimeLimit:
                return Stopped.TIME_LIMIT
            if results.termination_condition != TerminationCondition.convergenceCriteriaSatisfied:
                return Stopped.FAILED
            results.solution_loader.load_vars()
            duals = results.solution_loader.get_duals()
            # The solver never sees a quote with no price and no use, and leaves it without a value.
            awards = np.array([variable.value or 0.0 for variable in self._variables])
            self.awards = np.clip(awards * self._power, 0.0, self._quantities)
            self.shadow_prices = self._money * np.maximum(
                [duals[r] for r in self._model.feasible.values()], 0
            )
        else:
            self.awards = np.where(self._values > 0, self._quantities, 0.0)
        surplus = np.maximum(self._values - self.shadow_prices @ self._uses, 0.0)
        bound, value = (
            self.shadow_prices @ self._spare + surplus @ self._quantities,
            self._values @ self.awards,
        )
        confirmed = bound - value <= tolerance * max(abs(value), self._money * self._power)
        return Stopped.CONVERGED if confirmed else Stopped.FAILED

    def _sum(self, coefficients: Any) -> Any:
        return linear(term for term in zip(coefficients.tolist(), self._variables, strict=True) if term[0])


def typical(values: Any) -> float:
    """The median size of the values that are finite and not zero, or else 1."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if sizes.size else 1.0
