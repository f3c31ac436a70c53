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
from epec.reformulation.function import Function
from epec.reformulation.problem import Problem
from epec.reformulation.reader import Reader


class Given:
    def __init__(self, problem: Problem, reader: Reader, follower: Follower) -> None:
        self._problem, self._name = problem, follower.name
        self._stand_ins: list[tuple[Any, Any]] = []
        self._meanings: dict[int, Function] = {}
        self._found: set[int] = set()
        for expression in members(follower.takes_as_given):
            if is_fixed(expression):
                continue
            origin = f"an expression that {follower.name!r} takes as given"
            # Pyomo merges these with other factors and signs.
            if isinstance(expression, MonomialTermExpression | NegationExpression):
                raise self._lost(expression)
            number, symbol = problem.add_variable(origin), pyo.Var()
            symbol.construct()
            reader.define(symbol, {number: 1.0})
            self._stand_ins.append((expression, symbol))
            self._meanings[number] = reader.read(expression, origin)

    def hidden(self, expression: Any) -> Any:
        """The expression with stand-ins."""
        if not self._stand_ins:
            return expression

        def before(_parent: Any, node: Any, _index: int) -> tuple[bool, Any]:
            for given, symbol in self._stand_ins:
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
        sums = [pair for pair in self._stand_ins if isinstance(pair[0], SumExpression)]
        for given, symbol in sorted(sums, key=lambda pair: -pair[0].nargs()):
            run, start = given.args, 0
            while (end := start + len(run)) <= len(written):
                if written[start] is run[0] and all(map(is_, written[start:end], run)):
                    self._found.add(id(given))
                    written[start:end] = terms[start:end] = [symbol]
                start += 1
        return terms

    def restore(self, first_row: int) -> None:
        """Put the expressions back into the rows from this one on."""
        for given, _ in self._stand_ins:
            if id(given) not in self._found:
                raise self._lost(given)
        rows = self._problem.rows
        for number, meaning in self._meanings.items():
            rows[first_row:] = [
                row.substituted(number, meaning, self._problem.symbols) for row in rows[first_row:]
            ]

    def _lost(self, expression: Any) -> ModelError:
        return ModelError(
            f"Follower {self._name!r} takes {str(expression)[:60]} as given, but that cannot be traced in "
            "its objective or constraints. Declare it as a pyo.Expression, and use that in both places."
        )
