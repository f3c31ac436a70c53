"""Put strategies that are given by name into a game's variables."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from epec.errors import OptionError
from epec.game import Game, members
from epec.result import Result


def leaders_variables(game: Game) -> list[Any]:
    return [variable for leader in game.leaders.values() for variable in members(leader.variables)]


def all_variables(game: Game) -> list[Any]:
    lower: list[Any] = [*game.followers.values(), *game.equilibria.values()]
    return leaders_variables(game) + [variable for level in lower for variable in members(level.variables)]


def by_name(variables: list[Any]) -> dict[str, Any]:
    """Pyomo's names, and the unquoted ones of an instance's result: output[7] for output['7']."""
    return {f"{v.parent_component().name}[{v.index()}]": v for v in variables} | {
        v.name: v for v in variables
    }


@contextmanager
def restoring(variables: list[Any]) -> Iterator[list[tuple[Any, Any, bool]]]:
    """Put the present values back at the end, unless the list that is yielded has been cleared."""
    saved = [(variable, variable.value, variable.stale) for variable in variables]
    try:
        yield saved
    finally:
        for variable, value, stale in saved:
            variable.set_value(value, skip_validation=True)
            variable.stale = stale


def warm_start(game: Game, earlier: Result) -> list[str]:
    """Start the leaders where an earlier result left them. Gives a remark on values that fit nowhere."""
    variables = by_name(leaders_variables(game))
    if not variables:
        return []
    values: Mapping[str, float] = {
        name: value for leader in earlier.leaders.values() for name, value in leader.strategy.items()
    }
    if variables.keys().isdisjoint(values):
        raise OptionError(
            f"Option warm_start: this result ({earlier.status}) has no value for any leader's variable here. "
            "Give a result of the same game, or none."
        )
    for name in values.keys() & variables.keys():
        if not variables[name].fixed:
            variables[name].set_value(values[name], skip_validation=True)
    unused = [name for name in values if name not in variables]
    shown = ", ".join(unused[:5]) + (f" and {len(unused) - 5} more" if len(unused) > 5 else "")
    return [f"The warm start's {shown} matched no leader's variable."] if unused else []
