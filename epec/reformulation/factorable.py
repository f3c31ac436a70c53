"""Expressions in factorable form: a sum is c + Σ a_k · atom_k, and an atom is a variable, a function of a
sum, or a product of powers of sums.

Equal subexpressions are one object, like terms are collected, and constant factors stand in the a_k. So the
coefficients that a solver would be left with after its own simplification can be read off.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import count
from operator import mul
from typing import Any

from epec.reformulation.expressions import SUM, Total

_CANCELLED = 4 * math.ulp(1.0)  # of its parts, what is left of a coefficient that is really zero


@dataclass(eq=False, slots=True)
class Atom:
    """A variable, a function of a sum, or a product of powers of sums."""

    number: int  # greater than that of anything it is made of
    name: str  # "variable", "product", or a function's
    factors: tuple[tuple[Sum, float], ...] = ()  # bases and exponents; a function has one, its argument
    index: int = -1  # of a variable

    @property
    def argument(self) -> Sum:
        return self.factors[0][0]


@dataclass(eq=False, slots=True)
class Sum:
    """A constant plus multiples of atoms. Arithmetic on it makes further sums in the same graph."""

    graph: Graph
    number: int
    terms: dict[Atom, float]
    constant: float

    @property
    def lone(self) -> Atom | None:
        """The atom of which this is a multiple."""
        return next(iter(self.terms)) if len(self.terms) == 1 and not self.constant else None

    @property
    def largest(self) -> float:
        return max(map(abs, self.terms.values()), default=0.0)

    @property
    def is_affine(self) -> bool:
        return all(atom.name == "variable" for atom in self.terms)

    def ratio(self, other: Sum) -> float | None:
        """k if this is k · other, but for the constants."""
        if not self.terms or self.terms.keys() != other.terms.keys():
            return None
        ratios = [a / other.terms[atom] for atom, a in self.terms.items()]
        return ratios[0] if max(ratios) - min(ratios) <= _CANCELLED * abs(ratios[0]) else None

    def __add__(self, other: Sum | float) -> Sum:
        return self.graph.total([self, other])

    def __sub__(self, other: Sum | float) -> Sum:
        return self + -other

    def __neg__(self) -> Sum:
        return self * -1.0

    def __mul__(self, other: Sum | float) -> Sum:
        if isinstance(other, Sum):
            return self.graph.product([(self, 1.0), (other, 1.0)])
        return self.graph.sum({atom: a * other for atom, a in self.terms.items()}, self.constant * other)

    def __truediv__(self, other: Sum | float) -> Sum:
        return self * other**-1.0

    def __rtruediv__(self, other: float) -> Sum:
        return self**-1.0 * other

    def __pow__(self, power: Sum | float) -> Sum:
        if not isinstance(power, Sum):
            return self.graph.product([(self, power)])
        self.graph.raised.append(self)
        return self.graph.apply("exp", self.graph.apply("log", self) * power)

    def __rpow__(self, base: float) -> Sum:
        return self.graph.apply("exp", self * math.log(base))

    __radd__ = __add__
    __rmul__ = __mul__


Node = Atom | Sum
Factors = list[tuple[Sum, float]]


class Graph:
    """Makes sums and atoms, each distinct one once. It is an algebra for a `Translator`."""

    def __init__(self) -> None:
        self.raised: list[Sum] = []  # bases of variable exponents, which are taken to be positive
        self._numbers = count()
        self._sums: dict[Any, Sum] = {}
        self._atoms: dict[Any, Atom] = {}

    def sum(self, terms: dict[Atom, float], constant: float = 0.0) -> Sum:
        terms = {atom: a for atom, a in terms.items() if a}
        if (found := self._sums.get(key := (frozenset(terms.items()), constant))) is None:
            found = self._sums[key] = Sum(self, next(self._numbers), terms, constant)
        return found

    def variable(self, index: int) -> Sum:
        return self._atom("variable", (), index)

    def total(self, summands: Iterable[Sum | float]) -> Sum:
        parts: dict[Atom, list[float]] = {}
        constants = []
        for summand in summands:
            constants.append(summand.constant if isinstance(summand, Sum) else summand)
            for atom, a in summand.terms.items() if isinstance(summand, Sum) else ():
                parts.setdefault(atom, []).append(a)
        sums = ((atom, math.fsum(each), max(map(abs, each))) for atom, each in parts.items())
        terms = {atom: a for atom, a, size in sums if abs(a) > _CANCELLED * size}
        return self.sum(terms, math.fsum(constants))

    def factors(self, atom: Atom) -> Factors:
        """The atom as a product."""
        return list(atom.factors) if atom.name == "product" else [(self.sum({atom: 1.0}), 1.0)]

    def apply(self, name: str, argument: Sum) -> Sum:
        if not argument.terms:
            return self.sum({}, evaluate(name, argument.constant))
        return self._atom(name, ((argument, 1.0),))

    def product(self, factors: Iterable[tuple[Sum, float]]) -> Sum:
        """Exponentials are joined into one, and so are powers of one base."""
        coefficient, pending, exponents = 1.0, list(factors), []
        powers: dict[Sum, float] = {}
        while pending:
            base, power = pending.pop()
            if not base.terms:
                coefficient *= math.pow(base.constant, power)
                continue
            if atom := base.lone:
                size = base.terms[atom] if power % 1 == 0 else abs(base.terms[atom])
                coefficient *= math.pow(size, power)
                base = self.sum({atom: base.terms[atom] / size})
            if atom and base.terms[atom] == 1 and atom.name == "exp":
                exponents.append(atom.argument * power)
            elif atom and atom.name == "product" and power % 1 == 0:
                pending += [(inner, exponent * power) for inner, exponent in atom.factors]
            else:
                powers[base] = powers.get(base, 0.0) + power
        if (exponential := self.apply("exp", self.total(exponents))).terms:
            powers[exponential] = 1.0
        else:
            coefficient *= exponential.constant
        kept = sorted(((base, p) for base, p in powers.items() if p), key=lambda factor: factor[0].number)
        if not kept:
            return self.sum({}, coefficient)
        is_plain = len(kept) == 1 and kept[0][1] == 1
        return (kept[0][0] if is_plain else self._atom("product", tuple(kept))) * coefficient

    def _atom(self, name: str, factors: tuple[tuple[Sum, float], ...], index: int = -1) -> Sum:
        if (atom := self._atoms.get(key := (name, factors, index))) is None:
            atom = self._atoms[key] = Atom(next(self._numbers), name, factors, index)
        return self.sum({atom: 1.0})


def evaluate(name: str, x: float) -> float:
    if name == "logistic":
        return math.exp(min(x, 0.0)) / (1 + math.exp(-abs(x)))
    if name == "softplus":
        return max(x, 0.0) + math.log1p(math.exp(-abs(x)))
    if name == "identity":
        return x
    if name == "xlogx":
        return x * math.log(x) if x else 0.0
    return abs(x) if name == "abs" else float(getattr(math, name)(x))


def nodes_of(roots: Iterable[Node]) -> list[Node]:
    """The roots and all that they are made of, parts first."""
    found, stack = set(), list(roots)
    while stack:
        if (node := stack.pop()) not in found:
            found.add(node)
            stack += node.terms if isinstance(node, Sum) else (base for base, _ in node.factors)
    return sorted(found, key=lambda node: node.number)


def rebuild(
    root: Sum,
    variable: Callable[[int], Any],
    apply: Callable[[str, Any], Any],
    total: Total = SUM,
    power: Callable[[Any, float], Any] = pow,
) -> Any:
    """The sum in another algebra."""
    made: dict[Node, Any] = {}
    for node in nodes_of([root]):
        if isinstance(node, Sum):
            parts = [made[atom] if a == 1 else a * made[atom] for atom, a in node.terms.items()]
            made[node] = total([*parts, node.constant] if node.constant or not parts else parts)
        elif node.name == "variable":
            made[node] = variable(node.index)
        elif node.name == "product":
            made[node] = reduce(mul, (made[b] if p == 1 else power(made[b], p) for b, p in node.factors))
        else:
            made[node] = apply(node.name, made[node.argument])
    return made[root]
