"""Prove Slater's condition for a follower with convex nonlinear constraints, whatever the others choose.

It fails at some choice exactly when there is a feasible point with abnormal (Fritz John) multipliers:

    Σ z_k ∇c_k = 0,   0 ≤ z_k ⊥ c_k ≥ 0,   and the z_k of the nonlinear constraints add up to one.

Branch and bound shows that there is none.
"""

import math

import numpy as np

from epec.errors import SolverError
from epec.numeric.compiled import Compiled
from epec.reformulation.function import Function
from epec.reformulation.kkt import add_kkt, add_multipliers
from epec.reformulation.problem import Level
from epec.runtime.budget import Budget

_MOST_NODES = 5000
_TIME_SHARE = 0.25


def qualify(compiled: Compiled, budget: Budget) -> None:
    """Record on the problem the first follower whose multipliers are not proved to exist."""
    problem = compiled.problem
    for name, doubt in problem.needs_slater.items():
        if not problem.kkt_not_necessary and (
            problem.kkt_not_sufficient
            or budget.options.local
            or not _has_slater_points(compiled, name, budget)
        ):
            problem.kkt_not_necessary = doubt


def _has_slater_points(compiled: Compiled, name: str, budget: Budget) -> bool:
    from epec.backends.scip import ScipLimits, minimise_globally

    system, own = compiled.scaled.extensible(), compiled.problem.follower_problems[name].conditions
    abnormal, total, constraints = Level(), Function({(): -1.0}), []
    for row in own.rows:
        sides = add_multipliers(
            system, abnormal, "a constraint", 0.0, 0.0 if row in own.equations else math.inf
        )
        constraints.append(("a constraint", system.rows[row], sides))
        # The equations of a convex problem are affine, and their multipliers could cancel the others.
        if row not in own.equations and not system.rows[row].is_affine(set(own.variables)):
            total.add_term((sides[0].multiplier,), 1.0, system.symbols)
    if not total.variables():
        return True
    add_kkt(system, abnormal, {j: Function() for j in own.variables}, constraints)
    abnormal.equations.append(system.add_row(total, "the sum"))
    abnormal.variables = list(range(len(system.lower)))
    limits = ScipLimits(
        0.0, 0.0, _MOST_NODES, _TIME_SHARE * budget.remaining, -1.0, budget.spent, budget.options.scip_options
    )
    try:
        found = minimise_globally(system, Function(), abnormal, np.zeros(len(system.lower)), limits)
        return found.bound == math.inf
    except SolverError as error:
        budget.warn(f"In checking Slater's condition for {name}, {error}.")
        return False
