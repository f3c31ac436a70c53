"""What the user declares: who chooses which variables of a Pyomo model, to what end."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.expr.numvalue import NumericValue, as_numeric
from pyomo.core.expr.visitor import identify_variables
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.mpec import Complementarity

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
    takes_as_given: list[Any] = field(default_factory=list)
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


@dataclass(eq=False)
class Equilibrium:
    """A lower level given as conditions."""

    name: str
    variables: list[Any]
    conditions: list[Any]


class Game:
    """Leaders who move at once, each foreseeing how the followers respond."""

    def __init__(self, model: Any) -> None:
        if isinstance(model, ICategorizedObject):
            raise ModelError("A pyomo.kernel model is not supported. Build it as a ConcreteModel.")
        if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
            raise ModelError(
                f"Game takes a Pyomo ConcreteModel, not {_describe(model)}. "
                "For an AbstractModel, call create_instance() first."
            )
        self.model = model
        self.leaders: dict[str, Player] = {}
        self.followers: dict[str, Follower] = {}
        self.equilibria: dict[str, Equilibrium] = {}
        self.declared: list[Any] = []  # the listed constraints that were on the model, to notice a deletion

    def add_leader(
        self, name: str, variables: Any, constraints: Any = (), *, minimize: Any = None, maximize: Any = None
    ) -> None:
        """Add a leader. Its objective and constraints may use anyone's variables, and followers' duals."""
        name = self._new_name(name, self.leaders)
        self.leaders[name] = Player(name, *_problem(name, variables, constraints, minimize, maximize))
        self._declare(self.leaders[name].constraints)

    def add_follower(
        self,
        name: str,
        variables: Any,
        constraints: Any = (),
        *,
        minimize: Any = None,
        maximize: Any = None,
        takes_as_given: Any = (),
        anticipated: bool = True,
    ) -> Follower:
        """Add a follower with a convex problem. Several followers play Nash among themselves.

        `takes_as_given` lists expressions that it does not differentiate through, as a price taker treats a
        price.

        With `anticipated=False` it moves at the same time as the leaders: its choice must be optimal
        against theirs, but a leader who deviates takes that choice as given.
        """
        name = self._new_name(name, self.followers)
        problem = _problem(name, variables, constraints, minimize, maximize)
        self.followers[name] = Follower(name, *problem, anticipated, _expressions(name, takes_as_given))
        self._declare(self.followers[name].constraints)
        return self.followers[name]

    def add_equilibrium(self, name: str, variables: Any, conditions: Any) -> None:
        """Add a lower level directly, as `pyomo.mpec.Complementarity` components and constraints."""
        name = self._new_name(name, self.equilibria)
        self.equilibria[name] = Equilibrium(
            name,
            _components(name, "variables", variables, pyo.Var),
            _components(name, "conditions", conditions, Complementarity, pyo.Constraint),
        )
        self._declare(self.equilibria[name].conditions)

    def _declare(self, constraints: list[Any]) -> None:
        self.declared += [item for item in constraints if is_within(item, self.model)]

    @staticmethod
    def _new_name(name: Any, taken: Mapping[str, Any]) -> str:
        if str(name) in taken:
            raise ModelError(f"The game already has a player named {str(name)!r}. Give each its own name.")
        return str(name)


def as_game(subject: Any) -> Game:
    """The game itself, or that of a plain Pyomo model."""
    if not isinstance(subject, Game | BlockData):
        raise ModelError(
            "Expected an epec.Game, a Pyomo model, an instance, a path or a bundled name, "
            f"not {type(subject).__name__}."
        )
    return subject if isinstance(subject, Game) else game_of(subject)


def game_of(model: Any) -> Game:
    """A plain model with one objective, as a game with one leader, who is named after the objective."""
    game = Game(model)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        names = f" ({', '.join(objective.name for objective in objectives[:5])})" if objectives else ""
        raise ModelError(
            f"The model has {len(objectives)} active objectives{names}. "
            "Keep exactly one, or declare an epec.Game."
        )
    (objective,) = objectives
    require_no_matrix(model.component_objects(pyo.Constraint, active=True))
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    conditions = list(model.component_data_objects(Complementarity, active=True))
    expressions = [
        objective.expr,
        *(part for item in (*constraints, *conditions) for part in expressions_of(item)),
    ]
    used = {id(variable): variable for part in expressions for variable in identify_variables(part)}
    declared = [used.pop(id(v)) for v in model.component_data_objects(pyo.Var) if id(v) in used]
    sense = "minimize" if objective.is_minimizing() else "maximize"
    game.add_leader(objective.name, [*declared, *used.values()], constraints, **{sense: objective.expr})
    game.add_equilibrium("complementarity", [], conditions)
    return game


def expressions_of(restriction: Any) -> tuple[Any, ...]:
    """Those of a row or a pair. An empty pair has none, and is refused later."""
    return getattr(restriction, "_args", ()) if restriction.ctype is Complementarity else (restriction.expr,)


def require_no_matrix(constraints: Iterable[Any]) -> None:
    """Pyomo itself fails on a MatrixConstraint as soon as it lists a model's rows."""
    for constraint in constraints:
        if isinstance(constraint.parent_component(), Mapping):
            raise ModelError(
                f"MatrixConstraint {constraint.parent_component().name} is not supported. Add its rows to "
                "a ConstraintList, as (row.lower, row.body, row.upper), and delete it."
            )


def is_within(part: Any, block: Any) -> bool:
    while part is not None and part is not block:
        part = part.parent_block()
    return part is block


def require_same_sense(name: str, objective: Any, maximizes: bool) -> None:
    if isinstance(objective, ObjectiveData) and objective.is_minimizing() == maximizes:
        raise ModelError(
            f"Objective {objective.name} has the opposite sense to the one given for player {name!r}. "
            f"Make them agree, or pass {objective.name}.expr."
        )


def members(components: Iterable[Any]) -> Iterator[Any]:
    """The single variables or constraints in a list of scalar and indexed components."""
    for component in components:
        if component.is_indexed():
            yield from component.values()
        elif not isinstance(component, IndexedComponent) or len(component):  # its rule may have said Skip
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
    require_same_sense(name, objective, maximize is not None)
    return (
        _components(name, "variables", variables, pyo.Var),
        _components(name, "constraints", constraints, pyo.Constraint),
        objective,
        maximize is not None,
    )


def _components(owner: str, argument: str, given: Any, *ctypes: type) -> list[Any]:
    """Flatten components, slices and nested lists of them."""
    if isinstance(given, ComponentBase):
        component = given.parent_component()
        kind = pyo.Var if isinstance(component, pyo.Var) else given.ctype  # a DerivativeVar has its own
        if kind in ctypes and component.is_constructed():
            return [given]
    elif given is None:
        return []
    elif isinstance(given, Iterable) and not isinstance(given, str):
        items = given.values() if isinstance(given, Mapping) else given
        return [found for item in items for found in _components(owner, argument, item, *ctypes)]
    raise ModelError(
        f"The {argument} of player {owner!r} must be {' or '.join(kind.__name__ for kind in ctypes)} "
        f"components of the model, not {_describe(given)}. Declare it on the model and list that component."
    )


def _expressions(owner: str, given: Any) -> list[Any]:
    if given is None or isinstance(given, Real):
        return []
    if isinstance(given, NumericValue | pyo.Var | pyo.Expression | pyo.Param):
        return [given]
    if isinstance(given, Iterable) and not isinstance(given, str | ComponentBase):
        items = given.values() if isinstance(given, Mapping) else given
        return [found for item in items for found in _expressions(owner, item)]
    raise ModelError(f"takes_as_given of follower {owner!r} must list expressions, not {_describe(given)}.")


def _describe(value: Any) -> str:
    label = value.name if isinstance(value, ComponentBase) else str(value)[:60]
    return f"{type(value).__name__} {label}"
