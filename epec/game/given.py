"""Expressions that a follower takes as given.

Each is replaced by a stand-in variable while the follower's problem is differentiated and its convexity
judged, and is put back afterwards.
"""

from operator import is_
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import MonomialTermExpression, NegationExpression, SumExpression
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from epec.errors import ModelError
from epec.game import Follower, members


class StandIns:
    """`pairs` holds each expression with the variable that stands for it."""

    def __init__(self, follower: Follower) -> None:
        self._name = follower.name
        self.pairs: list[tuple[Any, Any]] = []
        self._found: set[int] = set()
        for expression in members(follower.takes_as_given):
            if is_fixed(expression):
                continue
            # Pyomo merges these with other factors and signs.
            if isinstance(expression, MonomialTermExpression | NegationExpression):
                raise self._lost(expression)
            symbol = pyo.Var()
            symbol.construct()
            self.pairs.append((expression, symbol))

    def hidden(self, expression: Any) -> Any:
        """The expression with stand-ins."""
        if not self.pairs:
            return expression

        def before(_parent: Any, node: Any, _index: int) -> tuple[bool, Any]:
            for given, symbol in self.pairs:
                if node is given:
                    self._found.add(id(given))
                    return False, symbol
            descend = (
                hasattr(node, "is_expression_type")
                and node.is_expression_type()
                and node.is_potentially_variable()
            )
            return descend, None if descend else node

        def after(node: Any, arguments: list[Any]) -> Any:
            if node.is_named_expression_type():
                return arguments[0]
            if not isinstance(node, SumExpression):
                return node.create_node_with_local_data(tuple(arguments))
            return sum(self._with_sums_hidden(list(node.args), list(arguments)))

        visitor = StreamBasedExpressionVisitor(
            initializeWalker=lambda root: before(None, root, 0), beforeChild=before, exitNode=after
        )
        return visitor.walk_expression(expression)

    def _with_sums_hidden(self, written: list[Any], terms: list[Any]) -> list[Any]:
        """Pyomo flattens a sum within a sum, but keeps its terms, in a run."""
        sums = [pair for pair in self.pairs if isinstance(pair[0], SumExpression)]
        for given, symbol in sorted(sums, key=lambda pair: -pair[0].nargs()):
            run, start = given.args, 0
            while (end := start + len(run)) <= len(written):
                if written[start] is run[0] and all(map(is_, written[start:end], run)):
                    self._found.add(id(given))
                    written[start:end] = terms[start:end] = [symbol]
                start += 1
        return terms

    def require_found(self) -> None:
        for given, _ in self.pairs:
            if id(given) not in self._found:
                raise self._lost(given)

    def _lost(self, expression: Any) -> ModelError:
        return ModelError(
            f"Follower {self._name!r} takes {str(expression)[:60]} as given, but that cannot be traced in "
            "its objective or constraints. Declare it as a pyo.Expression, and use that in both places."
        )
