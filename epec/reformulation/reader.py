"""Read Pyomo expressions and bounds into functions of numbered variables."""

import math
from typing import Any

from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression, ProductExpression, SumExpression
from pyomo.core.expr.visitor import identify_variables

from epec.errors import ModelError
from epec.reformulation.expansion import Expansion
from epec.reformulation.expressions import FUNCTIONS, Translator, UnsupportedError
from epec.reformulation.function import Function, Monomial
from epec.reformulation.problem import Problem, describe

DATA_ERRORS = (ValueError, ArithmeticError, TypeError)


class Reader:
    """Knows what each Pyomo variable stands for: a numbered variable, or a sum of multipliers.

    An offset goes in before anything is multiplied out, so that (x − 1e8)² loses no digits.
    """

    def __init__(self, system: Problem) -> None:
        self.system = system
        self._meaning: dict[int, dict[int, float]] = {}
        self._owner: dict[int, str] = {}
        self._expand = Translator(self._leaf, Expansion.apply, Expansion.total)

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
        offset = self.system.offsets.get(len(self.system.lower), 0.0)
        number = self.system.add_variable(variable, lower - offset, upper - offset)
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
        try:
            function = self._flat_sum(expression) or self._function(self._expand(expression))
        except KeyError:
            stray = next(
                v for v in identify_variables(expression, include_fixed=False) if id(v) not in self._meaning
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

    def _flat_sum(self, expression: Any) -> Function | None:
        """A large model is mostly sums of plain terms, which can be read several times faster."""
        if self.system.offsets or type(expression) not in (LinearExpression, SumExpression):
            return None
        function, symbols, meaning = Function(), self.system.symbols, self._meaning
        for summand in expression.args:
            if not (term := _plain_term(summand)):
                return None
            for i, weight in meaning[id(term[1])].items():
                if len(term) == 2:
                    function.add_term((i,), term[0] * weight, symbols)
                    continue
                for j, other in meaning[id(term[2])].items():
                    function.add_term((i, j) if i < j else (j, i), term[0] * weight * other, symbols)
        return function

    def _leaf(self, variable: Any) -> Expansion | float:
        terms: dict[Monomial, float] = {(j,): weight for j, weight in self._meaning[id(variable)].items()}
        if offset := sum(self.system.offsets.get(j, 0.0) for j in self._meaning[id(variable)]):
            terms[()] = offset
        return Expansion(Function(terms), self.system.symbols) if terms else 0.0

    @staticmethod
    def _function(found: Expansion | float) -> Function:
        return (
            found.function.shifted(0.0)
            if isinstance(found, Expansion)
            else Function({(): float(found)} if found else {})
        )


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
