"""Read Pyomo expressions and bounds into functions of numbered variables."""

import math
from typing import Any

from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression, ProductExpression, SumExpression
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from epec.errors import ModelError
from epec.reformulation.expressions import FUNCTIONS, UnsupportedError, pyomo_function, translate
from epec.reformulation.function import Function
from epec.reformulation.problem import System, describe

DATA_ERRORS = (ValueError, ArithmeticError, TypeError)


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
        try:
            lower, upper = interval(*variable.bounds)
        except DATA_ERRORS as error:
            raise undefined(("the bounds of", variable), error) from error
        number = self.system.add_variable(variable, lower, upper)
        if not variable.is_continuous():
            if not variable.is_integer():
                raise ModelError(
                    f"Variable {variable.name} has the domain {variable.domain}, which is neither an "
                    "interval nor a range of integers. Express it with integer variables."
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
            terms, rest = _split(expression)
            for term in terms:
                if len(term) == 2:
                    for j, weight in meaning[id(term[1])].items():
                        function.add_term((j,), term[0] * weight, symbols)
                elif len(term) == 1:
                    function.add_term((), float(term[0]), symbols)
                else:
                    for i, left in meaning[id(term[1])].items():
                        for j, right in meaning[id(term[2])].items():
                            function.add_term((i, j) if i < j else (j, i), term[0] * left * right, symbols)
            if rest is not None:
                function.add_rest(translate(rest, self._symbol, pyomo_function))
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
                f"and {', '.join(sorted(FUNCTIONS))}; express a choice "
                "with binary variables or complementarity."
            ) from None
        except DATA_ERRORS as error:
            raise undefined(origin, error) from error
        if not all(map(math.isfinite, function.terms.values())):
            raise ModelError(f"{describe(origin)} has a coefficient that is NaN or infinite. Check its data.")
        return function

    def _symbol(self, variable: Any) -> Any:
        parts = (weight * self.system.symbols[j] for j, weight in self._meaning[id(variable)].items())
        return sum(parts, 0.0)


def _split(expression: Any) -> tuple[list[tuple[Any, ...]], Any]:
    """Terms (coefficient, up to two free variables), and the nonlinear rest."""
    # A large model is mostly flat sums, which are read several times faster than Pyomo's general walker can.
    if type(expression) in (LinearExpression, SumExpression):
        terms = [_plain_term(summand) for summand in expression.args]
        if all(terms):
            return terms, None
    form = generate_standard_repn(expression, quadratic=True)
    terms = [(form.constant,), *zip(form.linear_coefs, form.linear_vars, strict=True)]
    terms += [(a, *pair) for a, pair in zip(form.quadratic_coefs, form.quadratic_vars, strict=True)]
    return terms, form.nonlinear_expr


def _plain_term(node: Any) -> tuple[Any, ...]:
    """Empty unless the node is a number times one or two free variables."""
    kind = type(node)
    if kind is MonomialTermExpression:
        coefficient, variable = term = node.args
        return term if type(coefficient) in (int, float) and not variable.fixed else ()
    if kind is VarData:
        return () if node.fixed else (1.0, node)
    if kind is ProductExpression:
        left, right = map(_plain_term, node.args)
        if len(left) == len(right) == 2:
            return left[0] * right[0], left[1], right[1]
    return ()


def interval(lower: Any, upper: Any) -> tuple[float, float]:
    """Evaluated bounds as floats, infinite where there is none."""
    lower, upper = -math.inf if lower is None else float(lower), math.inf if upper is None else float(upper)
    if math.isnan(lower) or math.isnan(upper):
        raise ValueError("a bound is NaN")
    return lower, upper


def undefined(origin: Any, error: Exception) -> ModelError:
    """Name the component whose data Pyomo cannot evaluate."""
    return ModelError(
        f"Cannot evaluate {describe(origin)}: {' '.join(str(error).split())}. "
        "Give every parameter and fixed variable in it a value at which it is defined."
    )
