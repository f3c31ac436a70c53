"""A follower's KKT conditions: ∇f − Σ z_k ∇c_k = 0, with c_k = 0 or 0 ≤ z_k ⊥ c_k ≥ 0."""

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
    if lower == upper:
        return [Side(lower, 1.0, True)]
    return [Side(bound, sign, False) for bound, sign in ((lower, 1.0), (upper, -1.0)) if math.isfinite(bound)]


def add_multipliers(system: System, level: Level, origin: Any, lower: float, upper: float) -> list[Side]:
    """The constraint's sides, each with a new multiplier."""
    found = sides(lower, upper)
    for side in found:
        side.multiplier = system.add_variable(
            ("the multiplier of", origin), -math.inf if side.equality else 0.0
        )
        level.variables.append(side.multiplier)
    return found


def add_side(system: System, level: Level, origin: Any, body: Function, side: Side) -> int:
    """Add the side's row, as an equation or paired with its multiplier."""
    row = level.conjugate[side.multiplier] = system.add_row(body.shifted(side.bound, side.sign), origin)
    if side.equality:
        level.equations.append(row)
    else:
        level.left.append(
            system.add_row(Function.variable(side.multiplier), ("the sign of the multiplier of", origin))
        )
        level.right.append(row)
    return row


def add_kkt(
    system: System,
    level: Level,
    gradient: dict[int, Function],
    constraints: list[tuple[Any, Function, list[Side]]],
) -> Conditions:
    """Add the conditions for `gradient`, which holds ∂f/∂z_j for the follower's own j and is used up.

    Returns the follower's own constraints, its variables' bounds among them.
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
