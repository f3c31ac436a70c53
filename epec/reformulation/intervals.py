"""Interval arithmetic: the range of an operation, and the arguments for which it falls in a given range.

Results are not rounded outwards: that is left to the caller. An interval is empty if its ends cross.
"""

import math
import sys

from epec.reformulation.factorable import evaluate

Interval = tuple[float, float]
EVERYTHING: Interval = (-math.inf, math.inf)
NOTHING: Interval = (math.inf, -math.inf)
_LARGEST_EXPONENT = math.log(sys.float_info.max)


def meet(a: Interval, b: Interval) -> Interval:
    return max(a[0], b[0]), min(a[1], b[1])


def hull(*parts: Interval) -> Interval:
    kept = [part for part in parts if part[0] <= part[1]] or [NOTHING]
    return min(low for low, _ in kept), max(high for _, high in kept)


def negated(x: Interval) -> Interval:
    return -x[1], -x[0]


def times(a: Interval, b: Interval) -> Interval:
    ends = [x * y if x and y else 0.0 for x in a for y in b]
    return min(ends), max(ends)


def quotient(a: Interval, b: Interval) -> Interval:
    """The x for which x · b meets a."""
    if b[0] <= 0 <= b[1] and (a[0] <= 0 <= a[1] or b[0] == b[1]):
        return EVERYTHING
    return times(a, power(b, -1.0))


def power(x: Interval, p: float) -> Interval:
    """Over the part of x on which the power is defined."""
    if p == 1:
        return x
    right = _positive_power(x, p)
    if p % 1:
        return right
    left = _positive_power(negated(x), p)
    return hull(right, negated(left) if p % 2 else left)


def root(y: Interval, p: float, x: Interval) -> Interval:
    """The part of x whose power lies in y."""
    if p == 1:
        return meet(x, y)
    right = meet(x, _positive_power(y, 1 / p))
    if p % 1:
        return right
    return hull(right, meet(x, negated(_positive_power(negated(y) if p % 2 else y, 1 / p))))


def _positive_power(x: Interval, p: float) -> Interval:
    if x[1] < 0 or (p < 0 and x[1] == 0 and x[0] < 0):
        return NOTHING
    ends = [_raised(max(end, 0.0), p) for end in x]
    return min(*ends, sys.float_info.max), max(*ends, sys.float_info.min if x[1] else 0.0)


def _raised(base: float, p: float) -> float:
    try:
        return float(base**p)
    except (OverflowError, ZeroDivisionError):
        return math.inf


def _exp(x: float) -> float:
    return math.exp(x) if x < _LARGEST_EXPONENT else math.inf


def _log(x: float) -> float:
    return math.log(x) if x > 0 else -math.inf


def image(name: str, x: Interval) -> Interval:
    low, high = x
    if name == "exp":
        return min(_exp(low), sys.float_info.max), _exp(high)
    if name in ("log", "xlogx") and high < 0:
        return NOTHING
    if name == "log":
        return _log(low), _log(max(high, sys.float_info.min))
    if name == "xlogx":
        ends = [evaluate(name, max(end, 0.0)) for end in x]
        return -1 / math.e if low < 1 / math.e < high else min(ends), max(ends)
    if name in ("identity", "logistic", "softplus", "tanh"):
        return evaluate(name, low), evaluate(name, high)
    if name == "abs":
        return max(low, -high, 0.0), max(-low, high)
    if name in ("sin", "cos"):
        return _wave(name, low, high)
    return EVERYTHING


def _wave(name: str, low: float, high: float) -> Interval:
    if not high - low < math.tau:
        return -1.0, 1.0
    crest, ends = math.pi / 2 if name == "sin" else 0.0, (evaluate(name, low), evaluate(name, high))
    return (
        -1.0 if (crest + math.pi - low) % math.tau <= high - low else min(ends),
        1.0 if (crest - low) % math.tau <= high - low else max(ends),
    )


def preimage(name: str, y: Interval, x: Interval) -> Interval:
    """An interval that holds the part of x whose image lies in y."""
    low, high = y[0], max(y[1], sys.float_info.min)  # which may have underflowed
    if name == "identity":
        return y
    if name == "exp":
        return _log(low), _log(high)
    if name == "log":
        return image("exp", y)
    if name == "logistic":
        return _log(low) - _log(1 - low) if low < 1 else -math.inf, _log(high) - _log(1 - high)
    if name == "softplus":
        return low + _log(-math.expm1(-max(low, 0.0))), high + _log(-math.expm1(-high))
    if name == "abs":
        return hull(meet(x, y), meet(x, negated(y)))
    if name == "xlogx":
        return 0.0, max(high, math.e)
    return EVERYTHING
