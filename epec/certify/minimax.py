"""Choose among all solutions of the followers' conditions, whatever their form, by branch and bound:

    minimise t   subject to   φ_k(y) ≤ t for each k,   y a solution,   t ≥ 0.

The question is only whether t can reach a small threshold. A bound above it proves that it cannot.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.reformulation.function import Function
from epec.reformulation.problem import Conditions, System
from epec.response.followers import LevelSolver
from epec.response.responder import Responder
from epec.response.spatial import node_limit

_FIRST_NODES = 200


@dataclass(frozen=True)
class Choice:
    points: list[Floats]  # feasible only to SCIP's tolerance
    is_out_of_reach: bool  # whether it is proved that no response reaches the threshold


def all_responses(compiled: Compiled, solver: LevelSolver, z: Floats) -> Conditions:
    """In an affine monotone level, a side that is positive in one solution z settles its pair in all."""
    level, values = solver.level, compiled.rows.values(z)
    if solver.tableau is None:
        return level
    found = Conditions(level.variables, list(level.equations))
    for pair in zip(level.left, level.right, strict=True):
        smaller, larger = sorted(pair, key=values.__getitem__)
        if values[larger] > tolerances.ACTIVE:
            found.equations.append(smaller)
            found.inequalities.append(larger)
        else:
            found.left.append(smaller)
            found.right.append(larger)
    return found


def restricted(system: System, conditions: Conditions, free: set[int]) -> Conditions:
    """The conditions on these variables. A row without them is a number, which may be a little off."""

    def involves(*rows: int) -> bool:
        return any(not free.isdisjoint(system.rows[row].variables()) for row in rows)

    pairs = [pair for pair in zip(conditions.left, conditions.right, strict=True) if involves(*pair)]
    return Conditions(
        sorted(free),
        list(filter(involves, conditions.equations)),
        list(filter(involves, conditions.inequalities)),
        [left for left, _ in pairs],
        [right for _, right in pairs],
    )


def least_largest_globally(
    responder: Responder,
    system: System,
    functions: list[Function],
    conditions: Conditions,
    z: Floats,
    threshold: float,
) -> Choice:
    """`system` is an extensible copy of the scaled problem, and z meets `conditions` in it."""
    from epec.backends.scip import Limits, minimise_globally

    budget, t = responder.budget, system.add_variable("the largest term", 0.0)
    below = []
    for function in functions:
        slack = function.shifted(0.0, -1.0)
        slack.add_term((t,), 1.0, system.symbols)
        below.append(system.add_row(slack, "a term"))
    conditions = conditions + Conditions([t], inequalities=below)
    limits = Limits(
        gap=tolerances.OPEN_GAP * threshold,
        relative_gap=tolerances.SUPPORT_GAP,
        nodes=_FIRST_NODES,
        seconds=budget.remaining,
        floor=-1.0,
        stop=budget.spent,
        options=budget.options.scip_options,
    )
    beyond = threshold + tolerances.SCIP
    points: list[Floats] = []
    try:
        # A short look for the least t, and then a long one at small values alone, which is far easier.
        for is_capped in (False, True):
            if budget.spent():
                break
            found = minimise_globally(system, Function.variable(t), conditions, np.append(z, 0.0), limits)
            budget.nodes += found.nodes
            points = [point[:t] for point in found.points] + points
            if found.bound > beyond and (is_capped or found.bound < math.inf):  # z itself is feasible
                return Choice(points, True)
            if any(point[t] <= threshold for point in found.points):
                break
            system.upper[t] = 2 * beyond
            limits = replace(limits, nodes=node_limit(conditions), seconds=budget.remaining)
    except SolverError as error:
        budget.warn(f"In choosing among the followers' responses, {error}.")
    return Choice(points, False)
