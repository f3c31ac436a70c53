"""Read Pyomo expressions and bounds into functions of numbered variables."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from epec.errors import ModelError
from epec.reformulate.expressions import FUNCTIONS, UnsupportedError, pyomo_function, translate
from epec.reformulate.function import Function
from epec.reformulate.problem import System, describe


class Reader:
    """Knows what each Pyomo variable stands for: a numbered variable, or a sum of multipliers."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._meaning: dict[int, dict[int, float]] = {}
        self._owner: dict[int, str] = {}

    def claim(self, variable: Any, owner: str) -> int | None:
        """Number an owner's variable. None if it is fixed, or listed again."""
        if variable.fixed or self._owner.get(id(variable)) == owner:
            return None
        if id(variable) in self._owner:
            raise ModelError(
                f"Variable {variable.name} has two owners, {self._owner[id(variable)]} and {owner}. "
                "List it under the one who chooses it; the other may still use it in expressions."
            )
        with evaluating(("the bounds of", variable)):
            lower, upper = interval(*variable.bounds)
        number = self.system.add_variable(variable, lower, upper)
        if not variable.is_continuous():
            if not variable.is_integer():
                raise ModelError(
                    f"Variable {variable.name} has the domain {variable.domain}, which is neither an interval "
                    "nor a range of integers. Express it with integer variables."
                )
            self.system.integer.add(number)
        self._owner[id(variable)] = owner
        self._meaning[id(variable)] = {number: 1.0}
        return number

    def define(self, variable: Any, combination: dict[int, float]) -> None:
        self._meaning[id(variable)] = combination

    def read(self, expression: Any, origin: Any) -> Function:
        """The expression with its parameters and fixed variables at their present values."""
        function, symbols, meaning = Function(), self.system.symbols, self._meaning
        try:
            with evaluating(origin):
                form = generate_standard_repn(expression, quadratic=True)
                function.add_term((), float(form.constant), symbols)
                for variable, a in zip(form.linear_vars, form.linear_coefs, strict=True):
                    for j, weight in meaning[id(variable)].items():
                        function.add_term((j,), a * weight, symbols)
                for (first, second), a in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
                    for i, left in meaning[id(first)].items():
                        for j, right in meaning[id(second)].items():
                            function.add_term((min(i, j), max(i, j)), a * left * right, symbols)
                if form.nonlinear_expr is not None:
                    function.add_rest(translate(form.nonlinear_expr, self._symbol, pyomo_function))
        except KeyError:
            stray = next(
                v for v in identify_variables(expression, include_fixed=False) if id(v) not in meaning
            )
            raise ModelError(
                f"Variable {stray.name} appears in {describe(origin)} but has no owner. "
                "List it in one player's variables, or fix it."
            ) from None
        except UnsupportedError as error:
            raise ModelError(
                f"{describe(origin)} uses {error}, which cannot be handled soundly. Use arithmetic, powers "
                f"and {', '.join(sorted(FUNCTIONS))}; express a choice with binary variables or complementarity."
            ) from None
        if not all(map(math.isfinite, function.terms.values())):
            raise ModelError(f"{describe(origin)} has a coefficient that is NaN or infinite. Check its data.")
        return function

    def _symbol(self, variable: Any) -> Any:
        parts = (weight * self.system.symbols[j] for j, weight in self._meaning[id(variable)].items())
        return sum(parts, 0.0)


def interval(lower: Any, upper: Any) -> tuple[float, float]:
    """Bounds as floats, infinite where there is none."""
    bounds = (
        -math.inf if lower is None else float(pyo.value(lower)),
        math.inf if upper is None else float(pyo.value(upper)),
    )
    if any(map(math.isnan, bounds)):
        raise ValueError("a bound is NaN")
    return bounds


@contextmanager
def evaluating(origin: Any) -> Iterator[None]:
    """Name the component when Pyomo cannot evaluate its data."""
    try:
        yield
    except ModelError:
        raise
    except (ValueError, ArithmeticError, TypeError) as error:
        raise ModelError(
            f"Cannot evaluate {describe(origin)}: {' '.join(str(error).split())}. "
            "Give every parameter and fixed variable in it a value at which it is defined."
        ) from error
