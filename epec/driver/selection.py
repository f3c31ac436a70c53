"""The verb `equilibria`, for games and for instances."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import as_numeric

from epec.driver.comparison import spread
from epec.driver.instances import Posed
from epec.driver.several import Score, equilibria_of
from epec.driver.values import OutcomeLoader
from epec.errors import OptionError
from epec.options import Options
from epec.result import Equilibria, Result

if TYPE_CHECKING:
    from epec.game import Game


def for_game(game: Game, options: Options, best: Any, worst: Any) -> Equilibria:
    """The selected equilibrium, or else the first, is loaded into the model."""
    criterion = best if worst is None else worst
    if criterion is not None and not _is_expression(criterion):
        raise OptionError("For a game, give best= or worst= as one Pyomo expression.")

    loader = OutcomeLoader(game)

    def value(result: Result) -> Any:
        loader.load(result.outcomes[0])
        try:
            return pyo.value(criterion, exception=False)
        except (ArithmeticError, ValueError):
            return None

    score = _score(value, best, worst)
    found = _selected(equilibria_of(game, options, score), score)
    if found.sets:
        loader.load((found.selected or found.results[0]).outcomes[0])
    return found


def for_instance(posed: Posed, options: Options, best: Any, worst: Any) -> Equilibria:
    key = best if worst is None else worst

    def described(result: Result) -> Result:
        return posed.at(result, result.outcomes[0])

    def value(result: Result) -> float | None:
        if not isinstance(key, str) or key not in result.summary:
            raise OptionError(f"Cannot select by {key!r}. Use one of: {', '.join(result.summary)}.")
        return result.summary[key]

    found = equilibria_of(posed.game, options, _score(lambda one: value(described(one)), best, worst))
    closest = found.closest and posed.described(found.closest)  # first, while its values are in the model
    sets = tuple(replace(one, points=tuple(map(described, one.points))) for one in found.sets)
    stationary = tuple(map(described, found.stationary))
    figures = [posed.problem.figures(point, None) for one in sets for point in one.points]
    tables = {"spread": spread(figures)} if len(figures) > 1 else {}
    found = replace(found, sets=sets, stationary=stationary, closest=closest, tables=tables)
    return _selected(found, _score(value, best, worst))


def _is_expression(criterion: Any) -> bool:
    try:
        return not as_numeric(criterion).is_indexed()
    except (TypeError, AttributeError):
        return False


def _score(value: Callable[[Result], Any], best: Any, worst: Any) -> Score | None:
    if best is None and worst is None:
        return None

    def score(result: Result) -> float:
        number = value(result)
        if number is None or isinstance(number, complex) or not math.isfinite(number):
            return -math.inf
        return float(number if worst is None else -number)

    return score


def _selected(found: Equilibria, score: Score | None) -> Equilibria:
    if score is None or not found.sets:
        return found
    scored = [(score(point), point) for one in found.sets for point in one.points]
    defined = [pair for pair in scored if pair[0] > -math.inf]
    if len(defined) < len(scored):
        where = "some equilibria, which were passed over" if defined else "any equilibrium found"
        note = f"The criterion of selection has no value at {where}."
        found = replace(found, warnings=(*found.warnings, note))
    return replace(found, selected=max(defined, key=lambda pair: pair[0])[1] if defined else None)
