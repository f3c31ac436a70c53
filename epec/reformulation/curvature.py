"""The range and the curvature of an expression over a box, by the rules of disciplined convex programming."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, replace

from epec.reformulation import intervals
from epec.reformulation.function import Function, translator

Box = Mapping[int, tuple[float, float]]


@dataclass(frozen=True)
class Shape:
    """What is proved of an expression in the follower's own variables, the others being parameters."""

    low: float = -math.inf
    high: float = math.inf
    constant: bool = False
    convex: bool = False
    concave: bool = False
    smooth: bool = True  # no infinite slope or hidden constraint at the edge of its domain
    powers: Mapping[int, float] | None = None  # if it is a constant times powers of positive variables
    log_convex: bool = False  # such as a sum of exponentials of convex functions

    def __add__(self, term: Shape | float) -> Shape:
        other = _lift(term)
        return Shape(
            self.low + other.low,
            self.high + other.high,
            self.constant and other.constant,
            self.convex and other.convex,
            self.concave and other.concave,
            self.smooth and other.smooth,
            log_convex=self._has_convex_log() and other._has_convex_log(),
        )

    def __neg__(self) -> Shape:
        return replace(
            self, low=-self.high, high=-self.low, convex=self.concave, concave=self.convex, log_convex=False
        )

    def __mul__(self, factor: Shape | float) -> Shape:
        other = _lift(factor)
        if self.constant and not other.constant:
            return other * self
        ends = intervals.times((self.low, self.high), (other.low, other.high))
        affine, rising, falling = self.convex and self.concave, other.low >= 0, other.high <= 0
        product = Shape(
            *ends,
            self.constant and other.constant,
            other.constant and (affine or (self.convex and rising) or (self.concave and falling)),
            other.constant and (affine or (self.concave and rising) or (self.convex and falling)),
            self.smooth and other.smooth,
            log_convex=self._has_convex_log() and other._has_convex_log(),
        )
        if self.powers is None or (theirs := {} if other.constant else other.powers) is None:
            return product
        powers = {j: self.powers.get(j, 0) + theirs.get(j, 0) for j in {*self.powers, *theirs}}
        return product._as_monomial(powers)

    def __pow__(self, power: Shape | float) -> Shape:
        if isinstance(power, Shape):
            if self.low > 0:
                return _apply("exp", _apply("log", self) * power)
            return _unknown(self + power, smooth=False)
        if power in (0, 1):
            return self if power else _lift(1.0)
        whole, even = power == round(power), power % 2 == 0
        if self.low < 0 and whole:
            if self.high <= 0:
                return (-self) ** power if even else -((-self) ** power)
            if power < 0:  # a pole splits the domain, whatever the Hessian on each side
                return _unknown(self, smooth=False)
            ends = (_power(self.low, power), _power(self.high, power))
            convex = self.constant or (even and self.convex and self.concave)
            return Shape(
                0.0 if even else ends[0], max(ends), self.constant, convex, self.constant, self.smooth
            )
        shape = self._through(
            lambda x: _power(max(x, 0.0), power), rising=power > 0, convex=not 0 < power < 1
        )
        if self.low > 0 and shape.high < sys.float_info.min:  # it has underflowed
            shape = replace(shape, low=0.0, high=sys.float_info.min)
        if self.powers is not None and self.low > 0:
            return shape._as_monomial({j: a * power for j, a in self.powers.items()})
        if self.constant or self.low > 0 or (self.low == 0 and power > 1):
            return shape
        # Where the base may be negative, the domain is a constraint, convex only if the base is concave.
        # So is the domain of a negative power, which a pole could otherwise split.
        smooth = shape.smooth and power < 0 and self.concave
        return replace(shape, convex=shape.convex and self.concave, smooth=smooth)

    def __truediv__(self, divisor: Shape | float) -> Shape:
        return self * _lift(divisor) ** -1.0

    def __rtruediv__(self, dividend: float) -> Shape:
        return self**-1.0 * dividend

    def __rpow__(self, base: float) -> Shape:
        return _lift(base) ** self

    __radd__ = __add__
    __rmul__ = __mul__

    def _has_convex_log(self) -> bool:
        return self.log_convex or (self.constant and self.low >= 0)

    def _through(self, function: Callable[[float], float], *, rising: bool, convex: bool) -> Shape:
        """Composed with a monotone function that is convex, or else concave."""
        ends = sorted((function(self.low), function(self.high)))
        kept = self.convex if rising == convex else self.concave
        is_convex, is_concave = self.constant or (convex and kept), self.constant or (not convex and kept)
        return Shape(ends[0], ends[1], self.constant, is_convex, is_concave, self.smooth)

    def _as_monomial(self, powers: Mapping[int, float]) -> Shape:
        """Isoelastic revenue and Cobb-Douglas functions, whose curvature follows from the exponents."""
        rising, degree = sum(a > 0 for a in powers.values()), sum(powers.values())
        concave = min(powers.values()) >= 0 and degree <= 1
        convex = rising == 0 or (rising == 1 and degree >= 1)
        positive, negative = self.low >= 0, self.high <= 0
        return replace(
            self,
            convex=self.convex or (convex and positive) or (concave and negative),
            concave=self.concave or (concave and positive) or (convex and negative),
            powers=powers,
        )


def shape_of(function: Function, own: Container[int], box: Box) -> Shape:
    def variable(j: int) -> Shape:
        powers = {j: 1.0} if j in own and box[j][0] > 0 else None
        return Shape(*box[j], constant=j not in own, convex=True, concave=True, powers=powers)

    total = _lift(0.0)
    for key, coefficient in function.terms.items():
        if len(key) == 2 and key[0] == key[1]:
            total += variable(key[0]) ** 2.0 * coefficient
        else:
            total += math.prod(map(variable, key), start=_lift(coefficient))
    return total if function.rest is None else total + translator(variable, _apply)(function.rest)


def _lift(value: Shape | float) -> Shape:
    return value if isinstance(value, Shape) else Shape(value, value, True, True, True)


def _unknown(argument: Shape, *, smooth: bool = True) -> Shape:
    constant = argument.constant
    smooth = constant or (smooth and argument.smooth)
    return Shape(constant=constant, convex=constant, concave=constant, smooth=smooth)


def _power(base: float, power: float) -> float:
    try:
        return float(base**power)
    except (OverflowError, ZeroDivisionError):
        return -math.inf if base < 0 and power % 2 else math.inf


def _apply(name: str, argument: Shape) -> Shape:
    if name == "exp":
        low, high = intervals.image(name, (argument.low, argument.high))
        shape = argument._through(float, rising=True, convex=True)
        return replace(shape, low=low, high=max(high, sys.float_info.min), log_convex=argument.convex)
    if name in ("log", "log10"):
        logarithm = getattr(math, name)
        shape = argument._through(lambda x: logarithm(x) if x > 0 else -math.inf, rising=True, convex=False)
        # The domain is in one piece if the argument is concave or positive.
        smooth = shape.smooth and (argument.concave or argument.low > 0)
        return replace(shape, smooth=smooth, convex=shape.convex or argument.log_convex)
    if name == "sqrt":
        return argument**0.5
    if name in ("sinh", "cosh"):
        rising, falling = _apply("exp", argument), _apply("exp", -argument)
        return (rising + (falling if name == "cosh" else -falling)) * 0.5
    if name == "tanh" and (argument.low >= 0 or argument.high <= 0):
        return argument._through(math.tanh, rising=True, convex=argument.high <= 0)
    if name in ("sin", "cos", "tanh"):
        low, high = intervals.image(name, (argument.low, argument.high))
        return replace(_unknown(argument), low=low, high=high)
    if name == "abs":
        if argument.low > 0 or argument.high < 0:
            return argument if argument.low > 0 else -argument
        return replace(_unknown(argument, smooth=False), low=0.0)
    return _unknown(argument, smooth=name not in ("acos", "acosh", "asin", "atanh", "tan"))
