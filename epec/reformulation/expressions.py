"""Rebuild a Pyomo expression in another algebra: CasADi, SCIP, intervals, or Pyomo itself."""

from collections.abc import Callable
from functools import reduce
from operator import add, mul, neg, truediv
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

FUNCTIONS = frozenset(
    {"abs", "acos", "acosh", "asin", "asinh", "atan", "atanh", "cos", "cosh"}
    | {"exp", "log", "log10", "sin", "sinh", "sqrt", "tan", "tanh"}
)


class UnsupportedError(Exception):
    """An operation that the target algebra lacks. The message is its name."""


def translate(expression: Any, leaf: Callable[[Any], Any], apply: Callable[[str, Any], Any]) -> Any:
    """`leaf` maps a free variable, and `apply` a named function of one argument. Constants become floats."""

    def before(_parent: Any, child: Any, _index: int) -> tuple[bool, Any]:
        if isinstance(child, int | float):
            return False, float(child)
        if not child.is_potentially_variable():
            return False, float(pyo.value(child))
        if child.is_variable_type():
            return False, float(pyo.value(child)) if child.fixed else leaf(child)
        return True, None

    def after(node: Any, arguments: list[Any]) -> Any:
        if node.is_named_expression_type():
            return arguments[0]
        if isinstance(node, nodes.SumExpression):
            return reduce(add, arguments) if arguments else 0.0
        for kind, operation in _OPERATIONS:
            if isinstance(node, kind):
                return operation(*arguments)
        if is_fixed(node):
            return float(pyo.value(node))
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in FUNCTIONS:
            if isinstance(arguments[0], float):
                return float(pyomo_function(node.getname(), arguments[0]))
            return apply(node.getname(), arguments[0])
        raise UnsupportedError(node.getname())

    visitor = StreamBasedExpressionVisitor(
        initializeWalker=lambda root: before(None, root, 0), beforeChild=before, exitNode=after
    )
    return visitor.walk_expression(expression)


def pyomo_function(name: str, argument: Any) -> Any:
    """The `apply` that keeps an expression in Pyomo."""
    return abs(argument) if name == "abs" else getattr(pyo, name)(argument)


_OPERATIONS: tuple[tuple[Any, Callable[..., Any]], ...] = (
    (nodes.ProductExpression, mul),
    (nodes.DivisionExpression, truediv),
    (nodes.PowExpression, pow),
    (nodes.NegationExpression, neg),
)
