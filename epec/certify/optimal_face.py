"""The optimal face: all the responses y of one level of followers to one choice of the leaders.

**Is there only one?** The solutions of an affine monotone level, or of convex programs that do not depend on
each other, form a convex set. If y and y + d both lie in it, then d lies in the linearised cone at y,

    ∇e·d = 0 for equations,   ∇s·d = 0 for a side whose partner is positive,   ∇s·d ≥ 0 for one at zero,

and the curvature does not see d. A variable that is zero throughout that cone has only one value. The others
are `undetermined`.

**Which is best?** For some functions φ_k, the choice among the responses is

    minimise t   subject to   φ_k(y) ≤ t for each k,   y a response,   t ≥ 0.

In an affine monotone level with the matrix K, the responses are the feasible points that are complementary to
one solution y* and have (K + Kᵀ)(y − y*) = 0. For affine φ, `least_largest` is then a linear program.
Otherwise `least_largest_globally` uses branch and bound. It only asks whether t can reach a small threshold,
and a bound above that proves that it cannot.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.backends.lp import LinearProgram
from epec.errors import SolverError
from epec.lcp.tableau import Tableau
from epec.numeric.arrays import Floats, irregular
from epec.numeric.compiled import Compiled
from epec.reformulation.curvature import shape_of
from epec.reformulation.function import Function
from epec.reformulation.problem import Conditions, KktGame, Level, System
from epec.response.followers import LevelSolver
from epec.response.responder import Responder
from epec.response.spatial import node_limit

_FIRST_NODES = 200


def least_largest(
    tableau: Tableau,
    z: Floats,
    slopes: Any,
    offsets: Floats,
    constraints: Conditions,
    kept: Sequence[int] = (),
    seconds: float = math.inf,
    lenient: bool = False,
) -> Floats | None:
    """The response z' that minimises max(0, slopes · (z' − z) + offsets), or None if there is none.

    `slopes` is (terms, variables), and `offsets` (terms,). The response meets `constraints` to first order,
    and leaves the variables in `kept` as they are. If `lenient`, the constraints may keep their residuals.
    """
    rows, level, variables = tableau.rows, tableau.level, tableau.variables
    values = rows.values(z).copy()
    if lenient:
        values[constraints.equations] = 0.0
        values[constraints.inequalities] = np.maximum(values[constraints.inequalities], 0.0)
    equations = level.equations + constraints.equations
    sides = level.left + level.right + constraints.inequalities
    positive = np.zeros(len(sides), dtype=bool)
    positive[: 2 * tableau.pairs] = values[level.right + level.left] > tolerances.CONFIRMATION / 2
    curvature = _curvature_rows(tableau)
    flat = np.zeros(curvature.shape[0])
    matrix = sparse.block_array(
        [
            [rows.jacobian(z)[equations + sides][:, variables], None],
            [curvature, None],
            [sparse.csr_array(slopes)[:, variables], -np.ones((len(offsets), 1))],
        ]
    )
    lower = np.concatenate([-values[equations + sides], flat, np.full(len(offsets), -np.inf)])
    upper = np.concatenate([-values[equations], np.where(positive, -values[sides], np.inf), flat, -offsets])
    free = np.where(np.isin(variables, kept), 0.0, np.inf)
    cost = np.append(np.zeros(len(variables)), 1.0)
    program = LinearProgram(cost, matrix, lower, upper, seconds)
    step = program.solve(np.append(-free, 0.0), np.append(free, np.inf))
    if step is None:
        return None
    z = z.copy()
    z[variables] += step[:-1]
    return z


def _curvature_rows(tableau: Tableau) -> Any:
    """The rows of K + Kᵀ that are not zero, each with a largest entry of one."""
    curvature = tableau.curvature.matrix()[np.unique(tableau.curvature.row)]
    if curvature.shape[0]:
        curvature = sparse.diags_array(1 / abs(curvature).max(axis=1).toarray().ravel()) @ curvature
    return curvature


def has_one_solution(solver: LevelSolver, z: Floats) -> bool:
    """Whether the pivoting alone shows that the response is unique."""
    tableau = solver.tableau
    return tableau is not None and tableau.solve(z) is not None and not tableau.is_degenerate


def undetermined(
    responder: Responder, solver: LevelSolver, z: Floats, variables: list[int], kept: Collection[int]
) -> list[int]:
    """Those of the variables that are not proved to keep their values at z, while the ones in `kept` do."""
    try:
        if not variables or has_one_solution(solver, z):
            return []
        if solver.tableau is None and not _is_convex_and_smooth(responder.compiled, solver.level, z):
            return variables
        return _moving_in_cone(responder, solver, z, variables, kept)
    except SolverError as error:
        responder.budget.warn(f"In testing the followers' response for ties, {error}.")
        return variables


def _moving_in_cone(
    responder: Responder, solver: LevelSolver, z: Floats, variables: list[int], kept: Collection[int]
) -> list[int]:
    """Each round pushes both ways along an irregular direction, and sets aside whatever moves."""
    own = solver.level.arrays.variables
    matrix, lower, upper = _cone(responder.compiled, solver, z)
    reach = np.where(np.isin(own, list(kept)), 0.0, np.inf)
    tested = np.isin(own, variables)
    while tested.any():
        box, moved = np.where(tested, 1.0, reach), np.zeros(len(own), dtype=bool)
        for sign in (1.0, -1.0):
            responder.compiled.require_time("the search")
            cost = sign * tested * irregular(len(own))
            step = LinearProgram(cost, matrix, lower, upper, responder.budget.allowance).solve(-box, box)
            if step is None:
                raise SolverError("HiGHS rejected even the present response")
            moved |= tested & (np.abs(step) > tolerances.CONE_STEP)
        if not moved.any():
            break
        tested &= ~moved
    return sorted(set(variables).difference(own[tested].tolist()))


def _cone(compiled: Compiled, solver: LevelSolver, z: Floats) -> tuple[Any, Floats, Floats]:
    """The cone as lower ≤ matrix · d ≤ upper, for a step d in the level's variables."""
    level, values = solver.level, compiled.rows.values(z)
    jacobian = compiled.rows.jacobian(z)[:, level.variables]
    if solver.tableau is not None:
        curvature, slack = _curvature_rows(solver.tableau), 0.0
    else:  # the Hessian of the Lagrangian, which an inexact solution leaves a little off singular
        primal = sparse.diags_array(np.isin(level.variables, level.primal).astype(float))
        curvature = jacobian[[level.conjugate[j] for j in level.primal]] @ primal
        slack = tolerances.CONE_SLACK
    sides, partners = level.left + level.right, level.right + level.left
    must_be_zero = values[partners] > tolerances.ACTIVE
    matrix = sparse.vstack([jacobian[level.equations + sides], curvature], format="csr")
    if not np.isfinite(matrix.data).all():
        raise SolverError("a derivative is not defined")
    lower, upper = np.full(matrix.shape[0], -slack), np.full(matrix.shape[0], slack)
    span = slice(len(level.equations), len(level.equations) + len(sides))
    lower[span] = np.where(must_be_zero | (values[sides] <= tolerances.CONFIRMATION), -slack, -np.inf)
    upper[span] = np.where(must_be_zero, slack, np.inf)
    return matrix, lower, upper


def _is_convex_and_smooth(compiled: Compiled, level: Level, z: Floats) -> bool:
    """Beside a kink, a flat piece could begin within the rounding of z."""
    if not _is_separate_programs(compiled.problem, level):
        return False
    own, near = set(level.variables), tolerances.CONE_STEP
    box = {j: (value - near, value + near) for j, value in enumerate(z.tolist())}
    return all(
        shape_of(compiled.scaled.rows[row], own, box).smooth
        for row in level.rows
        if not compiled.rows.polynomial[row]
    )


def _is_separate_programs(problem: KktGame, level: Level) -> bool:
    """Followers who play against each other may have several equilibria, each of them isolated."""
    game, inside = problem.game, set(level.variables)
    if problem.kkt_not_sufficient or not level.conjugate:
        return False
    if level is problem.anticipated and any(one.conditions for one in game.equilibria.values()):
        return False
    for name, program in problem.follower_problems.items():
        own = program.conditions
        if inside.isdisjoint(own.variables):
            continue
        used = set().union(*(problem.rows[row].variables() for row in (program.objective, *own.rows)))
        if game.followers[name].takes_as_given or (used & inside).difference(own.variables):
            return False
    return True


@dataclass(frozen=True)
class MinimaxResult:
    """What branch and bound found among the responses."""

    points: list[Floats]  # feasible only to SCIP's tolerance
    is_out_of_reach: bool  # whether it is proved that no response reaches the threshold


def all_responses(compiled: Compiled, solver: LevelSolver, z: Floats) -> Conditions:
    """The conditions on all responses.

    In an affine monotone level, a side that is positive in one solution z decides its pair in all.
    """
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
) -> MinimaxResult:
    """Minimise the largest of the functions, by SCIP.

    `system` is an extensible copy of the scaled problem, and z meets `conditions` in it.
    """
    from epec.backends.scip import ScipLimits, minimise_globally

    budget, t = responder.budget, system.add_variable("the largest term", 0.0)
    below = []
    for function in functions:
        slack = function.shifted(0.0, -1.0)
        slack.add_term((t,), 1.0, system.symbols)
        below.append(system.add_row(slack, "a term"))
    conditions = conditions + Conditions([t], inequalities=below)
    limits = ScipLimits(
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
                return MinimaxResult(points, True)
            if any(point[t] <= threshold for point in found.points):
                break
            system.upper[t] = 2 * beyond
            limits = replace(limits, nodes=node_limit(conditions), seconds=budget.remaining)
    except SolverError as error:
        budget.warn(f"In choosing among the followers' responses, {error}.")
    return MinimaxResult(points, False)
