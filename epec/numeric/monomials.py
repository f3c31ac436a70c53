"""Dimensional analysis: the magnitudes a · Π z_j^p_j that a nonlinear expression is made of."""

from __future__ import annotations

import math
from itertools import product
from typing import Any

import numpy as np

from epec.reformulation.function import translator

_MOST_MONOMIALS = 16
_MOST_FACTORS = 4

Monomial = tuple[float, dict[int, float]]  # a, and the powers by variable


def monomials(rests: dict[int, Any]) -> tuple[list[tuple[int, Monomial]], list[Monomial]]:
    """The monomials of each row, with its number; and those that should be of order one, as in exp(·)."""
    arguments: list[Monomial] = []

    def apply(name: str, argument: _Monomials) -> _Monomials:
        if name in ("abs", "sqrt"):
            return argument if name == "abs" else argument**0.5
        # A logarithm has a scale only where a constant stands beside the variable.
        size = sum(a for a, powers in argument.parts if not powers) if name.startswith("log") else 1.0
        arguments.extend((a / size, powers) for a, powers in argument.parts if powers and size)
        return _Monomials.lift(1.0)

    analyse = translator(lambda j: _Monomials([(1.0, {j: 1.0})]), apply)
    parts = [(row, part) for row, rest in rests.items() for part in _Monomials.lift(analyse(rest)).parts]
    return parts, [(a, powers) for a, powers in arguments if 0 < a < math.inf]


class _Monomials:
    """An algebra for a `Translator`, which keeps only the sizes and powers of an expression's terms."""

    def __init__(self, parts: list[Monomial]) -> None:
        self.parts = [part for part in parts if 0 < part[0] < math.inf][:_MOST_MONOMIALS]

    @classmethod
    def lift(cls, value: _Monomials | float) -> _Monomials:
        return value if isinstance(value, _Monomials) else cls([(abs(value), {})])

    def __add__(self, other: _Monomials | float) -> _Monomials:
        return _Monomials(self.parts + self.lift(other).parts)

    def __mul__(self, other: _Monomials | float) -> _Monomials:
        pairs = product(self.parts[:_MOST_FACTORS], self.lift(other).parts[:_MOST_FACTORS])
        parts = [(a * b, {j: p.get(j, 0.0) + q.get(j, 0.0) for j in p | q}) for (a, p), (b, q) in pairs]
        return _Monomials(parts)

    def __pow__(self, power: _Monomials | float) -> _Monomials:
        if isinstance(power, _Monomials):
            return self.lift(1.0)
        with np.errstate(over="ignore"):
            parts = [(float(np.power(a, power)), {j: power * p[j] for j in p}) for a, p in self.parts]
            return _Monomials(parts)

    def __truediv__(self, other: _Monomials | float) -> _Monomials:
        return self * self.lift(other) ** -1.0

    def __rtruediv__(self, other: float) -> _Monomials:
        return self**-1.0 * other

    def __rpow__(self, base: float) -> _Monomials:
        return self.lift(1.0)

    def __neg__(self) -> _Monomials:
        return self

    __radd__ = __add__
    __rmul__ = __mul__
