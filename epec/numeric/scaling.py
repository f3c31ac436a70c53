"""Choose a unit for each variable and a size for each row, so that every term is of order one.

    minimise Σ over terms  (log|a| + Σ_j power_j · log unit_j − log size_row)²

as in Curtis and Reid, "On the automatic scaling of matrices for Gaussian elimination". The answer follows
any change of units, which is what lets one set of tolerances serve every model.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from epec.numeric.arrays import Floats, Indices, Mask, indices, places
from epec.numeric.terms import Terms
from epec.reformulation.function import translator
from epec.reformulation.problem import Problem

_BOUND_WEIGHT = 0.02  # a bound is often just "large", so it decides only where nothing else does
_CURVATURE_WEIGHT = 0.1  # a slope is often just "small"
_RIDGE = 1e-7  # picks the unit 1 where the data have no scale at all
_OUTLIER = 7.0  # a term this many e-folds from its row's size triggers a robust refit
_CRAMPED = 3.5  # so does a variable's range this many e-folds below its unit
_CRAMPED_WEIGHT = 100.0
_REFITS = 5
_MOST_MONOMIALS = 16
_MOST_FACTORS = 4


@dataclass(frozen=True)
class Scaling:
    """Units and sizes are powers of two, so that scaling rounds nothing."""

    units: Floats
    sizes: Floats
    typical: Floats  # each row's size before it was rounded
    spread: float  # the largest factor by which a term differs from its row's size


def fit_scaling(problem: Problem, terms: Terms) -> Scaling:
    count, height = terms.one, len(problem.rows)
    # A row in one variable is a bound: it says nothing of its own size, which follows from the unit.
    degrees = np.bincount(terms.row, (terms.first < count) + 2.0 * (terms.second < count), height)
    degrees[[number for number, row in enumerate(problem.rows) if row.rest is not None]] = 2
    lone = terms.where((degrees[terms.row] == 1) & (terms.first < count))
    fitted = np.flatnonzero(degrees > 1)
    design, logs, weights, is_range = _least_squares(problem, terms, lone, places(fitted, height))
    robust, cramped = weights, np.zeros(len(weights), dtype=bool)
    for _ in range(1 + _REFITS):
        weighted = design.T.tocsr()
        weighted.data *= robust[weighted.indices]
        fit = splu(
            (weighted @ design).T, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, panel_size=1
        ).solve(-(weighted @ logs))
        misfit = np.where(weights > _RIDGE, design @ fit + logs, 0.0)
        # A range far above the unit is harmless. One far below it would hide inside the tolerances.
        cramped |= is_range & (misfit > _CRAMPED)
        spread = np.abs(misfit[weights > _BOUND_WEIGHT]).max(initial=0.0)
        if np.abs(misfit).max(initial=0.0) < _OUTLIER and not (is_range & (misfit > _CRAMPED)).any():
            break
        # A negligible term is likelier than a dominant one to be the odd one out.
        robust = np.where(
            cramped, _CRAMPED_WEIGHT, weights / (1 + (misfit / np.where(misfit < 0, 1.5, 3.0)) ** 2)
        )
    log_sizes = np.zeros(height)
    log_sizes[fitted] = fit[count:]
    log_sizes[lone.row] = np.log(np.abs(lone.coefficient)) + fit[lone.first]
    return Scaling(_power_of_two(fit[:count]), _power_of_two(log_sizes), np.exp(log_sizes), math.exp(spread))


def _power_of_two(logs: Floats) -> Floats:
    return np.exp2(np.round(logs / math.log(2)))


def _least_squares(
    problem: Problem, terms: Terms, lone: Terms, place: Indices
) -> tuple[sparse.csr_array, Floats, Floats, Mask]:
    """One equation per term, bound and unknown: its powers, its coefficient's logarithm and its weight.

    The mask marks the bounds that give a variable's whole range.
    """
    count = terms.one
    width = count + int(np.count_nonzero(place >= 0))
    counted = terms.first < count
    is_objective = np.zeros(len(place), dtype=bool)
    is_objective[
        [program.objective for program in (*problem.leaders, *problem.follower_problems.values())]
    ] = True
    counted |= ~is_objective[terms.row]  # an objective's constant says nothing of its scale
    used = terms.where(counted & (place[terms.row] >= 0))
    constants = np.bincount(terms.row, terms.coefficient * (counted & (terms.first == count)), len(place))
    lower, upper = np.array([problem.lower, problem.upper], dtype=float).reshape(2, count)
    bounds = np.abs(np.concatenate([lower, upper, constants[lone.row] / lone.coefficient]))
    telling = (bounds > 0) & (bounds < math.inf)
    singles = np.concatenate([np.arange(count), np.arange(count), lone.first])[telling]
    ranges = bounds[telling] == np.maximum(np.abs(lower), np.abs(upper))[singles]

    columns = np.column_stack([used.first, used.second, count + place[used.row]])
    powers = np.where(columns < count, 1.0, (0.0, 0.0, -1.0)).ravel()
    analyse = translator(lambda j: _Monomials([(1.0, {j: 1.0})]), _Monomials.apply)
    rest_columns: list[int] = []
    rest_powers: list[float] = []
    rest_lengths, rest_coefficients = [], []
    for number, row in enumerate(problem.rows):
        for coefficient, monomial in () if row.rest is None else _Monomials.lift(analyse(row.rest)).parts:
            rest_columns += (*monomial, count + place[number])
            rest_powers += (*monomial.values(), -1.0)
            rest_lengths.append(len(monomial) + 1)
            rest_coefficients.append(coefficient)
    lengths = np.concatenate(
        [[0], np.full(len(columns), 3), indices(rest_lengths), np.ones(len(singles) + width, dtype=int)]
    )
    all_columns = np.concatenate([columns.ravel(), indices(rest_columns), singles, np.arange(width)])
    all_powers = np.concatenate([powers, rest_powers, np.ones(len(singles) + width)])
    if problem.integer:
        all_powers[:-width][np.isin(all_columns[:-width], list(problem.integer))] = (
            0.0  # an integer keeps the unit 1
        )
    coefficients = np.concatenate(
        [np.abs(used.coefficient), rest_coefficients, 1 / bounds[telling], np.ones(width)]
    )
    weights = np.repeat([1.0, _BOUND_WEIGHT, _RIDGE], [len(columns) + len(rest_lengths), len(singles), width])
    diagonal = np.full(count + 1, -1)
    for level in problem.levels:
        diagonal[list(level.conjugate)] = list(level.conjugate.values())
    curving = np.where(used.second < count, used.first == used.second, diagonal[used.first] == used.row)
    weights[: len(columns)][curving] = _CURVATURE_WEIGHT
    design = sparse.csr_array((all_powers, all_columns, np.cumsum(lengths)), shape=(len(weights), width))
    is_range = np.zeros(len(weights), dtype=bool)
    is_range[weights == _BOUND_WEIGHT] = ranges
    return design, np.log(coefficients), weights, is_range


class _Monomials:
    """The magnitudes a · Π z_j^p_j that a nonlinear expression is made of: dimensional analysis."""

    def __init__(self, parts: list[tuple[float, dict[int, float]]]) -> None:
        self.parts = [part for part in parts if 0 < part[0] < math.inf][:_MOST_MONOMIALS]

    @classmethod
    def lift(cls, value: _Monomials | float) -> _Monomials:
        return value if isinstance(value, _Monomials) else cls([(abs(value), {})])

    @classmethod
    def apply(cls, name: str, argument: _Monomials) -> _Monomials:
        return {"abs": argument, "sqrt": argument**0.5}.get(name, cls.lift(1.0))

    def __add__(self, other: _Monomials | float) -> _Monomials:
        return _Monomials(self.parts + self.lift(other).parts)

    def __mul__(self, other: _Monomials | float) -> _Monomials:
        return _Monomials(
            [
                (a * b, {j: p.get(j, 0.0) + q.get(j, 0.0) for j in p | q})
                for a, p in self.parts[:_MOST_FACTORS]
                for b, q in self.lift(other).parts[:_MOST_FACTORS]
            ]
        )

    def __pow__(self, power: _Monomials | float) -> _Monomials:
        if isinstance(power, _Monomials):
            return self.lift(1.0)
        with np.errstate(over="ignore"):
            return _Monomials(
                [
                    (float(np.power(a, power)), {j: power * p for j, p in part.items()})
                    for a, part in self.parts
                ]
            )

    def __truediv__(self, other: _Monomials | float) -> _Monomials:
        return self * self.lift(other) ** -1.0

    def __rtruediv__(self, other: float) -> _Monomials:
        return self**-1.0 * other

    def __rpow__(self, base: float) -> _Monomials:
        return self.lift(1.0)

    def __neg__(self) -> _Monomials:
        return self

    __radd__ = __add__
    __rmul__ = __mul__
