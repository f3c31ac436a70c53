"""f(z) = c + Σ a_j z_j + Σ q_ij z_i z_j + rest(z), over numbered variables.

The polynomial is a dict, so that a linear-quadratic game never builds or walks a Pyomo expression after
it has been read. Only the rest is a Pyomo expression.

In M(1 − b)x − x, the coefficient M − 1 of x absorbs the 1, which is all that remains at b = 1. A function
remembers that this has happened, since a solver can no longer see it.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from math import prod
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException

from epec import tolerances
from epec.reformulation.expressions import SUM, Total, Translator, pyomo_function, variables_in

Monomial = tuple[int, ...]  # sorted variable numbers; () is the constant
_NO_REST: tuple[Any, list[int]] = (None, [])
_HYPERBOLIC_SLOPES: dict[str, Callable[[Any], Any]] = {  # which Pyomo lacks
    "sinh": pyo.cosh,
    "cosh": pyo.sinh,
    "tanh": lambda x: 1 - pyo.tanh(x) ** 2,
    "asinh": lambda x: (x**2 + 1) ** -0.5,
    "acosh": lambda x: (x**2 - 1) ** -0.5,
    "atanh": lambda x: 1 / (1 - x**2),
}


class Symbols:
    """The Pyomo variables that stand for numbered variables in a rest, made on demand."""

    def __init__(self) -> None:
        self._model: Any = None

    def __getitem__(self, number: int) -> Any:
        if self._model is None:
            self._model = pyo.ConcreteModel()
            self._model.z = pyo.Var(pyo.Any, dense=False)
        return self._model.z[number]


class Function:
    """A scalar function. It is changed in place only while it is being assembled."""

    __slots__ = ("_scanned", "has_absorbed", "rest", "terms")

    def __init__(
        self, terms: dict[Monomial, float] | None = None, rest: Any = None, has_absorbed: bool = False
    ) -> None:
        self.terms = {} if terms is None else terms
        self.rest, self.has_absorbed = rest, has_absorbed
        self._scanned: tuple[Any, list[int]] = _NO_REST

    @classmethod
    def variable(cls, number: int) -> Function:
        return cls({(number,): 1.0})

    def shifted(self, constant: float, sign: float = 1.0) -> Function:
        """sign · (f − constant)."""
        terms = dict(self.terms) if sign == 1 else {key: sign * a for key, a in self.terms.items()}
        if constant:
            terms[()] = terms.get((), 0.0) - sign * constant
        return Function(terms, None if self.rest is None else sign * self.rest, self.has_absorbed)

    def add(self, other: Function, factor: float, symbols: Symbols, times: Monomial = ()) -> None:
        """f += factor · (product of the variables in `times`) · other."""
        self.has_absorbed |= other.has_absorbed
        for key, coefficient in other.terms.items():
            self.add_term(tuple(sorted(key + times)), factor * coefficient, symbols)
        if other.rest is not None:
            self.add_rest(factor * prod(symbols[j] for j in times) * other.rest)

    def add_term(self, key: Monomial, coefficient: float, symbols: Symbols) -> None:
        if len(key) > 2:
            self.add_rest(coefficient * prod(symbols[j] for j in key))
            return
        if (present := self.terms.get(key, 0.0)) and key and is_absorbed(present, coefficient):
            self.has_absorbed = True
        if total := present + coefficient:
            self.terms[key] = total
        else:
            self.terms.pop(key, None)

    def add_rest(self, expression: Any) -> None:
        if isinstance(expression, int | float):
            self.terms[()] = self.terms.get((), 0.0) + expression
        else:
            self.rest = expression if self.rest is None else self.rest + expression

    def variables(self) -> set[int]:
        return {j for key in self.terms for j in key} | set(self.rest_variables())

    def rest_variables(self) -> list[int]:
        if self._scanned[0] is not self.rest:
            self._scanned = (self.rest, [symbol.index() for symbol in variables_in(self.rest)])
        return self._scanned[1]

    def is_affine(self, among: Container[int]) -> bool:
        """Whether f is affine in these variables while the others are held."""
        if self.rest is None and 2 not in map(len, self.terms):
            return True
        has_product = any(len(key) == 2 and key[0] in among and key[1] in among for key in self.terms)
        return not has_product and not any(j in among for j in self.rest_variables())

    def lone_variable(self) -> int | None:
        """j if f is a·z_j + c, so that f ≥ 0 is a bound."""
        if self.rest is not None or len(self.terms) != 1 + (() in self.terms):
            return None
        key = max(self.terms)
        return key[0] if len(key) == 1 else None

    def substituted(self, number: int, meaning: Function, symbols: Symbols) -> Function:
        """f with a function of other variables in place of one variable."""
        if number not in self.variables():
            return self
        found = Function(has_absorbed=self.has_absorbed)
        for key, coefficient in self.terms.items():
            others = tuple(j for j in key if j != number)
            if len(others) == len(key):
                found.add_term(key, coefficient, symbols)
            elif len(key) == len(others) + 1:
                found.add(meaning, coefficient, symbols, others)
            else:
                found.add_rest(coefficient * meaning.expression(symbols) ** 2)
        if self.rest is not None:
            expression = meaning.expression(symbols)
            substitute = Translator(lambda z: expression if z.index() == number else z, pyomo_function)
            found.add_rest(substitute(self.rest))
        return found

    def scaled(self, units: Sequence[float], size: float, rescale: Translator) -> Function:
        """f(units ∘ z) / size. `rescale` puts the units into a rest."""
        terms = {key: prod((units[j] for j in key), start=a) / size for key, a in self.terms.items()}
        return Function(terms, None if self.rest is None else rescale(self.rest) / size, self.has_absorbed)

    def summands(self, variable: Callable[[int], Any]) -> list[Any]:
        """The polynomial's terms in another algebra."""
        return [prod(map(variable, key), start=coefficient) for key, coefficient in self.terms.items()]

    def expression(self, symbols: Symbols) -> Any:
        return sum(self.summands(symbols.__getitem__), 0.0 if self.rest is None else self.rest)


def is_absorbed(a: float, b: float) -> bool:
    """Whether SCIP could not tell a + b from the larger of them, though the smaller is more than rounding."""
    small, large = sorted((abs(a), abs(b)))
    return tolerances.ZERO < small < tolerances.SCIP_DROPPED * large


def translator(
    variable: Callable[[int], Any], apply: Callable[[str, Any], Any], total: Total = SUM
) -> Translator:
    """For rests, into an algebra that has something for each numbered variable."""
    return Translator(lambda symbol: variable(symbol.index()), apply, total)


def _slopes(rest: Any, variables: list[Any]) -> Any:
    try:
        return differentiate(rest, wrt_list=variables, mode=Modes.reverse_symbolic)
    except DifferentiationException:
        return _slopes_by_chain_rule(rest, variables)


def _slopes_by_chain_rule(rest: Any, variables: list[Any]) -> list[Any]:
    """Pyomo differentiates with a variable standing in for each hyperbolic function."""
    stand_ins = Symbols()
    calls: list[tuple[str, Any]] = []

    def stand_in(name: str, argument: Any) -> Any:
        if name not in _HYPERBOLIC_SLOPES:
            return pyomo_function(name, argument)
        calls.append((name, argument))
        return stand_ins[len(calls) - 1]

    outer = Translator(lambda z: z, stand_in)(rest)
    inputs = variables + [stand_ins[k] for k in range(len(calls))]
    slopes = differentiate(outer, wrt_list=inputs, mode=Modes.reverse_symbolic)
    for name, argument in reversed(calls):
        inputs.pop()
        factor = slopes.pop() * _HYPERBOLIC_SLOPES[name](argument)
        inner = differentiate(argument, wrt_list=inputs, mode=Modes.reverse_symbolic)
        slopes = [
            slope + factor * part if _is_nonzero(part) else slope
            for slope, part in zip(slopes, inner, strict=True)
        ]
    meanings: dict[int, Any] = {}
    restore = Translator(lambda z: meanings.get(id(z), z), pyomo_function)
    for k, (name, argument) in enumerate(calls):
        meanings[id(stand_ins[k])] = pyomo_function(name, restore(argument))
    return [restore(slope) for slope in slopes]


def _is_nonzero(slope: Any) -> bool:
    return not isinstance(slope, int | float) or slope != 0


def subtract_gradient(
    gradient: dict[int, Function], row: Function, multiplier: Monomial, symbols: Symbols, factor: float = 1.0
) -> None:
    """gradient[j] −= factor · multiplier · ∂row/∂z_j, for each j that the gradient has."""
    for j in gradient.keys() & row.variables() if row.has_absorbed else ():
        gradient[j].has_absorbed = True
    for key, coefficient in row.terms.items():
        if len(key) == 2:
            for j, other in (key, key[::-1]):
                if j in gradient:
                    gradient[j].add_term(tuple(sorted((other, *multiplier))), -factor * coefficient, symbols)
        elif key and key[0] in gradient:
            gradient[key[0]].add_term(multiplier, -factor * coefficient, symbols)
    if row.rest is not None and (wanted := [j for j in row.rest_variables() if j in gradient]):
        slopes = _slopes(row.rest, [symbols[j] for j in wanted])
        for j, slope in zip(wanted, slopes, strict=True):
            if isinstance(slope, int | float):
                gradient[j].add_term(multiplier, -factor * slope, symbols)
            else:
                gradient[j].add_rest(-factor * prod(symbols[k] for k in multiplier) * slope)
