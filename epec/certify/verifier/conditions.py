"""Whether values are a point of a game.

Each variable lies within its bounds and its domain, and each constraint l ≤ c ≤ u holds. A follower with
objective f, in its own sense, and duals λ meets its KKT conditions:

    ∇f − Σ λ ∇c = 0 in its own variables, except where that pushes against a bound that is reached,
    and λ ≠ 0 only on a side of c that is reached, with the sign of that side.

"Holds" and "is reached" mean: to within the radius that the expression has at this point.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.visitor import identify_variables
from pyomo.mpec import Complementarity

from epec import tolerances
from epec.certify.verifier.intervals import (
    ULPS,
    Interval,
    IntervalEvaluator,
    Slopes,
    difference,
    number,
    total,
)
from epec.game import Equilibrium, Follower, Game, Player, members
from epec.game.components import active
from epec.game.given import StandIns

_Row = tuple[Any, Any, Any, Any]  # a constraint, and its lower bound, body and upper bound
_FAR = (math.inf, 0.0)


@dataclass(frozen=True)
class Values:
    """A point in the user's units."""

    variables: Mapping[int, float]  # by id
    duals: Mapping[Follower, Mapping[Any, float]]  # by follower and constraint
    # A value is known to a share of its size. That is its magnitude, or this if it is less.
    sizes: Mapping[int, float]


class Verifier:
    """Tests values against a game's own expressions, with its parameters at their present values."""

    def __init__(self, game: Game) -> None:
        self._game = game
        self._rows = {player: _rows(player.constraints) for player in game.leaders.values()}
        self._integers = {
            id(variable)
            for leader in game.leaders.values()
            for variable in members(leader.variables)
            if not variable.is_continuous()
        }
        self._lagrangians: dict[Follower, tuple[StandIns, Any]] = {}
        for follower in game.followers.values():
            given, rows = StandIns(follower), _rows(follower.constraints)
            self._rows[follower] = [(row, low, given.hidden(body), high) for row, low, body, high in rows]
            self._lagrangians[follower] = given, given.hidden(follower.objective)

    def objective(self, leader: str, values: Values, precision: float = 0.0) -> Interval:
        """With the most by which it changes if each value changes by that share of its size."""
        return IntervalEvaluator(self._intervals(values, precision)).value(
            self._game.leaders[leader].objective
        )

    def fault(self, values: Values, precision: float, deviator: str | None = None) -> str | None:
        """What is wrong with the point, if anything.

        A leader who deviates answers for its own constraints, and for the followers whom it anticipates.
        """
        game, at = self._game, self._evaluator(values, precision)
        # A leader could pass off a near tie as a tie, and choose a response that is far from the true one.
        fine = min(precision, tolerances.SLOPES) if game.leaders else precision
        finely = at if fine == precision else self._evaluator(values, fine)
        leaders = game.leaders.values() if deviator is None else [game.leaders[deviator]]
        faults = [
            *(self._of_leader(leader, at) for leader in leaders),
            *(
                self._of_follower(follower, values.duals[follower], at, finely, fine)
                for follower in game.followers.values()
                if follower.anticipated or deviator is None
            ),
            *(_of_equilibrium(equilibrium, at) for equilibrium in game.equilibria.values()),
        ]
        return next((fault for found in faults for fault in found), None)

    def fault_in_strategies(self, values: Values, precision: float) -> str | None:
        """The same for the leaders' bounds, and for their constraints on nothing but strategies."""
        leaders, at = self._game.leaders.values(), IntervalEvaluator(self._intervals(values, precision))
        variables = [variable for leader in leaders for variable in members(leader.variables)]
        known = set(map(id, variables))
        rows = [
            row
            for leader in leaders
            for row in self._rows[leader]
            if known.issuperset(map(id, identify_variables(row[2], include_fixed=False)))
        ]
        return next(chain(_of_variables(variables, at), _of_rows(rows, at)), None)

    def _evaluator(self, values: Values, precision: float) -> IntervalEvaluator:
        at = IntervalEvaluator(intervals := self._intervals(values, precision))
        for given, _ in self._lagrangians.values():
            intervals |= {id(symbol): at.value(expression) for expression, symbol in given.pairs}
        return at

    def _intervals(self, values: Values, precision: float) -> dict[int, Interval]:
        found, sizes = {}, values.sizes
        for key, x in values.variables.items():
            size = 0.0 if key in self._integers else min(abs(x), sizes.get(key, math.inf))
            found[key] = x, precision * size + ULPS * abs(x) if size else 0.0
        for follower, duals in values.duals.items():
            for row, variable in follower._duals.items():
                dual = duals.get(row, 0.0)
                found[id(variable)] = dual, (precision + ULPS) * abs(dual)
        return found

    def _of_leader(self, leader: Player, at: IntervalEvaluator) -> Iterator[str]:
        yield from _of_variables(leader.variables, at)
        yield from _of_rows(self._rows[leader], at)
        if not math.isfinite(at.value(leader.objective)[0]):
            yield f"the objective of {leader.name} is not defined"

    def _of_follower(
        self,
        follower: Follower,
        duals: Mapping[Any, float],
        at: IntervalEvaluator,
        finely: IntervalEvaluator,
        fine: float,
    ) -> Iterator[str]:
        yield from _of_variables(follower.variables, at)
        sense, own = -1.0 if follower.maximizes else 1.0, _free(follower.variables)
        slopes: Slopes = {id(variable): [] for variable in own}
        finely.add_slopes(slopes, self._lagrangians[follower][1], (sense, 0.0))
        for row, lower, body, upper in self._rows[follower]:
            push = sense * duals.get(row, 0.0)
            if push:
                finely.add_slopes(slopes, body, (-push, (fine + ULPS) * abs(push)))
            slacks = _slacks(lower, at.value(body), upper)
            if not all(map(_holds, slacks)):
                yield _broken(f"constraint {row.name}", slacks)
            if not _is_complementary(slacks, (push, 0.0)):
                yield f"constraint {row.name} has a dual, {sense * push:.6g}, for a side that does not bind"
        for variable in own:
            slope = total(slopes[id(variable)])
            if not abs(slope[0]) <= slope[1] and not _is_complementary(_bound_slacks(variable, at), slope):
                yield f"follower {follower.name} is left with a slope of {slope[0]:.3g} in {variable.name}"


def _rows(constraints: list[Any]) -> list[_Row]:
    return [(row, *row.to_bounded_expression(True)) for row in active(constraints)]


def _free(variables: list[Any]) -> list[Any]:
    return [variable for variable in members(variables) if not variable.fixed]


def _slacks(lower: Any, value: Interval, upper: Any) -> tuple[Interval, Interval]:
    """On the lower side and on the upper."""
    return (
        _FAR if lower is None else difference(value, number(float(lower))),
        _FAR if upper is None else difference(number(float(upper)), value),
    )


def _bound_slacks(variable: Any, at: IntervalEvaluator) -> tuple[Interval, Interval]:
    lower, upper = variable.bounds
    return _slacks(lower, at.value(variable), upper)


def _holds(slack: Interval) -> bool:
    return slack[0] >= -slack[1]  # false for a NaN


def _is_reached(slack: Interval) -> bool:
    return slack[0] <= slack[1]


def _is_complementary(slacks: tuple[Interval, Interval], push: Interval) -> bool:
    """A positive push needs the lower side to be reached, and a negative one the upper."""
    return (
        (_is_reached(push) or _is_reached(slacks[0]))
        and (_holds(push) or _is_reached(slacks[1]))
        and (not math.isnan(push[0]))
    )


def _broken(what: str, slacks: Iterable[Interval]) -> str:
    worst = next(slack[0] for slack in slacks if not _holds(slack))
    return f"{what} is not defined" if math.isnan(worst) else f"{what} is broken by {-worst:.3g}"


def _of_variables(variables: list[Any], at: IntervalEvaluator) -> Iterator[str]:
    for variable in _free(variables):
        value = at.value(variable)[0]
        if not math.isfinite(value) or (not variable.is_continuous() and value % 1):
            yield f"{variable.name} = {value:.8g} is outside its domain"
        if not all(map(_holds, slacks := _bound_slacks(variable, at))):
            yield _broken(f"a bound of {variable.name}", slacks)


def _of_rows(rows: list[_Row], at: IntervalEvaluator) -> Iterator[str]:
    for row, lower, body, upper in rows:
        if not all(map(_holds, slacks := _slacks(lower, at.value(body), upper))):
            yield _broken(f"constraint {row.name}", slacks)


def _of_equilibrium(equilibrium: Equilibrium, at: IntervalEvaluator) -> Iterator[str]:
    yield from _of_variables(equilibrium.variables, at)
    yield from _of_rows(_rows([one for one in equilibrium.conditions if one.ctype is pyo.Constraint]), at)
    for pair in active([one for one in equilibrium.conditions if one.ctype is Complementarity]):
        if not _pair_holds(pair._args, at):
            yield f"complementarity {pair.name} does not hold"


def _pair_holds(sides: Any, at: IntervalEvaluator) -> bool:
    """In the forms of `pyomo.mpec`: an equation, two inequalities, or a range beside an expression."""
    for side in sides:
        if isinstance(side, EqualityExpression):
            residual = difference(*map(at.value, side.args))
            return _holds(residual) and _is_reached(residual)
    read = [_side(side, at) for side in sides]
    slacks = [slack for _, both in read for slack in both if slack[0] != math.inf]
    if not all(map(_holds, slacks)):
        return False
    if all(min(both) != _FAR for _, both in read):
        return any(map(_is_reached, slacks))
    ranged = [
        isinstance(side, RangedExpression) and all(end is not None for end in side.args[::2])
        for side in sides
    ]
    (_, range_slacks), (push, _) = read if ranged[0] else read[::-1]
    return _is_complementary(range_slacks, push)


def _side(side: Any, at: IntervalEvaluator) -> tuple[Interval, tuple[Interval, Interval]]:
    """Its body, and the slacks."""
    lower = upper = None
    if isinstance(side, RangedExpression):
        lower, side, upper = side.args
    elif isinstance(side, InequalityExpression):
        smaller, larger = side.args
        if not (is_fixed(smaller) or is_fixed(larger)):
            body = difference(at.value(larger), at.value(smaller))
            return body, (body, _FAR)
        lower, side, upper = (None, smaller, larger) if is_fixed(larger) else (smaller, larger, None)
    lower, upper = (None if bound is None else pyo.value(bound) for bound in (lower, upper))
    return (body := at.value(side)), _slacks(lower, body, upper)
