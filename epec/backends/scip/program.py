"""A problem in factorable form, and its changes of variables."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from epec import tolerances
from epec.numeric.arrays import Floats
from epec.reformulation.factorable import Atom, Factors, Graph, Node, Sum, evaluate, nodes_of, rebuild
from epec.reformulation.function import Function, translator
from epec.reformulation.intervals import Interval
from epec.reformulation.logistic import with_logistics
from epec.reformulation.problem import Conditions, System

_MODEST = 1e4  # a factor further from one is taken out of its logarithm


@dataclass
class FactorableProgram:
    """Minimise `objective` subject to equations = 0, inequalities ≥ 0 and, for each pair, 0 ≤ a ⊥ b ≥ 0."""

    graph: Graph
    bounds: dict[int, Interval]
    integer: set[int]
    start: dict[int, float]
    objective: Sum
    equations: list[Sum] = field(default_factory=list)
    inequalities: list[Sum] = field(default_factory=list)
    pairs: list[tuple[Sum, Sum]] = field(default_factory=list)

    @property
    def sides(self) -> list[Sum]:
        return [side for pair in self.pairs for side in pair]

    @property
    def sums(self) -> list[Sum]:
        return [self.objective, *self.equations, *self.inequalities, *self.sides]

    def copy(self) -> FactorableProgram:
        parts = ("bounds", "integer", "start", "equations", "inequalities", "pairs")
        return replace(self, **{name: getattr(self, name).copy() for name in parts})

    def add_variable(self, bounds: Interval, start: float, *, integer: bool = False) -> Sum:
        """A new variable. Its number is negative, and so no variable's of the system."""
        index = -1 - len(self.bounds)
        self.bounds[index], self.start[index] = bounds, start
        if integer:
            self.integer.add(index)
        return self.graph.variable(index)

    def at_start(self, expression: Sum) -> float:
        """The expression's value at the starting point, or NaN where it is undefined."""
        try:
            return float(rebuild(expression, self.start.__getitem__, evaluate, power=math.pow))
        except (ArithmeticError, ValueError):
            return math.nan

    def rewritten(
        self,
        change: Callable[[Atom, Factors], Sum | None] = lambda *_: None,
        term: Callable[[Atom, float, Factors], Sum | None] = lambda *_: None,
    ) -> FactorableProgram:
        """The program with atoms replaced. Where a callback gives None, nothing changes.

        `change` says what replaces an atom, and `term` what replaces a multiple of one. Both get the atom's
        factors as already rewritten.
        """
        graph = self.graph
        made: dict[Node, Sum] = {}

        def factors(atom: Atom) -> Factors:
            return [(made[base], power) for base, power in atom.factors]

        for node in nodes_of(self.sums):
            if isinstance(node, Sum):
                parts = (term(atom, a, factors(atom)) or made[atom] * a for atom, a in node.terms.items())
                made[node] = graph.total([node.constant, *parts])
            elif found := change(node, factors(node)):
                made[node] = found
            elif node.name == "variable":
                made[node] = graph.variable(node.index)
            elif node.name == "product":
                made[node] = graph.product(factors(node))
            else:
                made[node] = _apply(node.name, made[node.argument])
        return replace(
            self.copy(),
            objective=made[self.objective],
            equations=[made[row] for row in self.equations],
            inequalities=[made[row] for row in self.inequalities],
            pairs=[(made[left], made[right]) for left, right in self.pairs],
        )

    def substituted(self, meanings: dict[int, Sum]) -> FactorableProgram:
        """The program with expressions in place of variables. The caller mends the bounds and the start."""

        def change(atom: Atom, factors: Factors) -> Sum | None:
            if atom.name == "variable":
                return meanings.get(atom.index)
            if not is_quadratic(atom):
                return None
            # Multiplied out, so that the terms in a far origin cancel.
            left, right = _summands(factors[0][0]), _summands(factors[-1][0])
            return self.graph.total(a * b for a in left for b in right)

        return self.rewritten(change)


def is_quadratic(atom: Atom) -> bool:
    is_second_degree = [power for _, power in atom.factors] in ([2], [1, 1])
    return is_second_degree and all(base.lone and base.is_affine for base, _ in atom.factors)


def variables_of(nodes: Iterable[Node]) -> list[int]:
    return [node.index for node in nodes_of(nodes) if isinstance(node, Atom) and node.name == "variable"]


def _summands(expression: Sum) -> list[Sum]:
    graph = expression.graph
    terms = [graph.sum({atom: a}) for atom, a in expression.terms.items()]
    return [graph.sum({}, expression.constant), *terms]


def _apply(name: str, x: Sum) -> Sum:
    """In terms of the functions that SCIP has, and of logistic and softplus."""
    apply, size = x.graph.apply, max(x.largest, abs(x.constant))
    match name:
        case "log" if x.terms and not 1 / _MODEST <= size <= _MODEST:
            return apply("log", x / size) + math.log(size)
        case "log10":
            return _apply("log", x) / math.log(10)
        case "sqrt":
            return x**0.5
        case "tan":
            return apply("sin", x) / apply("cos", x)
        case "sinh":
            return (apply("exp", x) - apply("exp", -x)) / 2
        case "cosh":
            return (apply("exp", x) + apply("exp", -x)) / 2
        case "tanh":
            return 2 * apply("logistic", 2 * x) - 1
    return apply(name, x)


def _with_entropy(atom: Atom, factors: Factors) -> Sum | None:
    """x · log x is bounded near zero, though its factors are not."""
    if [power for _, power in factors] == [1, 1]:
        for (x, _), (other, _) in (factors, factors[::-1]):
            if other.lone and other.lone.name == "log":
                argument = other.lone.argument
                if (ratio := x.ratio(argument)) and x.constant == ratio * argument.constant:
                    return x.graph.apply("xlogx", argument) * (ratio * other.terms[other.lone])
    return None


def read(system: System, objective: Function, conditions: Conditions, z: Floats) -> FactorableProgram:
    """The problem in factorable form, with the variables outside `conditions` fixed at z."""
    graph, free, values = Graph(), set(conditions.variables), z.tolist()
    translate = translator(graph.variable, _apply, graph.total)

    def variable_or_value(j: int) -> Sum:
        return graph.variable(j) if j in free else graph.sum({}, values[j])

    def factorable(function: Function) -> Sum:
        terms: dict[Atom, list[float]] = {}
        parts: list[Sum | float] = []
        for key, a in function.terms.items():
            given = [values[j] for j in key if j not in free]
            if any(abs(value) < tolerances.ROUNDING and abs(a * value) < tolerances.ZERO for value in given):
                continue  # what rounding left of a zero would pass for a slight slope
            a *= math.prod(given)
            if variables := [graph.variable(j) for j in key if j in free]:
                monomial = variables[0] * variables[1] if len(variables) == 2 else variables[0]
                terms.setdefault(next(iter(monomial.terms)), []).append(a)
            else:
                parts.append(a)
        parts.append(graph.sum({atom: _sum_or_zero(each) for atom, each in terms.items()}))
        if function.rest is not None:
            # Before the others are held, since exp of a rival's choice may overflow too.
            stable = with_logistics(graph.total([translate(function.rest)]))
            parts.append(stable if free.issuperset(function.rest_variables()) else with_others_fixed(stable))
        return graph.total(parts)

    def with_others_fixed(expression: Sum) -> Sum:
        return graph.total([rebuild(expression, variable_or_value, _apply, graph.total)])

    def rows(numbers: list[int]) -> list[Sum]:
        return [factorable(system.rows[row]) for row in numbers]

    program = FactorableProgram(
        graph,
        {j: (system.lower[j], system.upper[j]) for j in conditions.variables},
        system.integer & free,
        {j: values[j] for j in conditions.variables},
        factorable(objective),
        rows(conditions.equations),
        rows(conditions.inequalities),
        list(zip(rows(conditions.left), rows(conditions.right), strict=True)),
    )
    graph.raised = [with_others_fixed(base) for base in list(graph.raised)]
    if all(expression.is_affine for expression in program.sums):
        return program
    return program.rewritten(_with_entropy)


def _sum_or_zero(parts: list[float]) -> float:
    total = math.fsum(parts)
    return total if abs(total) > tolerances.ROUNDING * max(map(abs, parts)) else 0.0
