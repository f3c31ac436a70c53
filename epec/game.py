"""What the user declares: who chooses which variables of a Pyomo model, to what end."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.core.expr.numvalue import as_numeric

from epec.errors import ModelError


@dataclass(eq=False)
class Player:
    """An optimiser. Components are kept as given, and read afresh at each solve."""

    name: str
    variables: list[Any]
    constraints: list[Any]
    objective: Any
    maximizes: bool


@dataclass(eq=False)
class Follower(Player):
    """A lower-level optimiser, whose duals may stand in leaders' objectives and constraints."""

    anticipated: bool = True
    _duals: dict[Any, Any] = field(default_factory=dict, repr=False)
    _dual_values: dict[Any, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        # Duals belong to no model, so that the user's stays as it was.
        self._store = pyo.Var(pyo.Any, dense=False, name=f"{self.name}.dual")
        self._store.construct()

    def dual(self, constraint: Any) -> Any:
        """The derivative of this follower's optimal objective with respect to the constraint's bound.

        An indexed constraint gives a dict by index. After a solve, `pyo.value` gives the number.
        """
        if getattr(constraint, "ctype", None) is not pyo.Constraint:
            raise ModelError(
                f"dual() of follower {self.name!r} takes a Constraint, not {_describe(constraint)}."
            )
        own = set(members(self.constraints))
        if constraint.is_indexed():
            found = {index: self._dual(row) for index, row in constraint.items() if row in own}
            if found or not len(constraint):
                return found
        elif constraint in own:
            return self._dual(constraint)
        raise ModelError(
            f"{constraint.name} is not a constraint of follower {self.name!r}, so it has no dual there. "
            "List it in that follower's constraints."
        )

    def _dual(self, row: Any) -> Any:
        if row not in self._duals:
            variable = self._store[len(self._duals)]
            if row in self._dual_values:
                variable.set_value(self._dual_values[row])
            self._duals[row] = variable
        return self._duals[row]

    def _load_duals(self, values: dict[Any, float]) -> None:
        self._dual_values = values
        for row, variable in self._duals.items():
            variable.set_value(values.get(row, 0.0), skip_validation=True)


class Game:
    """Leaders who move at once, each foreseeing how the followers respond."""

    def __init__(self, model: Any) -> None:
        if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
            raise ModelError(
                f"Game takes a Pyomo ConcreteModel, not {_describe(model)}. "
                "For an AbstractModel, call create_instance() first."
            )
        self.model = model
        self.leaders: dict[str, Player] = {}
        self.followers: dict[str, Follower] = {}

    def add_leader(
        self, name: str, variables: Any, constraints: Any = (), *, minimize: Any = None, maximize: Any = None
    ) -> None:
        """Add a leader. Its objective and constraints may use anyone's variables, and followers' duals."""
        name = self._new_name(name, self.leaders)
        self.leaders[name] = Player(name, *_problem(name, variables, constraints, minimize, maximize))

    def add_follower(
        self,
        name: str,
        variables: Any,
        constraints: Any = (),
        *,
        minimize: Any = None,
        maximize: Any = None,
        anticipated: bool = True,
    ) -> Follower:
        """Add a follower with a convex problem. Several followers play Nash among themselves.

        With `anticipated=False` it moves at the same time as the leaders: its choice must be optimal
        against theirs, but a leader who deviates takes that choice as given.
        """
        name = self._new_name(name, self.followers)
        follower = Follower(name, *_problem(name, variables, constraints, minimize, maximize), anticipated)
        self.followers[name] = follower
        return follower

    @staticmethod
    def _new_name(name: Any, taken: Mapping[str, Any]) -> str:
        if str(name) in taken:
            raise ModelError(f"The game already has a player named {str(name)!r}. Give each its own name.")
        return str(name)


def members(components: Iterable[Any]) -> Iterator[Any]:
    """The single variables or constraints in a list of scalar and indexed components."""
    for component in components:
        if component.is_indexed():
            yield from component.values()
        else:
            yield component


def _problem(
    name: str, variables: Any, constraints: Any, minimize: Any, maximize: Any
) -> tuple[list[Any], list[Any], Any, bool]:
    if (minimize is None) == (maximize is None):
        raise ModelError(f"Give player {name!r} exactly one of minimize= and maximize=.")
    objective = minimize if maximize is None else maximize
    try:
        objective = as_numeric(objective)
    except TypeError:
        raise ModelError(
            f"The objective of player {name!r} must be one number or expression, not {_describe(objective)}."
        ) from None
    return (
        _components(name, "variables", variables, pyo.Var),
        _components(name, "constraints", constraints, pyo.Constraint),
        objective,
        maximize is not None,
    )


def _components(owner: str, argument: str, given: Any, ctype: type) -> list[Any]:
    """Flatten components, slices and nested lists of them."""
    if isinstance(given, ComponentBase):
        if given.ctype is ctype:
            return [given]
    elif given is None:
        return []
    elif isinstance(given, Iterable) and not isinstance(given, str):
        items = given.values() if isinstance(given, Mapping) else given
        return [found for item in items for found in _components(owner, argument, item, ctype)]
    raise ModelError(
        f"The {argument} of player {owner!r} must be {ctype.__name__} components of the model, "
        f"not {_describe(given)}. Declare it on the model and list that component."
    )


def _describe(value: Any) -> str:
    label = value.name if isinstance(value, ComponentBase) else str(value)[:60]
    return f"{type(value).__name__} {label}"
