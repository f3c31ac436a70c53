"""Pyomo's import suffixes. Each value that is asked for is delivered, or named in a remark."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from epec.driver.strategies import all_variables
from epec.errors import OptionError, SolverError
from epec.game import Game, members
from epec.game.components import active
from epec.pyomo_plugin.multipliers import Multipliers
from epec.result import Result

Suffixes = dict[str, Any]  # by name, a ComponentMap of numbers

_KNOWN = ("dual", "rc", "slack")
_MOST_NAMED = 3


def requested(model: Any, patterns: Iterable[str] | None) -> list[str]:
    """The model's own import suffixes, and those that the keyword's regular expressions match."""
    names = [
        suffix.getname(fully_qualified=True, relative_to=model)
        for suffix in model.component_objects(pyo.Suffix, active=True)
        if suffix.import_enabled()
    ]
    for pattern in [patterns] if isinstance(patterns, str) else patterns or ():
        try:
            matched = [name for name in _KNOWN if re.match(pattern, name)]
        except (re.error, TypeError):
            matched = []
        if not matched:
            raise OptionError(f"suffixes: epec has no suffix {pattern!r}. Ask for {', '.join(_KNOWN)}.")
        names += matched
    return list(dict.fromkeys(names))


def suffix_values(game: Game, result: Result, names: list[str]) -> tuple[Suffixes, list[str]]:
    """The values at the point that the game holds, and remarks on those that there are not."""
    if not result.has_point:
        return {}, [f"Suffix {name} is not filled: there is no solution." for name in names]
    remarks = [
        f"Suffix {name} is not filled: epec gives {', '.join(_KNOWN)}, on the model's top block."
        for name in names
        if name not in _KNOWN
    ]
    found: Suffixes = {}
    if "slack" in names:
        found["slack"] = ComponentMap((row, _slack(row)) for row in _constraints(game))
    if "dual" in names or "rc" in names:
        multipliers, reasons = _multipliers(game, result)
        free = [variable for variable in all_variables(game) if not variable.fixed]
        for name, components in (("dual", list(_constraints(game))), ("rc", free)):
            if name in names:
                found[name] = ComponentMap(
                    (one, multipliers[one]) for one in components if one in multipliers
                )
                remarks += _missing(name, [one for one in components if one not in multipliers], reasons)
    return found, remarks


def _constraints(game: Game) -> Counter[Any]:
    """Each with the number of players who list it."""
    listed = [player.constraints for player in (*game.leaders.values(), *game.followers.values())]
    listed += [level.conditions for level in game.equilibria.values()]
    return Counter(row for one in listed for row in active(one) if row.ctype is pyo.Constraint)


def _slack(row: Any) -> float:
    """The bound less the body. Of a range it is the further bound, as in Pyomo's CPLEX and Gurobi."""
    body = pyo.value(row.body)
    return max((bound - body for bound in (row.lb, row.ub) if bound is not None), key=abs, default=0.0)


def _multipliers(game: Game, result: Result) -> tuple[Any, Any]:
    """By constraint and by variable: the multipliers, and why one is absent."""
    found, reasons = ComponentMap(), ComponentMap()
    multipliers = Multipliers(game)
    found.update(multipliers.of_followers)
    for name, leader in game.leaders.items():
        try:
            if result.leaders[name].support:
                raise SolverError("it plays a mixed strategy")
            if result.leaders[name].stationarity != "S":
                raise SolverError("the point was not found strongly stationary")
            found.update(multipliers.of_leader(name))
        except SolverError as error:
            for component in members([*leader.constraints, *leader.variables]):
                reasons[component] = f"{name} has no multipliers here, since {error}"
    for row, owners in _constraints(game).items():
        if owners > 1:
            found.pop(row, None)
            reasons[row] = "each player who shares a constraint has a dual of its own"
    return found, reasons


def _missing(suffix: str, components: list[Any], reasons: Any) -> list[str]:
    by_reason: dict[str, list[Any]] = {}
    for component in components:
        reason = reasons.get(component, "an equilibrium's conditions have no objective")
        by_reason.setdefault(reason, []).append(component)
    return [f"Suffix {suffix} has no value for {_listed(some)}: {why}." for why, some in by_reason.items()]


def _listed(components: list[Any]) -> str:
    more = len(components) - _MOST_NAMED
    return ", ".join(one.name for one in components[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
