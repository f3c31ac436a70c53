"""A lower level given directly, as complementarity conditions in the forms of `pyomo.mpec`.

    a ≥ 0 ⊥ b ≥ 0              a pair, either inequality written either way round
    l ≤ v ≤ u ⊥ F              F = z₁ − z₂,  0 ≤ z₁ ⊥ v − l ≥ 0,  0 ≤ z₂ ⊥ u − v ≥ 0
    e = 0 ⊥ anything           the equation alone

Where each condition has a variable of its own, the match is recorded, so that the level can be an LCP.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.core.expr.numvalue import is_fixed

from epec.errors import ModelError
from epec.reformulation.function import Function
from epec.reformulation.kkt import add_multipliers, add_side, sides
from epec.reformulation.problem import KktGame, Level
from epec.reformulation.reader import DATA_ERRORS, Reader, interval, undefined

_Ranged = tuple[float, Function, float]


def add_complementarity(
    problem: KktGame, reader: Reader, level: Level, condition: Any, unmatched: set[int]
) -> None:
    """`unmatched` holds the level's variables that have no condition yet."""
    (written, first), (_, second) = sorted(
        ((side, _read_side(reader, side, condition)) for side in condition._args),
        key=lambda pair: _order(pair[0], pair[1], unmatched),
        reverse=True,
    )
    (lower, body, upper), (other_lower, other, other_upper) = first, second
    if isinstance(written, EqualityExpression):
        level.equations.append(problem.add_row(body.shifted(lower), condition))
        if (j := _take(other, unmatched)) is not None:
            level.conjugate[j] = level.equations[-1]
        return
    if _bound_count(written, first) + math.isfinite(other_lower) + math.isfinite(other_upper) != 2:
        raise ModelError(
            f"Complementarity {condition.name} needs exactly two finite bounds. Write two inequalities, or a "
            "double inequality or an equation beside a plain expression."
        )
    for side in sides(other_lower, other_upper):  # none, if `first` has both bounds
        other = other.shifted(side.bound, side.sign * (1.0 if math.isfinite(lower) else -1.0))
    j = _take(body, unmatched)
    if len(found := sides(lower, upper)) == 1 and lower != upper:
        left = body.shifted(found[0].bound, found[0].sign)
        if j is None or (found[0].sign > 0 and left.terms == {(j,): 1.0} and j not in problem.offsets):
            level.left.append(problem.add_row(left, condition))
            level.right.append(problem.add_row(other.shifted(0.0, found[0].sign), condition))
            if j is not None:
                level.conjugate[j] = level.right[-1]
            return
    balance = other.shifted(0.0)
    for side in add_multipliers(problem, level, condition, lower, upper):
        add_side(problem, level, condition, body, side)
        balance.add_term((side.multiplier,), -side.sign, problem.symbols)
    slope = 1.0 if j is None else body.terms[(j,)]
    level.equations.append(problem.add_row(balance.shifted(0.0, slope), condition))
    if j is not None:
        level.conjugate[j] = level.equations[-1]


def add_bounds(problem: KktGame, level: Level, variables: list[int]) -> None:
    """Bounds on an equilibrium's variables restrict it. Those that a pair already implies need no row."""
    implied = set()
    for row in level.left + level.right:
        function = problem.rows[row]
        if (j := function.lone_variable()) is not None:
            slope = function.terms[(j,)]
            bound, sign = (problem.lower[j], 1.0) if slope > 0 else (problem.upper[j], -1.0)
            if slope * bound + function.terms.get((), 0.0) <= 0:
                implied.add((j, sign))
    for j in variables:
        for bound, sign in problem.finite_bounds(j):
            if (j, sign) not in implied:
                level.inequalities.append(problem.add_bound_row(j, bound, sign))


def _order(written: Any, side: _Ranged, unmatched: set[int]) -> tuple[int, bool]:
    """The first equation leads, as in Pyomo; else the side with more bounds; else a variable of its own."""
    if isinstance(written, EqualityExpression):
        return 3, False
    return _bound_count(written, side), side[1].lone_variable() in unmatched


def _bound_count(written: Any, side: _Ranged) -> int:
    """A double inequality has two bounds, even where its data make them infinite."""
    if isinstance(written, RangedExpression):
        return sum(bound is not None for bound in written.args[::2])
    return math.isfinite(side[0]) + math.isfinite(side[2])


def _take(function: Function, unmatched: set[int]) -> int | None:
    if (j := function.lone_variable()) is None or j not in unmatched:
        return None
    unmatched.remove(j)
    return j


def _read_side(reader: Reader, side: Any, condition: Any) -> _Ranged:
    lower: Any = None
    upper: Any = None
    if isinstance(side, bool | np.bool_):
        raise ModelError(
            f"A side of {condition.name} compares plain numbers, and Python has reduced it to {side}. "
            "Make one of them a mutable Param or a pyo.Expression."
        )
    if isinstance(side, RangedExpression):
        lower, side, upper = side.args
        if not all(bound is None or is_fixed(bound) for bound in (lower, upper)):
            raise ModelError(f"A double inequality of {condition.name} has a variable bound. Use a constant.")
    elif isinstance(side, EqualityExpression):
        lower, side, upper = 0.0, side.args[0] - side.args[1], 0.0
    elif isinstance(side, InequalityExpression):
        smaller, larger = side.args
        lower, side, upper = (None, smaller, larger) if is_fixed(larger) else (smaller, larger, None)
        if not is_fixed(lower if upper is None else upper):
            lower, side = 0.0, larger - smaller
    try:
        low, high = interval(*(None if bound is None else pyo.value(bound) for bound in (lower, upper)))
    except DATA_ERRORS as error:
        raise undefined(condition, error) from error
    if low == math.inf or high == -math.inf:
        raise ModelError(
            f"A side of {condition.name} has the bounds {low} and {high}, which nothing meets. Mend its data."
        )
    return low, reader.read(side, condition), high
