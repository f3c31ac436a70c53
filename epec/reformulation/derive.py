"""From a declared game to a `KktGame`, in which each follower is replaced by its KKT conditions.

Leader i's problem is then an MPEC in its own variables x_i and the followers' variables and multipliers v:

    minimise f_i(x, v)   subject to   its own constraints,   e(x, v) = 0,   0 ≤ G(x, v) ⊥ H(x, v) ≥ 0.

`derive` numbers every player's variables and then the followers' multipliers. It reads the leaders'
constraints, adds each follower's conditions by `kkt` and each equilibrium's by `equilibrium`, and reads the
leaders' objectives last. A maximised objective is negated. On the way it checks that every variable and
constraint has exactly one owner.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from epec import tolerances
from epec.errors import ModelError
from epec.game import Equilibrium, Follower, Game, Player, members
from epec.game.components import active, require_owned_constraints
from epec.game.given import StandIns
from epec.reformulation.convexity import judge_follower
from epec.reformulation.equilibrium import add_bounds, add_complementarity
from epec.reformulation.function import Function, subtract_gradient
from epec.reformulation.kkt import Side, add_kkt, add_multipliers, sides
from epec.reformulation.problem import Conditions, KktGame, Leader, Level, Program, describe
from epec.reformulation.reader import DATA_ERRORS, Reader, interval, undefined

_Bounded = tuple[Any, Any, list[Side]]  # constraint, its Pyomo body, its sides


def derive(game: Game, offsets: Mapping[int, float] | None = None, *, keep_rows: bool = False) -> KktGame:
    """Read the game at its parameters' present values, with some variables measured from an offset.

    A leader's constraint on one of its own variables becomes a bound. With `keep_rows` it stays a row too.
    """
    if not (game.leaders or game.followers or game.equilibria):
        raise ModelError("The game has no players. Call add_leader or add_follower first.")
    require_owned_constraints(game)
    problem = KktGame(game=game, offsets=dict(offsets or {}))
    reader = Reader(problem)
    roles: dict[str, Any] = {
        "leader": game.leaders,
        "follower": game.followers,
        "equilibrium": game.equilibria,
    }
    chosen = {one: _claim(reader, one, role) for role, named in roles.items() for one in named.values()}
    # All multipliers come first, because any expression may hold a dual.
    constraints = {follower: _define_duals(problem, reader, follower) for follower in game.followers.values()}
    # Leaders come before followers, whose convexity may rest on the leaders' bounds.
    for leader in game.leaders.values():
        own = Conditions(chosen[leader])
        _add_constraints(problem, reader, own, leader.constraints)
        _tighten_bounds(problem, own, keep_rows)
        problem.leaders.append(Leader(-1, own, leader.name, -1.0 if leader.maximizes else 1.0))
    for follower, bounded in constraints.items():
        _add_follower(problem, reader, follower, chosen[follower], bounded)
    for equilibrium in game.equilibria.values():
        _add_equilibrium(problem, reader, equilibrium, chosen[equilibrium])
    for read, leader in zip(problem.leaders, game.leaders.values(), strict=True):
        read.objective = _objective(problem, reader, leader, leader.objective)
    level = problem.anticipated
    if not len(level.conjugate) == len(level.variables) == len(level.equations) + len(level.left):
        level.conjugate.clear()
    _require_order(problem)
    return problem


def _claim(reader: Reader, player: Player | Equilibrium, role: str) -> list[int]:
    owner = f"{role} {player.name!r}"
    numbers = (reader.claim(variable, owner) for variable in members(player.variables))
    return [number for number in numbers if number is not None]


def _level(problem: KktGame, follower: Follower) -> Level:
    return problem.anticipated if follower.anticipated else problem.simultaneous


def _active_constraints(constraints: list[Any]) -> Iterator[tuple[Any, Any, float, float]]:
    for constraint in active(constraints):
        try:
            lower, body, upper = constraint.to_bounded_expression(True)
            yield constraint, body, *interval(lower, upper)
        except DATA_ERRORS as error:
            raise undefined(constraint, error) from error


def _define_duals(problem: KktGame, reader: Reader, follower: Follower) -> list[_Bounded]:
    """Give each constraint its multipliers, and define its dual as their sum, signed as the user expects."""
    sense = -1.0 if follower.maximizes else 1.0
    bounded, duals = [], {}
    for constraint, body, lower, upper in _active_constraints(follower.constraints):
        found = add_multipliers(problem, _level(problem, follower), constraint, lower, upper)
        bounded.append((constraint, body, found))
        duals[id(constraint)] = {side.multiplier: sense * side.sign for side in found}
        problem.duals.append((follower, constraint, duals[id(constraint)]))
    for constraint, variable in follower._duals.items():
        reader.define(variable, duals.get(id(constraint), {}))  # a deactivated constraint's dual is zero
    return bounded


def _objective(problem: KktGame, reader: Reader, player: Player, expression: Any) -> int:
    origin = f"the objective of {player.name!r}"
    function = reader.read(expression, origin)
    return problem.add_row(function.shifted(0.0, -1.0) if player.maximizes else function, origin)


def _add_follower(
    problem: KktGame, reader: Reader, follower: Follower, variables: list[int], bounded: list[_Bounded]
) -> None:
    """Add the follower's KKT conditions to its level.

    An expression that it takes as given stands as a variable of its own while the gradient is taken, and is
    put back afterwards.
    """
    for j in problem.integer.intersection(variables):
        raise ModelError(
            f"Variable {describe(problem.variable_origins[j])} of follower {follower.name!r} is integer, so "
            "KKT conditions do not describe its choice. Make it continuous, fix it, or give it to a leader."
        )
    level, given = _level(problem, follower), StandIns(follower)
    meanings = {}
    for expression, symbol in given.pairs:
        origin = f"an expression that {follower.name!r} takes as given"
        reader.define(symbol, {(number := problem.add_variable(origin)): 1.0})
        meanings[number] = reader.read(expression, origin)
    level.variables += variables
    level.primal += variables
    objective = _objective(problem, reader, follower, given.hidden(follower.objective))
    gradient = {j: Function() for j in variables}
    constraints = [
        (origin, reader.read(given.hidden(body), origin), found) for origin, body, found in bounded
    ]
    subtract_gradient(gradient, problem.rows[objective], (), problem.symbols, factor=-1.0)
    own = add_kkt(problem, level, gradient, constraints)
    problem.follower_problems[follower.name] = Program(objective, own)
    judge_follower(problem, follower.name)
    if follower.takes_as_given and follower.name in problem.needs_slater:
        problem.kkt_not_necessary = problem.needs_slater[follower.name]  # its own problem is about to be lost
    given.require_found()
    for number, meaning in meanings.items():
        problem.rows[objective:] = [
            row.substituted(number, meaning, problem.symbols) for row in problem.rows[objective:]
        ]


def _add_equilibrium(
    problem: KktGame, reader: Reader, equilibrium: Equilibrium, variables: list[int]
) -> None:
    level, unmatched = problem.anticipated, set(variables)
    for j in problem.integer.intersection(variables):
        raise ModelError(
            f"Variable {describe(problem.variable_origins[j])} of equilibrium {equilibrium.name!r} is "
            "integer. Make it continuous, fix it, or give it to a leader."
        )
    level.variables += variables
    level.primal += variables
    for condition in active([item for item in equilibrium.conditions if item.ctype is Complementarity]):
        add_complementarity(problem, reader, level, condition, unmatched)
    constraints = [item for item in equilibrium.conditions if item.ctype is pyo.Constraint]
    _add_constraints(problem, reader, level, constraints)
    add_bounds(problem, level, variables)


def _add_constraints(
    problem: KktGame, reader: Reader, conditions: Conditions, constraints: list[Any]
) -> None:
    for constraint, body, lower, upper in _active_constraints(constraints):
        function = reader.read(body, constraint)
        for side in sides(lower, upper):
            row = problem.add_row(function.shifted(side.bound, side.sign), constraint)
            (conditions.equations if side.equality else conditions.inequalities).append(row)


def _tighten_bounds(problem: KktGame, own: Conditions, keep_rows: bool) -> None:
    """Turn each of a leader's inequalities in just one of its variables into a bound."""
    variables, bounds = set(own.variables), set()
    for row in own.inequalities:
        function = problem.rows[row]
        if (j := function.lone_variable()) is None or j not in variables:
            continue
        slope = function.terms[(j,)]
        root = -function.terms.get((), 0.0) / slope + 0.0
        if j in problem.integer and math.isfinite(root):  # 0.3 / 0.1 is just under 3
            root = round(root) if math.isclose(root, round(root), rel_tol=tolerances.ROUNDING) else root
        lower = max(problem.lower[j], root) if slope > 0 else problem.lower[j]
        upper = min(problem.upper[j], root) if slope < 0 else problem.upper[j]
        if lower <= upper and math.isfinite(root):  # bounds that cross by rounding would leave no point
            problem.lower[j], problem.upper[j] = float(lower), float(upper)
            bounds.add(row)
    if not keep_rows:
        own.inequalities = [row for row in own.inequalities if row not in bounds]


def _require_order(problem: KktGame) -> None:
    """Refuse a game in which a follower who is not anticipated depends on one who is."""
    later = set(problem.anticipated.variables)
    for row in problem.simultaneous.rows:
        for j in problem.rows[row].variables() & later:
            raise ModelError(
                f"A follower with anticipated=False depends, in {describe(problem.row_origins[row])}, on "
                f"{describe(problem.variable_origins[j])}, which an anticipated follower chooses after it. "
                "Anticipate both or neither."
            )
