"""Prove a gain unbounded, by a feasible ray that keeps the followers' pattern."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from epec.numeric.arrays import Floats, indices
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Leader
from epec.response.outcome import Response
from epec.response.quadratic import descent_ray


def far_along(start: Floats, ray: Floats, value: Callable[[Floats], float], present: float) -> Floats:
    """A point of the ray at which the gain is plain."""
    points = (start + 2.0**power * ray for power in range(60))
    return next((point for point in points if value(point) < present - 1 - abs(present)), start)


def unbounded_response(compiled: Compiled, leader: Leader, z: Floats) -> Response | None:
    """None if no ray leaves z, which must be feasible."""
    problem, rows, conditions = compiled.problem, compiled.rows, compiled.mpecs[leader].conditions
    # Only variables in which every row is affine, and the objective quadratic, may move.
    free, stuck = (
        set(conditions.variables),
        problem.integer.union(problem.rows[leader.objective].rest_variables()),
    )
    for row in conditions.rows:
        if not problem.rows[row].is_affine(free):
            stuck |= problem.rows[row].variables()
    moving = indices(j for j in conditions.variables if j not in stuck)
    values, jacobian, arrays = rows.values(z), rows.jacobian(z), conditions.arrays
    weights = np.zeros(rows.shape[0])
    weights[leader.objective] = 1.0
    gradient, jacobian, hessian = (
        (weights @ jacobian)[moving],
        jacobian[:, moving],
        rows.hessian(z, weights)[moving][:, moving],
    )
    if not gradient.any() or not np.isfinite(jacobian[conditions.rows].data).all():
        return None
    held = np.where(values[arrays.left] <= values[arrays.right], arrays.left, arrays.right)
    identity = sparse.eye_array(len(moving), format="csr")
    bounds = [identity[np.isfinite(rows.lower[moving])], -identity[np.isfinite(rows.upper[moving])]]
    slopes = sparse.vstack(
        [jacobian[np.concatenate([arrays.inequalities, arrays.left, arrays.right])], *bounds]
    )
    level = jacobian[np.concatenate([arrays.equations, held])]
    # The objective is linear along a ray that the Hessian ignores, or in the followers' variables alone.
    own = np.isin(moving, leader.conditions.variables)
    for flat in (hessian, sparse.vstack([identity[own], hessian[~own]])):
        if (found := descent_ray(sparse.vstack([level, flat]), gradient, slopes)) is not None:
            ray = np.zeros(len(z))
            ray[moving] = found
            point = far_along(
                z, ray, lambda point: compiled.objective(leader, point), compiled.objective(leader, z)
            )
            if point is not z and compiled.holds(conditions, point):
                return Response(point, compiled.objective(leader, point), unbounded=True)
    return None
