"""The auction's linear program: max value · award, with 0 ≤ award ≤ quantity and rows of use · award ≤ spare.

It has no players, and goes to HiGHS: pivoting on its optimality conditions is too slow for large auctions.
HiGHS's tolerances are absolute, and it takes 1e20 for infinity. So it gets the program in some scaling, with
far numbers cut down, and its answer is only a proposal.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from epec import Stopped
from epec_markets import tolerances
from epec_markets.algebra import add_variables, linear


class Units(NamedTuple):
    """The size that HiGHS sees as 1, and the size to which larger numbers are cut."""

    unit: float
    most: float


def scalings(values: Any) -> Iterator[Units]:
    """The scalings to try. Wide gaps split the sizes into groups, and the first cuts all but the smallest."""
    sizes = np.sort(np.abs(values[np.isfinite(values) & (values != 0)]))
    gaps = np.flatnonzero(sizes[1:] > tolerances.WIDE_GAP * sizes[:-1])
    groups = np.split(sizes, gaps + 1) if sizes.size else [np.ones(1)]
    for count, largest in enumerate(groups, 1):
        for group in groups[:count]:  # a power of two scales without rounding
            yield Units(2.0 ** round(np.log2(np.median(group))), tolerances.WIDE_GAP * float(largest[-1]))


class AuctionProgram:
    """Rows may be added between solves."""

    def __init__(self, values: Any, quantities: Any, power: Units, money: Units) -> None:
        self._values, self._quantities = values, np.minimum(quantities, power.most)
        self._power, self._money = power.unit, money.unit
        self.awards, self.shadow_prices = np.zeros(len(values)), np.zeros(0)

        self._model = model = pyo.ConcreteModel()
        bounds = {str(k): (0.0, most) for k, most in enumerate((self._quantities / power.unit).tolist())}
        self._variables = list(add_variables(model, "award", bounds).values())
        worth = np.clip(values, -money.most, money.most) / money.unit
        model.value = pyo.Objective(expr=self._sum(worth), sense=pyo.maximize)
        model.feasible = pyo.ConstraintList()
        self._solver = Highs()

    def restrict(self, uses: Any, spare: Any) -> None:
        """Add rows."""
        for use, room in zip(uses, spare.tolist(), strict=True):
            self._model.feasible.add((None, self._sum(use), room / self._power))

    def solve(self, time_limit: float | None) -> Stopped:
        """Set the awards, within the quoted quantities, and the shadow prices, none of them negative."""
        if not self._model.feasible:
            self.awards = np.where(self._values > 0, self._quantities, 0.0)
            return Stopped.CONVERGED
        solve = partial(
            self._solver.solve,
            self._model,
            threads=1,
            time_limit=time_limit,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options={
                "primal_feasibility_tolerance": tolerances.LINEAR_PROGRAM,
                "dual_feasibility_tolerance": tolerances.LINEAR_PROGRAM,
                "small_matrix_value": tolerances.CANCELLATION,
            },
        )
        # HiGHS fixes its number of threads for whichever thread calls it, and the host may want another.
        with ThreadPoolExecutor(1) as thread:
            results = thread.submit(solve).result()
        if results.termination_condition == TerminationCondition.maxTimeLimit:
            return Stopped.TIME_LIMIT
        if results.termination_condition != TerminationCondition.convergenceCriteriaSatisfied:
            return Stopped.FAILED
        results.solution_loader.load_vars()
        duals = results.solution_loader.get_duals()
        # The solver never sees a quote with no price and no use, and leaves it without a value.
        awards = self._power * np.array([variable.value or 0.0 for variable in self._variables])
        awards[awards < tolerances.LINEAR_PROGRAM * np.minimum(self._power, self._quantities)] = 0.0
        self.awards = np.minimum(awards, self._quantities)
        prices = np.array([duals[row] for row in self._model.feasible.values()])
        self.shadow_prices = self._money * np.where(prices > tolerances.CANCELLATION, prices, 0.0)
        return Stopped.CONVERGED

    def _sum(self, coefficients: Any) -> Any:
        return linear(term for term in zip(coefficients.tolist(), self._variables, strict=True) if term[0])
