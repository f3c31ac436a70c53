"""The verb `equilibria`, for games and for instances."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo

from epec.enumeration import equilibria_of
from epec.errors import OptionError
from epec.options import Options
from epec.posed import Posed
from epec.report.equilibria import Equilibria
from epec.report.spread import spread
from epec.result import Result
from epec.values import load_outcome

if TYPE_CHECKING:
    from epec.game import Game


def for_game(game: Game, options: Options, best: Any, worst: Any) -> Equilibria:
    """The selected equilibrium, or else the first, is loaded into the model."""
    if isinstance(best, str) or isinstance(worst, str):
        raise OptionError("For a game, give best= or worst= as a Pyomo expression.")
    found = equilibria_of(game, options)

    def value(result: Result, expression: Any) -> float:
        load_outcome(game, result.outcomes[0])
        return float(pyo.value(expression))

    found = _selected(found, value, best, worst)
    if found.sets:
        load_outcome(game, (found.selected or found.results[0]).outcomes[0])
    return found


def for_instance(posed: Posed, options: Options, best: Any, worst: Any) -> Equilibria:
    found = equilibria_of(posed.game, options)
    closest = found.closest and posed.described(found.closest)  # first, while its values are in the model
    sets = tuple(
        replace(one, points=tuple(posed.at(r, r.outcomes[0]) for r in one.points)) for one in found.sets
    )
    stationary = tuple(posed.at(result, result.outcomes[0]) for result in found.stationary)
    figures = [posed.problem.figures(point, None) for one in sets for point in one.points]
    tables = {"spread": spread(figures)} if len(figures) > 1 else {}

    def value(result: Result, key: Any) -> float:
        if not isinstance(key, str) or (figure := result.summary.get(key)) is None:
            raise OptionError(f"Cannot select by {key!r}. Use one of: {', '.join(result.summary)}.")
        return figure

    return _selected(
        replace(found, sets=sets, stationary=stationary, closest=closest, tables=tables), value, best, worst
    )


def _selected(found: Equilibria, value: Callable[[Result, Any], float], best: Any, worst: Any) -> Equilibria:
    points = [point for one in found.sets for point in one.points]
    if not points or (best is None and worst is None):
        return found
    choose, criterion = (max, best) if worst is None else (min, worst)
    return replace(found, selected=choose(points, key=lambda point: value(point, criterion)))
