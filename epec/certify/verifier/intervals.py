"""Evaluate and differentiate Pyomo expressions in midpoint-radius interval arithmetic.

    (a, r) + (b, s) = (a + b, r + s)          (a, r) · (b, s) = (ab, |a|s + |b|r + rs)

A variable's radius is the precision to which it is taken to be known. An expression's radius is then made of
its own terms at that point, and a bound or coefficient that plays no part there adds nothing to it.
"""

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as nodes

Interval = tuple[float, float]  # midpoint and radius
Slopes = dict[int, list[Interval]]  # by the id of a variable, the summands of a partial derivative

ZERO, ONE, UNDEFINED = (0.0, 0.0), (1.0, 0.0), (math.nan, 0.0)
ULPS = 4 * sys.float_info.epsilon

_UNDERFLOW = 600.0  # a slope as small as exp(−600) must still not pass for zero

# Each function, and its derivative.
_FUNCTIONS: dict[str, tuple[Callable[[float], float], Callable[[float], float]]] = {
    "abs": (abs, lambda x: math.copysign(1.0, x) if x else 0.0),
    "acos": (math.acos, lambda x: -1 / math.sqrt(1 - x * x)),
    "acosh": (math.acosh, lambda x: 1 / math.sqrt(x * x - 1)),
    "asin": (math.asin, lambda x: 1 / math.sqrt(1 - x * x)),
    "asinh": (math.asinh, lambda x: 1 / math.hypot(1, x)),
    "atan": (math.atan, lambda x: 1 / (1 + x * x)),
    "atanh": (math.atanh, lambda x: 1 / (1 - x * x)),
    "cos": (math.cos, lambda x: -math.sin(x)),
    "cosh": (math.cosh, math.sinh),
    "exp": (math.exp, lambda x: math.exp(max(x, -_UNDERFLOW))),
    "log": (math.log, lambda x: 1 / x),
    "log10": (math.log10, lambda x: 1 / (x * math.log(10))),
    "sin": (math.sin, math.cos),
    "sinh": (math.sinh, math.cosh),
    "sqrt": (math.sqrt, lambda x: 0.5 / math.sqrt(x)),
    "tan": (math.tan, lambda x: 1 + math.tan(x) ** 2),
    "tanh": (math.tanh, lambda x: math.cosh(min(abs(x), _UNDERFLOW / 2)) ** -2),
}


def number(value: float) -> Interval:
    """A whole number is exact, and any other has been rounded."""
    return value, ULPS * abs(value) if value % 1 > 0 else 0.0


def total(summands: Iterable[Interval]) -> Interval:
    midpoints, radii = zip(ZERO, *summands, strict=True)
    try:
        return math.fsum(midpoints), sum(radii)
    except (OverflowError, ValueError):
        return UNDEFINED


def product(first: Interval, second: Interval) -> Interval:
    (a, r), (b, s) = first, second
    radius = abs(a) * s + abs(b) * r + r * s
    return a * b, radius if radius < math.inf else 0.0


def difference(first: Interval, second: Interval) -> Interval:
    return first[0] - second[0], first[1] + second[1]


def _image(function: Callable[[float], float], argument: Interval) -> Interval:
    """The radius is that of the tamer side, so that a pole nearby excuses nothing."""

    def at(x: float) -> float:
        try:
            return function(x)
        except OverflowError:
            return math.inf if x > 0 else math.nan
        except (ValueError, ZeroDivisionError):
            return math.nan

    x, radius = argument
    value = at(x)
    changes = [change for end in (x - radius, x + radius) if (change := abs(at(end) - value)) < math.inf]
    return value, min(changes) + ULPS * abs(value) if changes else 0.0


def _power(base: Interval, exponent: float) -> Interval:
    return _image(lambda x: math.pow(x, exponent), base)


class IntervalEvaluator:
    """Expressions at one point. `variables` has an interval for the id of each one that is not fixed."""

    def __init__(self, variables: Mapping[int, Interval]) -> None:
        self._variables = variables

    def value(self, expression: Any) -> Interval:
        return self._forward(expression)[0][id(expression)]

    def add_slopes(self, slopes: Slopes, expression: Any, weight: Interval) -> Interval:
        """Add weight × the gradient, for the variables that `slopes` has, and give the value."""
        values, order = self._forward(expression)
        adjoints: Slopes = defaultdict(list, {id(expression): [weight]})
        for node in reversed(order):
            if id(node) in adjoints:
                adjoint = total(adjoints.pop(id(node)))
                for child, partial in _partials(node, values):
                    (slopes if id(child) in slopes else adjoints)[id(child)].append(product(adjoint, partial))
        if id(expression) in slopes:
            slopes[id(expression)].append(weight)
        return values[id(expression)]

    def _forward(self, expression: Any) -> tuple[dict[int, Interval], list[Any]]:
        """Each node's value, and the operations, each once and after its arguments."""
        values: dict[int, Interval] = {}
        order, stack, known = [], [(expression, False)], self._variables
        while stack:
            node, is_ready = stack.pop()
            if is_ready:
                values[id(node)] = _combined(node, [values[id(child)] for child in node.args])
                order.append(node)
            elif id(node) in known:
                values[id(node)] = known[id(node)]
            elif id(node) in values:
                continue
            elif type(node) is nodes.LinearExpression and (linear := self._linear(node)):
                values[id(node)] = linear
                order.append(node)
            elif _is_operation(node):
                stack += [(node, True), *((child, False) for child in node.args)]
            else:
                values[id(node)] = number(float(pyo.value(node)))
        return values, order

    def _linear(self, node: Any) -> Interval | None:
        """A large model is mostly sums of numbers times free variables. None for any other sum."""
        summands, known = [], self._variables
        for term in node.args:
            if type(term) is not nodes.MonomialTermExpression:
                return None
            coefficient, variable = term.args
            if type(coefficient) is not float or id(variable) not in known:
                return None
            x, radius = known[id(variable)]
            summands.append((coefficient * x, abs(coefficient) * (radius or number(coefficient * x)[1])))
        return total(summands)


def _is_operation(node: Any) -> bool:
    return type(node) not in pyo.native_types and node.is_expression_type() and node.is_potentially_variable()


def _combined(node: Any, arguments: list[Interval]) -> Interval:
    if isinstance(node, nodes.ProductExpression):
        return product(*arguments)
    if isinstance(node, nodes.SumExpression):
        return total(arguments)
    if isinstance(node, nodes.NegationExpression):
        return difference(ZERO, arguments[0])
    if isinstance(node, nodes.DivisionExpression):
        return product(arguments[0], _power(arguments[1], -1.0))
    if isinstance(node, nodes.PowExpression):
        base, exponent = arguments
        value, radius = _power(base, exponent[0])
        return value, radius + _image(lambda p: math.pow(base[0], p), exponent)[1]
    if node.is_named_expression_type():
        return arguments[0]
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
        return _image(_FUNCTIONS[node.getname()][0], arguments[0])
    if isinstance(node, nodes.Expr_ifExpression):
        return arguments[1] if arguments[0][0] else arguments[2]
    # The reader accepts any other operation only on fixed values.
    return number(float(pyo.value(node)))


def _partials(node: Any, values: Mapping[int, Interval]) -> Iterable[tuple[Any, Interval]]:
    """Each argument, with the node's derivative in it."""
    children = node.args
    if isinstance(node, nodes.SumExpression) or node.is_named_expression_type():
        if all(id(child) in values for child in children):
            return [(child, ONE) for child in children]
        return [(term.args[1], number(term.args[0])) for term in children]
    arguments = [values[id(child)] for child in children]
    if isinstance(node, nodes.ProductExpression):
        return zip(children, arguments[::-1], strict=True)
    if isinstance(node, nodes.NegationExpression):
        return [(children[0], (-1.0, 0.0))]
    if isinstance(node, nodes.DivisionExpression):
        inverse = _power(arguments[1], -1.0)
        return zip(children, (inverse, difference(ZERO, product(values[id(node)], inverse))), strict=True)
    if isinstance(node, nodes.PowExpression):
        base, exponent = arguments
        in_base = product(exponent, _power(base, exponent[0] - 1)) if exponent[0] else ZERO
        return zip(children, (in_base, product(values[id(node)], _image(math.log, base))), strict=True)
    if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
        return [(children[0], _image(_FUNCTIONS[node.getname()][1], arguments[0]))]
    if isinstance(node, nodes.Expr_ifExpression):
        return [(children[1] if arguments[0][0] else children[2], ONE)]
    return []
