"""The values of a game's variables and duals at one point, kept apart from the Pyomo model."""

from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import replace_expressions

from epec.game import Follower


class Solution:
    """One point of a game. Reading it leaves the model's own variables as they are."""

    def __init__(
        self, variables: list[Any], values: Mapping[int, float], duals: Mapping[Follower, Mapping[Any, float]]
    ) -> None:
        """`values` is keyed by each variable's id, and `duals` by follower and then by constraint."""
        self._variables, self._values, self._duals = variables, dict(values), duals
        self._known_duals = 0

    def value(self, expression: Any) -> float:
        """The value here of a variable, of a follower's `dual(...)`, or of any expression in those."""
        if id(expression) not in self._values:
            self._add_duals()
        if id(expression) in self._values:
            return self._values[id(expression)]
        return pyo.value(replace_expressions(expression, self._values))

    def load(self) -> None:
        """Put these values into the model, where `pyo.value` reads them."""
        for variable in self._variables:
            variable.set_value(self._values[id(variable)], skip_validation=True)
        for follower, duals in self._duals.items():
            follower._load_duals(dict(duals))

    def _add_duals(self) -> None:
        """A follower makes the variable for a dual when it is first asked, which may be after the solve."""
        if (count := sum(len(follower._duals) for follower in self._duals)) != self._known_duals:
            self._known_duals = count
            for follower, duals in self._duals.items():
                self._values |= {id(dual): duals.get(row, 0.0) for row, dual in follower._duals.items()}
