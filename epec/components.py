"""Which of a Pyomo model's components restrict a game. Each is honoured, or refused by name."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.mpec import Complementarity

from epec.errors import ModelError
from epec.game import Game, members

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix, Complementarity)
_WHERE_LISTED = {
    pyo.Constraint: "the constraints of each player who must respect it",
    Complementarity: "the conditions of add_equilibrium",
}


def _is_live(block: Any) -> bool:
    while block is not None and block.active:
        block = block.parent_block()
    return block is None


def active(components: list[Any]) -> Iterator[Any]:
    """Each member once, unless it or a block around it is deactivated."""
    live: dict[Any, bool] = {}
    for member in dict.fromkeys(members(components)):
        if (component := member.parent_component()) not in live:
            live[component] = _is_live(component.parent_block())
        if member.active and live[component]:
            yield member


def require_owned_constraints(game: Game) -> None:
    """Whatever restricts the model must bind someone: dropping it would solve another game."""
    if not _is_live(game.model):
        raise ModelError(f"Block {game.model.name}, or one around it, is deactivated. Activate it.")
    listed = [player.constraints for player in (*game.leaders.values(), *game.followers.values())]
    listed += [equilibrium.conditions for equilibrium in game.equilibria.values()]
    owned = {member for components in listed for member in members(components)}
    for component in game.model.component_objects(active=True):
        kind = component.ctype
        if (
            kind not in _UNDERSTOOD
            and isinstance(component, ActiveComponent)
            and any(member.active for member in members([component]))
        ):
            raise ModelError(
                f"{kind.__name__} {component.name} is not supported. Transform it into plain constraints, "
                "on binary variables if need be, or deactivate it."
            )
        for member in component.values() if kind in _WHERE_LISTED else ():
            if member.active and member not in owned:
                raise ModelError(
                    f"{kind.__name__} {member.name} is active but binds no player. "
                    f"List it in {_WHERE_LISTED[kind]}, or deactivate it."
                )
