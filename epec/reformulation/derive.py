"""From a declared game to a `Problem`, checking that every variable and constraint has its owner."""

from typing import Any

import pyomo.environ as pyo

from epec.errors import ModelError
from epec.game import Follower, Game, Player, members
from epec.reformulation.convexity import judge_follower
from epec.reformulation.function import Function, subtract_gradient
from epec.reformulation.kkt import Side, add_kkt, add_multipliers, sides
from epec.reformulation.problem import Conditions, Leader, Level, Problem, Program, describe
from epec.reformulation.reader import DATA_ERRORS, Reader, interval, undefined

_Bounded = tuple[Any, Any, list[Side]]  # constraint, its Pyomo body, its sides


def derive(game: Game) -> Problem:
    """Read the game at its parameters' present values."""
    if not game.leaders and not game.followers:
        raise ModelError("The game has no players. Call add_leader or add_follower first.")
    _require_owned_constraints(game)
    problem = Problem()
    reader = Reader(problem)
    chosen = {leader: _claim(reader, leader, "leader") for leader in game.leaders.values()}
    chosen |= {follower: _claim(reader, follower, "follower") for follower in game.followers.values()}
    # All multipliers come first, because any expression may hold a dual.
    constraints = {follower: _define_duals(problem, reader, follower) for follower in game.followers.values()}
    for follower, bounded in constraints.items():
        _add_follower(problem, reader, follower, chosen[follower], bounded)
    for leader in game.leaders.values():
        _add_leader(problem, reader, leader, chosen[leader])
    _require_order(problem)
    return problem


def _claim(reader: Reader, player: Player, role: str) -> list[int]:
    owner = f"{role} {player.name!r}"
    numbers = (reader.claim(variable, owner) for variable in members(player.variables))
    return [number for number in numbers if number is not None]


def _level(problem: Problem, follower: Follower) -> Level:
    return problem.anticipated if follower.anticipated else problem.simultaneous


def _active_constraints(player: Player) -> list[tuple[Any, Any, float, float]]:
    found = []
    live: dict[Any, bool] = {}
    for constraint in dict.fromkeys(members(player.constraints)):
        if (component := constraint.parent_component()) not in live:
            block = component.parent_block()
            while block is not None and block.active:
                block = block.parent_block()
            live[component] = block is None
        if constraint.active and live[component]:
            try:
                lower, body, upper = constraint.to_bounded_expression(True)
                found.append((constraint, body, *interval(lower, upper)))
            except DATA_ERRORS as error:
                raise undefined(constraint, error) from error
    return found


def _define_duals(problem: Problem, reader: Reader, follower: Follower) -> list[_Bounded]:
    sense = -1.0 if follower.maximizes else 1.0
    bounded, duals = [], {}
    for constraint, body, lower, upper in _active_constraints(follower):
        found = add_multipliers(problem, _level(problem, follower), constraint, lower, upper)
        bounded.append((constraint, body, found))
        duals[id(constraint)] = {side.multiplier: sense * side.sign for side in found}
        problem.duals.append((follower, constraint, duals[id(constraint)]))
    for constraint, variable in follower._duals.items():
        reader.define(variable, duals.get(id(constraint), {}))  # a deactivated constraint's dual is zero
    return bounded


def _objective(problem: Problem, reader: Reader, player: Player) -> int:
    origin = f"the objective of {player.name!r}"
    function = reader.read(player.objective, origin)
    return problem.add_row(function.shifted(0.0, -1.0) if player.maximizes else function, origin)


def _add_follower(
    problem: Problem, reader: Reader, follower: Follower, variables: list[int], bounded: list[_Bounded]
) -> None:
    for j in problem.integer.intersection(variables):
        raise ModelError(
            f"Variable {describe(problem.variable_origins[j])} of follower {follower.name!r} is integer, so "
            "KKT conditions do not describe its choice. Make it continuous, fix it, or give it to a leader."
        )
    level = _level(problem, follower)
    level.variables += variables
    level.primal += variables
    objective = _objective(problem, reader, follower)
    gradient = {j: Function() for j in variables}
    subtract_gradient(gradient, problem.rows[objective], (), problem.symbols, factor=-1.0)
    constraints = [(constraint, reader.read(body, constraint), found) for constraint, body, found in bounded]
    problem.follower_problems[follower.name] = Program(
        objective, add_kkt(problem, level, gradient, constraints)
    )
    judge_follower(problem, follower.name)


def _add_leader(problem: Problem, reader: Reader, leader: Player, variables: list[int]) -> None:
    own = Conditions(variables)
    for constraint, body, lower, upper in _active_constraints(leader):
        function = reader.read(body, constraint)
        for side in sides(lower, upper):
            row = problem.add_row(function.shifted(side.bound, side.sign), constraint)
            (own.equations if side.equality else own.inequalities).append(row)
    objective = _objective(problem, reader, leader)
    problem.leaders.append(Leader(objective, own, leader.name, -1.0 if leader.maximizes else 1.0))


def _require_owned_constraints(game: Game) -> None:
    players = [*game.leaders.values(), *game.followers.values()]
    owned = {id(constraint) for player in players for constraint in members(player.constraints)}
    for constraint in game.model.component_data_objects(pyo.Constraint, active=True):
        if id(constraint) not in owned:
            raise ModelError(
                f"Constraint {constraint.name} is active but binds no player. "
                "List it in the constraints of each player who must respect it, or deactivate it."
            )


def _require_order(problem: Problem) -> None:
    later = set(problem.anticipated.variables)
    for row in problem.simultaneous.rows:
        for j in problem.rows[row].variables() & later:
            raise ModelError(
                f"A follower with anticipated=False depends, in {describe(problem.row_origins[row])}, on "
                f"{describe(problem.variable_origins[j])}, which an anticipated follower chooses after it. "
                "Anticipate both or neither."
            )
