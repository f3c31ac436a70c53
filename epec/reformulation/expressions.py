"""Rebuild Pyomo expressions in another algebra: polynomials, CasADi, SCIP, intervals, or Pyomo itself."""

from collections.abc import Callable
from functools import cache, partial, reduce
from operator import add, mul, neg, truediv
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import is_fixed

FUNCTIONS = frozenset(
    {"abs", "acos", "acosh", "asin", "asinh", "atan", "atanh", "cos", "cosh"}
    | {"exp", "log", "log10", "sin", "sinh", "sqrt", "tan", "tanh"}
)
Total = Callable[[list[Any]], Any]  # how an algebra adds up a list
SUM: Total = partial(reduce, add)


class UnsupportedError(Exception):
    """An operation that the target algebra lacks. The message is its name."""


class Translator:
    """`leaf` maps a free variable, and `apply` a named function of one argument. Constants become floats.

    A subexpression is translated once however often it is used: as a tree, a model may be far larger.
    """

    def __init__(
        self, leaf: Callable[[Any], Any], apply: Callable[[str, Any], Any], total: Total = SUM
    ) -> None:
        self._leaf, self._apply, self._total = leaf, apply, total
        self._known: dict[int, tuple[Any, Any]] = {}  # the node is kept, so that its id is not reused

    def __call__(self, expression: Any) -> Any:
        known, stack = self._known, [(expression, None)]
        while stack:
            node, arguments = stack.pop()
            if arguments is not None:
                found = self._combine(node, [known[id(argument)][1] for argument in arguments])
            elif id(node) in known:
                continue
            elif type(node) is float:
                found = node
            elif not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
                found = float(pyo.value(node))
            elif node.is_variable_type():
                found = float(pyo.value(node)) if node.fixed else self._leaf(node)
            else:
                stack.append((node, node.args))
                stack += [(argument, None) for argument in node.args if id(argument) not in known]
                continue
            known[id(node)] = (node, found)
        return known[id(expression)][1]

    def _combine(self, node: Any, arguments: list[Any]) -> Any:
        if operation := _operation(node.__class__):
            return operation(*arguments)
        if isinstance(node, nodes.SumExpression):
            return self._total(arguments) if arguments else 0.0
        if node.is_named_expression_type():
            return arguments[0]
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in FUNCTIONS:
            apply = pyomo_function if isinstance(arguments[0], float) else self._apply
            return apply(node.getname(), arguments[0])
        if isinstance(node, nodes.Expr_ifExpression) and isinstance(arguments[0], float):
            return arguments[1] if arguments[0] else arguments[2]
        if is_fixed(node):
            return float(pyo.value(node))
        relation = isinstance(node, nodes.RelationalExpression)
        raise UnsupportedError("a comparison of variables" if relation else node.getname())


def pyomo_function(name: str, argument: Any) -> Any:
    """The `apply` that keeps an expression in Pyomo."""
    return abs(argument) if name == "abs" else getattr(pyo, name)(argument)


def variables_in(expression: Any) -> list[Any]:
    found, seen, stack = [], set(), [expression]
    while stack:
        node = stack.pop()
        if type(node) not in (int, float) and id(node) not in seen:
            seen.add(id(node))
            if node.is_expression_type():
                stack += node.args
            elif node.is_variable_type():
                found.append(node)
    return found


_OPERATIONS: tuple[tuple[Any, Callable[..., Any]], ...] = (
    (nodes.ProductExpression, mul),
    (nodes.DivisionExpression, truediv),
    (nodes.PowExpression, pow),
    (nodes.NegationExpression, neg),
)


@cache
def _operation(kind: type) -> Callable[..., Any] | None:
    return next((operation for base, operation in _OPERATIONS if issubclass(kind, base)), None)
