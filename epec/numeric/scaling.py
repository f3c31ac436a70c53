"""Choose a unit for each variable and a size for each row, so that every term is of order one.

    minimise Σ over terms  (log|a| + Σ_j power_j · log unit_j − log size_row)²

as in Curtis and Reid, "On the automatic scaling of matrices for Gaussian elimination". The answer follows
any change of units, which is what lets one set of tolerances serve every model.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from epec.numeric.arrays import Floats
from epec.reformulate.expressions import translate
from epec.reformulate.problem import Problem

_BOUND_WEIGHT = 0.02  # a bound is often just "large", so it decides only where nothing else does
_RIDGE = 1e-7  # picks the unit 1 where the data have no scale at all
_OUTLIER = 7.0  # a term this many e-folds from its row's size triggers a robust refit
_REFITS = 3
_MOST_MONOMIALS = 24


@dataclass(frozen=True)
class Scaling:
    """Units and sizes are powers of two, so that scaling rounds nothing."""

    units: Floats
    sizes: Floats
    typical: Floats  # each row's size before it was rounded


def fit_scaling(problem: Problem) -> Scaling:
    count = len(problem.lower)
    design, logs, weights = _terms(problem)
    ridge = sparse.diags_array(np.full(design.shape[1], _RIDGE))
    robust = weights
    for _ in range(1 + _REFITS):
        weighted = design.T.multiply(robust).tocsr()
        normal = (weighted @ design + ridge).tocsc()
        fit = splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve(-(weighted @ logs))
        misfit = design @ fit + logs
        if np.abs(misfit).max(initial=0.0) < _OUTLIER:
            break
        robust = weights / (1 + (misfit / 2) ** 2)
    rounded = np.exp2(np.round(fit / math.log(2)))
    units, sizes = rounded[:count], rounded[count:]
    for number, row in enumerate(problem.rows):
        if len(row.terms) < 3 and (j := row.lone_variable()) is not None:
            size = abs(row.terms[(j,)]) * units[j]
            fit[count + number] = math.log(abs(row.terms[(j,)])) + fit[j]
            sizes[number] = 2.0 ** round(math.log2(size))
    return Scaling(units, sizes, np.exp(fit[count:]))


def _terms(problem: Problem) -> tuple[sparse.csr_array, Floats, Floats]:
    """One least-squares row per term: its powers, the logarithm of its coefficient, and its weight."""
    count = len(problem.lower)
    objectives = {program.objective for program in (*problem.leaders, *problem.follower_problems.values())}
    columns: list[int] = []
    powers: list[float] = []
    ends, coefficients = [0], []
    bounds = [(j, b) for limits in (problem.lower, problem.upper) for j, b in enumerate(limits) if b]
    for number, row in enumerate(problem.rows):
        if len(row.terms) < 3 and (j := row.lone_variable()) is not None:
            if () in row.terms and number not in objectives:
                bounds.append((j, row.terms[()] / row.terms[(j,)]))
            continue
        for key, coefficient in row.terms.items():
            if coefficient and (key or number not in objectives):
                columns += (*key, count + number)
                powers += _POWERS[len(key)]
                ends.append(len(columns))
                coefficients.append(coefficient)
        if row.rest is not None:
            for coefficient, monomial in _Monomials.of(row.rest):
                columns += (*monomial, count + number)
                powers += (*monomial.values(), -1.0)
                ends.append(len(columns))
                coefficients.append(coefficient)
    terms = len(coefficients)
    for j, bound in bounds:
        if bound and math.isfinite(bound):
            columns.append(j)
            powers.append(1.0)
            ends.append(len(columns))
            coefficients.append(1 / bound)
    design = sparse.csr_array((powers, columns, ends), shape=(len(coefficients), count + len(problem.rows)))
    if problem.integer:
        design.data[np.isin(design.indices, list(problem.integer))] = 0.0  # an integer keeps the unit 1
    weights = np.where(np.arange(len(coefficients)) < terms, 1.0, _BOUND_WEIGHT)
    return design, np.log(np.abs(coefficients)), weights


_POWERS = ((-1.0,), (1.0, -1.0), (1.0, 1.0, -1.0))


class _Monomials:
    """The magnitudes a · Π z_j^p_j that a nonlinear expression is made of: dimensional analysis."""

    def __init__(self, parts: list[tuple[float, dict[int, float]]]) -> None:
        self.parts = [part for part in parts if 0 < part[0] < math.inf][:_MOST_MONOMIALS]

    @classmethod
    def of(cls, expression: Any) -> list[tuple[float, dict[int, float]]]:
        found = translate(expression, lambda symbol: cls([(1.0, {symbol.index(): 1.0})]), cls._apply)
        return cls._lift(found).parts

    @classmethod
    def _lift(cls, value: _Monomials | float) -> _Monomials:
        return value if isinstance(value, _Monomials) else cls([(abs(value), {})])

    @classmethod
    def _apply(cls, name: str, argument: _Monomials) -> _Monomials:
        return {"abs": argument, "sqrt": argument**0.5}.get(name, cls._lift(1.0))

    def __add__(self, other: _Monomials | float) -> _Monomials:
        return _Monomials(self.parts + self._lift(other).parts)

    def __mul__(self, other: _Monomials | float) -> _Monomials:
        return _Monomials(
            [
                (a * b, {j: p.get(j, 0.0) + q.get(j, 0.0) for j in p | q})
                for a, p in self.parts
                for b, q in self._lift(other).parts
            ]
        )

    def __pow__(self, power: _Monomials | float) -> _Monomials:
        if isinstance(power, _Monomials):
            return self._lift(1.0)
        with np.errstate(over="ignore"):
            return _Monomials(
                [
                    (float(np.power(a, power)), {j: power * p for j, p in part.items()})
                    for a, part in self.parts
                ]
            )

    def __truediv__(self, other: _Monomials | float) -> _Monomials:
        return self * self._lift(other) ** -1.0

    def __rtruediv__(self, other: float) -> _Monomials:
        return self**-1.0 * other

    def __rpow__(self, base: float) -> _Monomials:
        return self._lift(1.0)

    def __neg__(self) -> _Monomials:
        return self

    __radd__ = __add__
    __rmul__ = __mul__
