"""Which of a Pyomo model's components restrict a game. Each is honoured, or refused by name.

The measure is what Pyomo's NL and LP writers would pass to a solver. `docs/reference/api.md` has the list.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.visitor import identify_variables
from pyomo.mpec import Complementarity

from epec import tolerances
from epec.errors import ModelError
from epec.game import Game, expressions_of, is_within, members, require_no_matrix, require_same_sense

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix, Complementarity)
_WHERE_LISTED = {
    pyo.Constraint: "the constraints of each player who must respect it",
    Complementarity: "the conditions of add_equilibrium",
}
_WITH_BINARIES = "Write it as plain constraints, on binary variables if need be"
_DISCRETISE = "Apply dae.finite_difference or dae.collocation first"
_REMEDIES = {  # by name, so that no package need be imported to refuse its components
    "SOSConstraint": f"{_WITH_BINARIES} (for a Piecewise, pass pw_repn='INC')",
    "LogicalConstraint": "Apply core.logical_to_linear first",
    "Disjunct": "Apply gdp.bigm or gdp.hull first",
    "Disjunction": "Apply gdp.bigm or gdp.hull first",
    "Arc": "Apply network.expand_arcs first",
    "DerivativeVar": _DISCRETISE,
    "Integral": _DISCRETISE,
}
# Any other suffix is a hint, such as a start, a scale or a priority.
_SUFFIXES = {
    "sosno": f"declares special ordered sets. {_WITH_BINARIES}",
    "sos": f"declares special ordered sets. {_WITH_BINARIES}",
    "relax": "relaxes integer variables. Give them a continuous domain",
}
_PAIR_MARKS = ("_complementarity", "_complementarity_type")  # left on a row by mpec.nl and mpec.standard_form
_PAIR_ROWS = {"c", "bc", "e", "ve", "ccon", "ccon_l", "ccon_u"}  # Pyomo's own restatement of a pair


def _is_live(part: Any) -> bool:
    """A member that is added to a deactivated component says that it is active, but no writer sees it."""
    while part is not None and part.active and part.parent_component().active:
        part = part.parent_block()
    return part is None


def active(components: list[Any]) -> Iterator[Any]:
    """Each member once, unless it is deactivated, or is in a deactivated block that no Reference enters."""

    @cache
    def written(model: Any, kind: type) -> set[Any]:
        return set(model.component_data_objects(kind, active=True)) if model is not None else set()

    live: dict[int, bool] = {}
    for member in dict.fromkeys(members(components)):
        component = member.parent_component()
        if id(component) not in live:
            live[id(component)] = component.active and _is_live(component.parent_block())
        if member.active and (live[id(component)] or member in written(member.model(), member.ctype)):
            if hasattr(member, "template_expr"):
                _ = member.expr  # expands it, or `to_bounded_expression` would give the template
            yield member


def require_owned_constraints(game: Game) -> None:
    """Whatever restricts the model must bind someone: dropping it would solve another game."""
    if not _is_live(game.model):
        raise ModelError(f"Block {game.model.name}, or one around it, is deactivated. Activate it.")
    for component in game.declared:
        if not is_within(component, game.model):
            name = "A constraint" if component.parent_component() is None else component.name
            raise ModelError(
                f"{name} is listed in the game, but has been deleted from the model. "
                "Declare the game again, or deactivate a constraint instead of deleting it."
            )
    players = [*game.leaders.values(), *game.followers.values()]
    for player in players:
        require_same_sense(player.name, player.objective, player.maximizes)
    listed = [item for player in players for item in player.constraints]
    listed += [item for equilibrium in game.equilibria.values() for item in equilibrium.conditions]
    require_no_matrix([*listed, *game.model.component_objects(pyo.Constraint, active=True)])
    binding = list(active(listed))
    for member in binding:
        _require_plain(member)
    owned = set(binding)
    for component in game.model.component_objects(active=True):
        _require_understood(component)
        for member in members([component]) if component.ctype in _WHERE_LISTED else ():
            if member.active and member not in owned:
                _refuse_unowned(member, listed)
    _require_feasible_fixings(game, binding)


def _require_understood(component: Any) -> None:
    kind = component.ctype.__name__
    if component.ctype is pyo.Suffix:
        effect = _SUFFIXES.get(component.local_name)
        if effect and component.export_enabled() and any(component.values()):
            raise ModelError(f"Suffix {component.name} is not supported: it {effect}, and deactivate it.")
    elif not isinstance(component, ActiveComponent):
        if kind in _REMEDIES:
            raise ModelError(f"{kind} {component.name} is not supported. {_REMEDIES[kind]}.")
    elif component.ctype not in _UNDERSTOOD and any(member.active for member in members([component])):
        remedy = _REMEDIES.get(kind, _WITH_BINARIES)
        raise ModelError(f"{kind} {component.name} is not supported. {remedy}, or deactivate it.")


def _require_plain(member: Any) -> None:
    """A row or a pair must mean no more than its expressions say."""
    if member.ctype is Complementarity:
        if not hasattr(member, "_args"):
            raise ModelError(f"Complementarity {member.name} is empty. Give it two sides, or deactivate it.")
        for row in member.component_objects(pyo.Constraint, active=True):
            if row.local_name not in _PAIR_ROWS:
                raise ModelError(f"Constraint {row.name} is inside a Complementarity. Move it to a Block.")
    elif member.ctype is not pyo.Constraint or any(hasattr(member, mark) for mark in _PAIR_MARKS):
        raise ModelError(
            f"{member.name} comes from a Complementarity that an mpec transformation has rewritten. Pass the "
            "model as it was before: the transformation's create_using() leaves it so."
        )


def _refuse_unowned(member: Any, listed: list[Any]) -> None:
    _require_plain(member)
    kind = member.ctype
    if member in set(members(listed)):
        raise ModelError(
            f"{kind.__name__} {member.name} is in a deactivated block of another model, but a Reference "
            "keeps it active here. Activate that block, or deactivate the Reference."
        )
    raise ModelError(
        f"{kind.__name__} {member.name} is active but binds no player. "
        f"List it in {_WHERE_LISTED[kind]}, or deactivate it."
    )


def _require_feasible_fixings(game: Game, binding: list[Any]) -> None:
    """A fixed variable is read as a number, which would drop its bounds and its domain."""
    players = [*game.leaders.values(), *game.followers.values()]
    owners: list[Any] = [*players, *game.equilibria.values()]
    variables = [v for owner in owners for v in members(owner.variables)]
    for model in {game.model.model(), *(v.parent_component().model() for v in variables)} - {None}:
        variables += model.component_data_objects(pyo.Var, descend_into=True)
    misfits = {id(v) for v in variables if v.fixed and not _is_admissible(v)}
    if not misfits:
        return
    expressions = [player.objective for player in players]
    expressions += [part for member in binding for part in expressions_of(member)]
    for variable in (v for expression in expressions for v in identify_variables(expression)):
        if id(variable) in misfits:
            raise ModelError(
                f"Variable {variable.name} is fixed at {variable.value}, outside its bounds "
                f"{variable.bounds} or its domain {variable.domain}. Change the value, or widen them."
            )


def _is_admissible(variable: Any) -> bool:
    """A value that is missing or not finite is refused where it is read."""
    value = variable.value
    if value is None or not math.isfinite(value):
        return True
    lower, upper = variable.bounds
    slack = max(tolerances.FIXED_VALUE, tolerances.FIXED_SHARE * abs(value))
    if (lower is not None and value < lower - slack) or (upper is not None and value > upper + slack):
        return False
    if variable.is_continuous() or value in variable.domain:
        return True
    return abs(value - round(value)) <= tolerances.FIXED_VALUE and round(value) in variable.domain
