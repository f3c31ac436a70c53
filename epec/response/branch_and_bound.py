"""A leader's global response by SCIP, for whatever the region walk does not cover."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.budget import Budget
from epec.numeric.arrays import Floats, indices
from epec.numeric.compiled import Compiled
from epec.reformulate.duality import without_bilinear_terms
from epec.reformulate.problem import Leader
from epec.response.local import Local
from epec.response.outcome import Response
from epec.response.quadratic import descent_ray

MOST_NODES = 100_000  # a limit on work and not on time, so that every run gives the same answer

_LIMITS = {"timelimit": "time", "userinterrupt": "time", "totalnodelimit": "nodes"}


def respond_globally(
    compiled: Compiled,
    leader: Leader,
    local: Local,
    z: Floats,
    tolerance: float,
    seconds: float,
    budget: Budget,
) -> Response:
    from epec.backends.scip import Limits, minimise_globally

    problem = compiled.problem
    conditions = problem.mpec(leader).conditions
    best = local.verified(z)
    # SCIP's tolerances are absolute, so the allowed gain is brought up to meet them.
    reference = max(compiled.floor(leader), abs(best.value) if best.point is not None else 0.0)
    size = min(1.0, reference) / tolerances.SCIP_OBJECTIVE
    objective = without_bilinear_terms(
        problem, leader, compiled.conjugate_weights(problem.anticipated).tolist()
    )
    gap = tolerances.SCIP_GAP * tolerance
    enough = -tolerances.SUSPECT * max(1.0, reference) / size
    limits = Limits(gap * compiled.floor(leader) / size, gap, MOST_NODES, seconds, enough, budget.spent)
    found = minimise_globally(problem, objective.scaled([1.0] * len(z), size), conditions, z, limits)

    for point in found.points:
        candidate = local.polished(point)
        if candidate.value < best.value - tolerances.CONFIRMATION * reference:
            best = candidate
        if candidate.point is not None:
            break
    bound = found.bound * size
    if best.point is not None and bound == -math.inf and _has_ray(compiled, leader, best.point):
        return replace(best, unbounded=True)
    if found.ending in ("timelimit", "userinterrupt"):
        budget.cut_short()
    if bound > best.value + tolerances.BOUND_CONFLICT * max(1.0, abs(best.value)):
        budget.warn(f"SCIP's bound for {leader.name} excludes a feasible point, and was set aside.")
        return replace(best, gap_reason="SCIP's bound was inconsistent")
    reason = "branch and bound could not close the gap"
    if found.ending in _LIMITS:
        reason = f"branch and bound ran out of {_LIMITS[found.ending]}"
    return replace(best, bound=min(bound, best.value), gap_reason=reason)


def _has_ray(compiled: Compiled, leader: Leader, z: Floats) -> bool:
    """Whether the objective falls for ever along a ray from z that keeps the pattern and is feasible."""
    problem, rows = compiled.problem, compiled.rows
    conditions = problem.mpec(leader).conditions
    values, jacobian = rows.values(z), rows.jacobian(z)
    left, right = indices(conditions.left), indices(conditions.right)
    held = np.concatenate(
        [indices(conditions.equations), np.where(values[left] <= values[right], left, right)]
    )
    weights = np.zeros(rows.shape[0])
    weights[leader.objective] = 1.0
    # Only variables in which every row is affine, and the objective quadratic, may move.
    stuck = set(problem.integer).union(problem.rows[leader.objective].rest_variables())
    for row in conditions.rows:
        if not problem.rows[row].is_affine(set(conditions.variables)):
            stuck |= problem.rows[row].variables()
    hessian = rows.hessian(z, weights)
    for group in (conditions.variables, problem.anticipated.variables):
        moving = indices(j for j in group if j not in stuck)
        if not len(moving):
            continue
        identity = sparse.eye_array(len(moving), format="csr")
        level = sparse.vstack([jacobian[held][:, moving], hessian[moving][:, moving]])
        slopes = sparse.vstack(
            [
                jacobian[conditions.inequalities + conditions.left + conditions.right][:, moving],
                identity[np.isfinite(rows.lower[moving])],
                -identity[np.isfinite(rows.upper[moving])],
            ]
        )
        if descent_ray(level, (weights @ jacobian)[moving], slopes) is not None:
            return True
    return False
