"""Prove that a leader's gain is unbounded, by a feasible ray on which the followers keep their active set.

From a feasible point, a direction d stays feasible for ever if

    level · d = 0     for the equations, and the side of each pair that is zero, and
    slopes · d ≥ 0    for the inequalities, the other sides and the bounds.

With the objective's gradient g and Hessian H, the objective falls without bound if g·d < 0 and d·Hd ≤ 0.
Candidates come from LPs, and `is_endless` checks each on the model's own rows. For the n variables that may
move, g and d have shape (n,), H is (n, n), and both sparse matrices have n columns.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.backends.lp import LinearProgram
from epec.numeric.arrays import Floats, indices
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Leader
from epec.response.outcome import Response

_MOST_CURVED = 500  # the eigenvalues are of a dense matrix
_LONG = 100.0  # a step over which a slope that SCIP overlooks begins to count
_MAGNIFIED = 1e4  # so that HiGHS does not overlook it too


def descent_ray(level: Any, gradient: Floats, slopes: Any) -> Floats | None:
    """A direction d with level · d = 0, slopes · d ≥ 0 and gradient · d < 0, or None if the LP finds none."""
    ray = _steepest(level, gradient, slopes)
    return None if ray is None or gradient @ ray > -tolerances.ACTIVE else ray


def _steepest(level: Any, gradient: Floats, slopes: Any, seconds: float = math.inf) -> Floats | None:
    """The least gradient · d with level · d = 0, slopes · d ≥ 0 and every entry of d between −1 and 1."""
    matrix = sparse.vstack([sparse.csr_array(level), sparse.csr_array(slopes)])
    upper, ones = np.where(np.arange(matrix.shape[0]) < level.shape[0], 0.0, np.inf), np.ones(len(gradient))
    return LinearProgram(gradient, matrix, np.zeros(len(upper)), upper, seconds).solve(-ones, ones)


def _terms(hessian: Any, ray: Floats) -> float:
    """The size of what is summed in ray · hessian · ray."""
    return float(np.abs(ray) @ abs(hessian) @ np.abs(ray))


def far_along(start: Floats, ray: Floats, value: Callable[[Floats], float], present: float) -> Floats:
    """A point of the ray at which the gain is plain."""
    points = (start + 2.0**power * ray for power in range(60))
    return next((point for point in points if value(point) < present - 1 - abs(present)), start)


class _Piece:
    """The problem on z's active set, in those variables that make it a QP."""

    def __init__(self, compiled: Compiled, leader: Leader, z: Floats, fixed: set[int]) -> None:
        problem, rows, conditions = compiled.problem, compiled.rows, compiled.mpecs[leader].conditions
        free, stuck = set(conditions.variables), fixed.union(problem.rows[leader.objective].rest_variables())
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
    piece = _Piece(compiled, leader, z, set())
    hessian, near, origin = piece.hessian, piece.slacks < _LONG, z.copy()
    # Along a ray that the Hessian ignores the slope is the same everywhere, and at zero nothing rounds it.
    origin[piece.moving] = 0.0
    gradient = compiled.rows.gradient(leader.objective, origin)[piece.moving]
    if not piece.is_usable or not np.isfinite(gradient).all() or not gradient.any():
        return 0.0
    cost = gradient * (_MAGNIFIED / np.abs(gradient).max())
    ray = _steepest(sparse.vstack([piece.level, hessian]), cost, piece.slopes[near], seconds)
    if ray is None or np.abs(ray).max() < 0.5:
        return 0.0
    if (slope := -gradient @ ray) <= tolerances.ROUNDING * (np.abs(gradient) @ np.abs(ray)):
        return 0.0
    rates = -(piece.slopes[~near] @ ray)
    length = (piece.slacks[~near][rates > 0] / rates[rates > 0]).min(initial=np.inf)
    curvature = ray @ hessian @ ray
    if curvature > tolerances.ROUNDING * _terms(hessian, ray):
        length = min(length, slope / curvature)
    return float(slope * length)


def unbounded_response(compiled: Compiled, leader: Leader, z: Floats) -> Response | None:
    """The response along a ray of descent from z, which must be feasible; None if no ray is found."""
    piece = _Piece(compiled, leader, z, compiled.problem.integer)
    if not piece.is_usable:
        return None
    moving, objective = piece.moving, partial(compiled.objective, leader)
    own = np.isin(moving, leader.conditions.variables)
    for found in _candidates(piece.level, piece.slopes, piece.gradient, piece.hessian, own):
        if found is None:
            continue
        ray = np.zeros(len(z))
        ray[moving] = found
        point = far_along(z, ray, objective, objective(z))
        if (
            point is not z
            and compiled.is_feasible(leader, point)
            and is_endless(compiled, leader, point, ray)
        ):
            return Response(point, objective(point), unbounded=True, ray=ray)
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
        if ray is not None and ray @ hessian @ ray < -tolerances.ACTIVE * _terms(hessian, ray):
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
        and ray @ hessian @ ray <= tolerances.ROUNDING * _terms(hessian, ray)
    )
