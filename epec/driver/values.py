"""Between the solver's scaled vectors and the user's variables, names and units."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from epec import tolerances
from epec.certify.confirmation import Gain
from epec.certify.verdict import Certificate
from epec.certify.verification import values_at
from epec.errors import ModelError
from epec.game import Game, members
from epec.numeric.arrays import Floats, Mask
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Leader, describe
from epec.result import Deviation, LeaderResult, Move, Outcome


def read_values(compiled: Compiled) -> dict[int, float]:
    """The scaled values of the declared variables that have one."""
    found = {}
    for j in compiled.declared:
        variable = compiled.problem.variable_origins[j]
        if variable.value is not None:
            if not math.isfinite(variable.value):
                raise ModelError(
                    f"Variable {variable.name} has the value {variable.value}. Give it a number or None."
                )
            found[j] = (variable.value - compiled.offsets[j]) / compiled.scaling.units[j]
    return found


def load_values(game: Game, compiled: Compiled, z: Floats) -> None:
    values = values_at(compiled, z)
    for j in compiled.declared:
        variable = compiled.problem.variable_origins[j]
        variable.set_value(values.variables[id(variable)], skip_validation=True)
    for follower in game.followers.values():
        follower._load_duals(dict(values.duals[follower]))


def leader_results(compiled: Compiled, certificate: Certificate, tolerance: float) -> dict[str, LeaderResult]:
    problem, results = compiled.problem, {}
    values = _in_user_units(compiled, certificate.outcomes[0][1])
    for leader, gain, stationarity in zip(
        compiled.leaders, certificate.gains, certificate.stationarity, strict=True
    ):
        # A deviation's response must be proved optimal for the followers, and a bound must cover all of them.
        confirmed = 0.0 if problem.kkt_not_sufficient else gain.confirmed
        is_bounded = math.isfinite(gain.bound) and not problem.kkt_not_necessary
        results[leader.name] = LeaderResult(
            objective=gain.objective,
            strategy=_named(compiled, leader.conditions.variables, values),
            stationarity=stationarity[0],
            b_stationary=stationarity[1],
            gain=confirmed,
            gain_bound=gain.bound if is_bounded else None,
            gain_unbounded=gain.unbounded and not problem.kkt_not_sufficient,
            scale=gain.scale,
            deviation=_deviation(compiled, leader, gain) if gain.relative(confirmed) > tolerance else None,
            bound_method=gain.method if is_bounded else None,
        )
    return results


def _deviation(compiled: Compiled, leader: Leader, gain: Gain) -> Deviation:
    values = _in_user_units(compiled, gain.deviation[0][1])
    followers = _named(compiled, compiled.problem.anticipated.primal, values) | _named_duals(
        compiled, values, everyone=False
    )
    objective = gain.objective - leader.sign * gain.confirmed
    return Deviation(_named(compiled, leader.conditions.variables, values), objective, followers)


def strategy_of(compiled: Compiled, leader: Leader, own: Floats) -> dict[str, float]:
    z = np.zeros(compiled.rows.shape[1])
    z[leader.conditions.variables] = own
    return _named(compiled, leader.conditions.variables, _in_user_units(compiled, z))


def outcome_at(compiled: Compiled, z: Floats, probability: float | None = None) -> Outcome:
    values = _in_user_units(compiled, z)
    return Outcome(
        probability,
        _named(compiled, compiled.declared, values) | _named_duals(compiled, values, everyone=True),
        compiled.in_user_units(z),
    )


class OutcomeLoader:
    """The inverse of `outcome_at`, for any number of one game's outcomes."""

    def __init__(self, game: Game) -> None:
        owners: tuple[Any, ...] = (
            *game.leaders.values(),
            *game.followers.values(),
            *game.equilibria.values(),
        )
        self._variables = {v.name: v for owner in owners for v in members(owner.variables)}
        self._duals = {
            follower: {row: f"dual[{row.name}]" for row in members(follower.constraints)}
            for follower in game.followers.values()
        }

    def load(self, outcome: Outcome) -> None:
        values = outcome.values
        for name, variable in self._variables.items():
            if name in values:
                variable.set_value(values[name], skip_validation=True)
        for follower, names in self._duals.items():
            follower._load_duals(
                {
                    row: values.get(f"{follower.name}.{name}", values.get(name, 0.0))
                    for row, name in names.items()
                }
            )


def moves_of(compiled: Compiled, cycle: Sequence[tuple[Leader, Floats]]) -> tuple[Move, ...]:
    """A constraint binds where its multiplier is positive."""
    level, origins = compiled.everything.arrays, compiled.problem.row_origins
    binding = [compiled.rows.values(z)[level.left] > tolerances.ACTIVE for _, z in cycle]

    def names(chosen: Mask) -> tuple[str, ...]:
        return tuple(describe(origins[row]) for row in level.right[chosen])

    return tuple(
        Move(
            leader.name,
            strategy_of(compiled, leader, z[leader.conditions.variables]),
            names(after & ~before),
            names(before & ~after),
        )
        for (leader, z), before, after in zip(cycle, binding[-1:] + binding[:-1], binding, strict=True)
    )


def _named_duals(compiled: Compiled, values: list[float], everyone: bool) -> dict[str, float]:
    """A constraint's second dual, that of another follower, is named after that follower too."""
    found: dict[str, float] = {}
    for name, (follower, _, combination) in zip(compiled.dual_names, compiled.problem.duals, strict=True):
        if everyone or follower.anticipated:
            found[f"{follower.name}.{name}" if name in found else name] = _dual(combination, values)
    return found


def _in_user_units(compiled: Compiled, z: Floats) -> list[float]:
    return list((compiled.in_user_units(compiled.clipped(z)) + 0.0).tolist())


def _named(compiled: Compiled, variables: list[int], values: list[float]) -> dict[str, float]:
    return {compiled.name(j): values[j] for j in variables}


def _dual(combination: dict[int, float], values: list[float]) -> float:
    total = 0.0
    for j, weight in combination.items():
        total += weight * values[j]
    return total
