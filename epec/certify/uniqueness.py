"""Which of the followers' variables are the same in all responses to one choice of the leaders.

The solutions of an affine monotone level, or of convex programs that do not depend on each other, form a
convex set. If y and y + d both lie in it, then d lies in the linearised cone at y:

    ∇e·d = 0 for equations,   ∇s·d = 0 for a side whose partner is positive,   ∇s·d ≥ 0 for one at zero,

and the curvature does not see d. A variable that is zero throughout that cone has only one value.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.backends.lp import LinearProgram
from epec.certify.face import curvature_rows
from epec.errors import SolverError
from epec.numeric.arrays import Floats, irregular
from epec.numeric.compiled import Compiled
from epec.reformulation.curvature import shape_of
from epec.reformulation.problem import Level, Problem
from epec.response.followers import LevelSolver
from epec.response.responder import Responder


def has_one_solution(solver: LevelSolver, z: Floats) -> bool:
    """Whether that is plain from the pivoting alone."""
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
    level, values = solver.level, compiled.rows.values(z)
    jacobian = compiled.rows.jacobian(z)[:, level.variables]
    if solver.tableau is not None:
        curvature, slack = curvature_rows(solver.tableau), 0.0
    else:  # the Hessian of the Lagrangian, which an inexact solution leaves a little off singular
        primal = sparse.diags_array(np.isin(level.variables, level.primal).astype(float))
        curvature, slack = (
            jacobian[[level.conjugate[j] for j in level.primal]] @ primal,
            tolerances.CONE_SLACK,
        )
    sides, partners = level.left + level.right, level.right + level.left
    held = values[partners] > tolerances.ACTIVE
    matrix = sparse.vstack([jacobian[level.equations + sides], curvature], format="csr")
    if not np.isfinite(matrix.data).all():
        raise SolverError("a derivative is not defined")
    lower, upper = np.full(matrix.shape[0], -slack), np.full(matrix.shape[0], slack)
    span = slice(len(level.equations), len(level.equations) + len(sides))
    lower[span] = np.where(held | (values[sides] <= tolerances.CONFIRMATION), -slack, -np.inf)
    upper[span] = np.where(held, slack, np.inf)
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


def _is_separate_programs(problem: Problem, level: Level) -> bool:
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
