"""Read Pyomo expressions and bounds into functions of numbered variables."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression, ProductExpression, SumExpression
from pyomo.core.expr.visitor import identify_variables

from epec.errors import ModelError
from epec.reformulation.expressions import FUNCTIONS, Translator, UnsupportedError, pyomo_function
from epec.reformulation.function import Function, Monomial, Symbols
from epec.reformulation.problem import KktGame, describe

DATA_ERRORS = (ValueError, ArithmeticError, TypeError)


class Reader:
    """Knows what each Pyomo variable stands for: a numbered variable, or a sum of multipliers.

    An offset goes in before anything is multiplied out, so that (x − 1e8)² loses no digits.
    """

    def __init__(self, system: KktGame) -> None:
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
            variables = identify_variables(expression, include_fixed=False)
            stray = next(variable for variable in variables if id(variable) not in self._meaning)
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
        if isinstance(found, Expansion):
            return found.function.shifted(0.0)
        return Function({(): float(found)} if found else {})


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


class Expansion:
    """The algebra in which expressions are read: it expands up to degree two, and keeps the rest."""

    def __init__(self, function: Function, symbols: Symbols) -> None:
        self.function, self._symbols = function, symbols
        # A square that ends up inside a rest must stay a square, or its sign and curvature are hidden.
        self._as_written: Callable[[], Any] | None = None

    @cached_property
    def _expression(self) -> Any:
        return self._as_written() if self._as_written else self.function.expression(self._symbols)

    @cached_property
    def _degree(self) -> int:
        return 3 if self.function.rest is not None else max(map(len, self.function.terms), default=0)

    @staticmethod
    def total(summands: list[Expansion | float]) -> Expansion | float:
        parts = [summand for summand in summands if isinstance(summand, Expansion)]
        constant = _finite(sum(summand for summand in summands if not isinstance(summand, Expansion)))
        if not parts:
            return float(constant)
        function, symbols = Function(), parts[0]._symbols
        function.add_term((), constant, symbols)
        for part in parts:
            function.add(part.function, 1.0, symbols)
        squared = any(part._as_written for part in parts)
        as_written = (lambda: sum((part._expression for part in parts), constant)) if squared else None
        return parts[0]._of(function, as_written)

    @staticmethod
    def apply(name: str, argument: Expansion) -> Expansion | float:
        return argument._rest(pyomo_function(name, argument._expression))

    def _of(self, function: Function, as_written: Callable[[], Any] | None = None) -> Expansion | float:
        if function.rest is None and not any(function.terms):
            return float(function.terms.get((), 0.0))
        found = Expansion(function, self._symbols)
        found._as_written = as_written
        return found

    def _rest(self, expression: Any, *others: Expansion) -> Expansion | float:
        function = Function(has_absorbed=any(part.function.has_absorbed for part in (self, *others)))
        function.add_rest(expression)
        return self._of(function)

    def __neg__(self) -> Expansion | float:
        return self * -1.0

    def __mul__(self, factor: Expansion | float) -> Expansion | float:
        if not isinstance(factor, Expansion):
            as_written = (lambda: factor * self._expression) if self._as_written else None
            return self._of(self.function.shifted(0.0, _finite(factor)), as_written) if factor else 0.0
        if self._degree + factor._degree > 2:
            return self._rest(self._expression * factor._expression, factor)
        function = Function(has_absorbed=self.function.has_absorbed)
        for key, coefficient in self.function.terms.items():
            function.add(factor.function, coefficient, self._symbols, key)
        is_square = factor.function.terms == self.function.terms
        return self._of(function, (lambda: self._expression**2) if is_square else None)

    def __truediv__(self, divisor: Expansion | float) -> Expansion | float:
        if isinstance(divisor, Expansion):
            return self._rest(self._expression / divisor._expression, divisor)
        return self * (1 / divisor)

    def __pow__(self, power: Expansion | float) -> Expansion | float:
        if isinstance(power, Expansion):
            return self._rest(self._expression**power._expression, power)
        if power == 2 and self._degree == 1:
            return self * self
        return self if power == 1 else self._rest(self._expression ** _finite(power))

    def __rtruediv__(self, dividend: float) -> Expansion | float:
        return self._rest(_finite(dividend) / self._expression)

    def __rpow__(self, base: float) -> Expansion | float:
        return self._rest(_finite(base) ** self._expression)

    __rmul__ = __mul__


def _finite(number: float) -> float:
    """Checked on the way in, since a number inside a rest is not looked at again."""
    if not math.isfinite(number):
        raise ValueError("a coefficient is NaN or infinite")
    return number
