"""The reformulations as plain Pyomo models, in the user's units."""

import math
from collections import Counter
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from epec.errors import ModelError, OptionError
from epec.game import Game
from epec.reformulation.derive import derive
from epec.reformulation.expressions import pyomo_function
from epec.reformulation.function import translator
from epec.reformulation.penalty import penalty_nlp
from epec.reformulation.problem import Conditions, KktGame, Leader, System, describe


def reformulate(
    game: Game, form: str = "kkt", *, leader: str | None = None, price_consistent: bool = False
) -> Any:
    """A new model with `variable`, `constraint`, `complementarity` and `objective`, indexed by name.

    kkt      The followers' conditions, with no objective. Leaders' variables are fixed if they have values.
    mpec     One leader's problem. Its rivals' variables are fixed at their present values.
    penalty  The penalty NLP of Leyffer and Munson, which has no complementarity components.
    """
    if form not in ("kkt", "mpec", "penalty"):
        raise OptionError(f"Unknown form {form!r}. Use kkt, mpec or penalty.")
    if (leader is not None and form != "mpec") or (price_consistent and form != "penalty"):
        raise OptionError("Give leader= only with the form mpec, and price_consistent= only with penalty.")
    problem = derive(game, keep_rows=True)
    if form == "kkt":
        return _model(problem, problem.simultaneous + problem.anticipated, None, 1.0)
    if form == "penalty":
        nlp = penalty_nlp(problem, price_consistent)
        return _model(nlp.system, nlp.program.conditions, nlp.program.objective, 1.0)
    chosen = _leader(problem, leader)
    model = _model(problem, problem.mpec(chosen).conditions, chosen.objective, chosen.sign)
    own = {describe(problem.variable_origins[j]) for j in problem.mpec(chosen).conditions.variables}
    for name, variable in model.variable.items():
        if variable.value is None and name.split(" #")[0] not in own:
            raise ModelError(
                f"Variable {name} has no value, and {chosen.name} takes it as given. Give it one."
            )
    return model


def _leader(problem: KktGame, name: str | None) -> Leader:
    leaders = {leader.name: leader for leader in problem.leaders}
    if name is None and len(leaders) == 1:
        return problem.leaders[0]
    if str(name) not in leaders:
        raise OptionError(f"Say whose MPEC with leader=, one of: {', '.join(leaders)}.")
    return leaders[str(name)]


def _model(system: System, conditions: Conditions, objective: int | None, sign: float) -> Any:
    rows = conditions.rows if objective is None else [*conditions.rows, objective]
    free = set(conditions.variables)
    used = sorted(free.union(*(system.rows[row].variables() for row in rows)))
    names = _names(system.variable_origins, used)
    model = pyo.ConcreteModel()
    model.zero = pyo.Expression(expr=0.0)
    model.variable = pyo.Var(list(names.values()))
    for j, name in names.items():
        variable = model.variable[name]
        variable.domain = pyo.Integers if j in system.integer else pyo.Reals
        variable.bounds = tuple(b if math.isfinite(b) else None for b in (system.lower[j], system.upper[j]))
        variable.set_value(getattr(system.variable_origins[j], "value", None), skip_validation=True)

    def symbol(j: int) -> Any:
        return model.variable[names[j]]

    translate = translator(symbol, pyomo_function)

    def expression(row: int) -> Any:
        function = system.rows[row]
        total = sum(function.summands(symbol), 0.0 if function.rest is None else translate(function.rest))
        return total if function.variables() else total + model.zero  # else a comparison would be a bool

    plain = _names(system.row_origins, conditions.equations + conditions.inequalities)
    equations = set(conditions.equations)
    model.constraint = pyo.Constraint(list(plain.values()))
    for row, name in plain.items():
        model.constraint[name] = (0.0, expression(row), 0.0 if row in equations else None)
    if conditions.left:
        paired = _names(system.row_origins, conditions.right)
        model.complementarity = Complementarity(list(paired.values()))
        for left, (right, name) in zip(conditions.left, paired.items(), strict=True):
            model.complementarity[name] = complements(expression(left) >= 0, expression(right) >= 0)
    if objective is not None:
        sense = pyo.minimize if sign > 0 else pyo.maximize
        model.objective = pyo.Objective(expr=sign * expression(objective), sense=sense)
    for j in set(used) - free:
        symbol(j).fixed = symbol(j).value is not None
    return model


def _names(origins: list[Any], numbers: list[int]) -> dict[int, str]:
    """The two sides of a ranged constraint share an origin, and are numbered."""
    seen: Counter[str] = Counter()
    names = {}
    for number in numbers:
        seen[name := describe(origins[number])] += 1
        names[number] = name if seen[name] == 1 else f"{name} #{seen[name]}"
    return names
