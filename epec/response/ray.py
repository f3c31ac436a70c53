"""Prove a gain unbounded, by a feasible ray that keeps the followers' pattern."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.backends.lp import LinearProgram
from epec.numeric.arrays import Floats, indices
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Leader
from epec.response.outcome import Response
from epec.response.quadratic import descent_ray

_MOST_CURVED = 500  # the eigenvalues are of a dense matrix
_LONG = 100.0  # a step over which a slope that SCIP overlooks begins to count
_MAGNIFIED = 1e4  # so that HiGHS does not overlook it too


def far_along(start: Floats, ray: Floats, value: Callable[[Floats], float], present: float) -> Floats:
    """A point of the ray at which the gain is plain."""
    points = (start + 2.0**power * ray for power in range(60))
    return next((point for point in points if value(point) < present - 1 - abs(present)), start)


class _Pattern:
    """The problem at z, in the variables in which every row is affine and the objective quadratic."""

    def __init__(self, compiled: Compiled, leader: Leader, z: Floats, held: set[int]) -> None:
        problem, rows, conditions = compiled.problem, compiled.rows, compiled.mpecs[leader].conditions
        free, stuck = set(conditions.variables), held.union(problem.rows[leader.objective].rest_variables())
        for row in conditions.rows:
            if not problem.rows[row].is_affine(free):
                stuck |= problem.rows[row].variables()
        self.moving = moving = indices(j for j in conditions.variables if j not in stuck)
        values, jacobian, arrays = rows.values(z), rows.jacobian(z), conditions.arrays
        weights = np.zeros(rows.shape[0])
        weights[leader.objective] = 1.0
        self.gradient = (weights @ jacobian)[moving]
        self.hessian = rows.hessian(z, weights)[moving][:, moving]
        jacobian = jacobian[:, moving]
        self.is_usable = bool(len(moving) and np.isfinite(jacobian[conditions.rows].data).all())
        zero = np.where(values[arrays.left] <= values[arrays.right], arrays.left, arrays.right)
        self.level = jacobian[np.concatenate([arrays.equations, zero])]
        # A step d keeps slacks + slopes · d ≥ 0.
        signed = np.concatenate([arrays.inequalities, arrays.left, arrays.right])
        identity = sparse.eye_array(len(moving), format="csr")
        slacks = np.concatenate([values[signed], (z - rows.lower)[moving], (rows.upper - z)[moving]])
        self.slopes = sparse.vstack([jacobian[signed], identity, -identity], format="csr")[slacks != np.inf]
        self.slacks = slacks[slacks != np.inf]


def slight_fall(compiled: Compiled, leader: Leader, z: Floats, seconds: float) -> float:
    """How far the objective may fall from z down a slope that is too slight for SCIP, but long.

    Such a slope need not show in any coefficient: (x − y − 1)² − x / 10¹⁰ has it along x = y + 1.
    """
    pattern = _Pattern(compiled, leader, z, set())
    hessian, near, origin = pattern.hessian, pattern.slacks < _LONG, z.copy()
    # Along a ray that the Hessian ignores the slope is the same everywhere, and at zero nothing rounds it.
    origin[pattern.moving] = 0.0
    gradient = compiled.rows.gradient(leader.objective, origin)[pattern.moving]
    if not pattern.is_usable or not np.isfinite(gradient).all() or not gradient.any():
        return 0.0
    matrix = sparse.vstack([pattern.level, hessian, pattern.slopes[near]])
    upper = np.where(np.arange(matrix.shape[0]) < matrix.shape[0] - near.sum(), 0.0, np.inf)
    cost, ones = gradient * (_MAGNIFIED / np.abs(gradient).max()), np.ones(len(gradient))
    ray = LinearProgram(cost, matrix, np.zeros(len(upper)), upper, seconds).solve(-ones, ones)
    if ray is None or np.abs(ray).max() < 0.5:
        return 0.0
    if (slope := -gradient @ ray) <= tolerances.ROUNDING * (np.abs(gradient) @ np.abs(ray)):
        return 0.0
    rates = -(pattern.slopes[~near] @ ray)
    length = (pattern.slacks[~near][rates > 0] / rates[rates > 0]).min(initial=np.inf)
    curvature = ray @ hessian @ ray
    if curvature > tolerances.ROUNDING * (np.abs(ray) @ abs(hessian) @ np.abs(ray)):
        length = min(length, slope / curvature)
    return float(slope * length)


def unbounded_response(compiled: Compiled, leader: Leader, z: Floats) -> Response | None:
    """None if no ray leaves z, which must be feasible."""
    pattern, conditions = (
        _Pattern(compiled, leader, z, compiled.problem.integer),
        compiled.mpecs[leader].conditions,
    )
    if not pattern.is_usable:
        return None
    moving = pattern.moving
    own = np.isin(moving, leader.conditions.variables)
    for found in _candidates(pattern.level, pattern.slopes, pattern.gradient, pattern.hessian, own):
        if found is None:
            continue
        ray = np.zeros(len(z))
        ray[moving] = found
        point = far_along(
            z, ray, lambda point: compiled.objective(leader, point), compiled.objective(leader, z)
        )
        if point is not z and compiled.holds(conditions, point) and is_endless(compiled, leader, point, ray):
            return Response(point, compiled.objective(leader, point), unbounded=True, ray=ray)
    return None


def _candidates(level: Any, slopes: Any, gradient: Floats, hessian: Any, own: Any) -> Iterator[Floats | None]:
    """Directions d with level · d = 0 and slopes · d ≥ 0, along which the objective may fall for ever."""
    # The objective is linear along a ray that the Hessian ignores, or in the followers' variables alone.
    if gradient.any():
        for flat in (hessian, sparse.vstack([sparse.eye_array(len(own), format="csr")[own], hessian[~own]])):
            yield descent_ray(sparse.vstack([level, flat]), gradient, slopes)
    # Or it curves downwards, and then any slope is overcome in the end.
    curved = np.flatnonzero(abs(hessian).sum(axis=1))
    if not 0 < len(curved) <= _MOST_CURVED or not np.isfinite(hessian.data).all():
        return
    curvatures, axes = np.linalg.eigh(hessian[curved][:, curved].toarray())
    if curvatures[0] >= -tolerances.CURVATURE * np.abs(curvatures).max():
        return
    axis = np.zeros(len(own))
    axis[curved] = axes[:, 0]
    for aim in (gradient, axis, -axis):
        ray = descent_ray(level, aim, slopes)
        if ray is not None and ray @ hessian @ ray < -tolerances.ACTIVE * (
            abs(ray) @ abs(hessian) @ abs(ray)
        ):
            yield ray


def is_endless(compiled: Compiled, leader: Leader, z: Floats, ray: Floats) -> bool:
    """Check a ray against the rows themselves, since a solver may have taken a tiny coefficient for zero."""
    rows, arrays = compiled.rows, compiled.mpecs[leader].conditions.arrays
    ray = ray / np.abs(ray).max()
    ray[np.abs(ray) < tolerances.CONFIRMATION] = 0.0
    values, jacobian = rows.values(z), rows.jacobian(z)
    rates = jacobian @ ray
    rates[np.abs(rates) <= tolerances.SLIGHT * (abs(jacobian) @ np.abs(ray))] = 0.0
    stays = (rates == 0) & (values <= tolerances.ACTIVE * rows.evaluate(z)[1])
    weights = np.zeros(rows.shape[0])
    weights[leader.objective] = 1.0
    hessian = rows.hessian(z, weights)
    return bool(
        not rates[arrays.equations].any()
        and (rates[np.concatenate([arrays.inequalities, arrays.left, arrays.right])] >= 0).all()
        and (stays[arrays.left] | stays[arrays.right]).all()
        and not np.isfinite(np.concatenate([rows.upper[ray > 0], rows.lower[ray < 0]])).any()
        and rates[leader.objective] < 0
        and ray @ hessian @ ray <= tolerances.ROUNDING * (np.abs(ray) @ abs(hessian) @ np.abs(ray))
    )
