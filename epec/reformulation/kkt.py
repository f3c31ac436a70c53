"""The KKT transformation: a follower's problem is replaced by its optimality conditions.

With the other players' variables as parameters, the follower solves, in its own variables y,

    minimise f(y)   subject to   c_k(y) = 0  or  c_k(y) ≥ 0,

where each finite side of a constraint or of a variable's bounds is one c_k. Each gets a multiplier λ_k, and
these rows join the `Level`, which holds the conditions of all followers who move together:

    ∂f/∂y_j − Σ_k λ_k ∂c_k/∂y_j = 0      stationarity, one equation for each y_j,
    c_k = 0, with λ_k free                for an equation,
    0 ≤ λ_k ⊥ c_k ≥ 0                     for an inequality: a *pair*, whose sides are called left and right.

The stationarity row is the *conjugate* row of y_j, and c_k is that of λ_k. `add_multipliers` makes the λ_k,
and `add_kkt` the rows. convexity.py checks that they describe exactly the optimal responses.
"""

import math
from dataclasses import dataclass
from typing import Any

from epec.reformulation.function import Function, subtract_gradient
from epec.reformulation.problem import Conditions, Level, System


@dataclass(slots=True)
class Side:
    """One side of a constraint: sign · (body − bound) is zero, or non-negative."""

    bound: float
    sign: float
    equality: bool
    multiplier: int = -1


def sides(lower: float, upper: float) -> list[Side]:
    """The sides of lower ≤ body ≤ upper: one equation, or an inequality for each finite bound."""
    if lower == upper:
        return [Side(lower, 1.0, True)]
    return [Side(bound, sign, False) for bound, sign in ((lower, 1.0), (upper, -1.0)) if math.isfinite(bound)]


def add_multipliers(system: System, level: Level, origin: Any, lower: float, upper: float) -> list[Side]:
    """The constraint's sides, each with a new multiplier."""
    found = sides(lower, upper)
    for side in found:
        least = -math.inf if side.equality else 0.0
        side.multiplier = system.add_variable(("the multiplier of", origin), least)
        level.variables.append(side.multiplier)
    return found


def add_side(system: System, level: Level, origin: Any, body: Function, side: Side) -> int:
    """Add the side's row, as an equation or paired with its multiplier."""
    row = level.conjugate[side.multiplier] = system.add_row(body.shifted(side.bound, side.sign), origin)
    if side.equality:
        level.equations.append(row)
    else:
        sign = system.add_row(Function.variable(side.multiplier), ("the sign of the multiplier of", origin))
        level.left.append(sign)
        level.right.append(row)
    return row


def add_kkt(
    system: System,
    level: Level,
    gradient: dict[int, Function],
    constraints: list[tuple[Any, Function, list[Side]]],
) -> Conditions:
    """Add one follower's KKT conditions to the level, and give its own constraints, bounds included.

    `gradient` holds ∂f/∂y_j for each of its variables, and is turned into the stationarity rows. Each
    constraint comes as its origin, its body, and its sides from `add_multipliers`.
    """
    own = Conditions(list(gradient))
    bounds = []
    for j in gradient:
        origin = ("the bound on", system.variable_origins[j])
        if found := add_multipliers(system, level, origin, system.lower[j], system.upper[j]):
            bounds.append((origin, Function.variable(j), found))
    for origin, body, found in constraints + bounds:
        for side in found:
            row = add_side(system, level, origin, body, side)
            subtract_gradient(gradient, system.rows[row], (side.multiplier,), system.symbols)
            (own.equations if side.equality else own.inequalities).append(row)
    for j, function in gradient.items():
        level.conjugate[j] = system.add_row(function, ("the optimality of", system.variable_origins[j]))
        level.equations.append(level.conjugate[j])
    return own
