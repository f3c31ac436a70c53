"""The algebra in which expressions are read: expand up to degree two, and leave the rest as written."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from epec.reformulation.expressions import pyomo_function
from epec.reformulation.function import Function, Symbols


class Expansion:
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
        return parts[0]._of(
            function, (lambda: sum((part._expression for part in parts), constant)) if squared else None
        )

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
        return self._of(
            function, (lambda: self._expression**2) if factor.function.terms == self.function.terms else None
        )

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
