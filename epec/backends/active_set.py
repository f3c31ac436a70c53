"""A dense convex QP from a guess of its multipliers:

    minimise  v·Hv/2 + g·v   subject to   lower ≤ (v, A v) ≤ upper.

H may be singular. DAQP finds the active set one constraint at a time, and its set-up costs n³ in plain C. So a
large problem first gets a few steps of the primal-dual active-set method (Hintermüller, Ito and Kunisch, "The
Primal-Dual Active Set Strategy as a Semismooth Newton Method"), which costs one LAPACK call a step but may
cycle. The same steps take DAQP's answer to full precision. The caller checks whatever is returned.
"""

from typing import NamedTuple

import daqp
import numpy as np
from scipy.linalg.lapack import dgesv

from epec import tolerances
from epec.numeric.arrays import Floats

_LARGE = 48  # variables, beyond which Newton's steps cost less than DAQP's set-up
_NEWTON_STEPS = 10
_POLISHING_STEPS = 3
_ITERATION_LIMIT = -4  # DAQP's exit flag


class Qp(NamedTuple):
    hessian: Floats | None
    gradient: Floats
    matrix: Floats
    lower: Floats
    upper: Floats


class Solution(NamedTuple):
    point: Floats
    multipliers: Floats  # positive on lower bounds


def solve_qp(qp: Qp, guess: Solution, weight: float) -> Solution | None:
    """None if no point was found. A negative weight of the proximal term lets DAQP adapt it."""
    if qp.hessian is not None and len(qp.gradient) > _LARGE and (found := _newton(qp, guess, _NEWTON_STEPS)):
        return found
    if (found := _proximal(qp, guess, weight)) is None or _is_exact(qp, found):
        return found
    return _newton(qp, found, _POLISHING_STEPS) or found


def _proximal(qp: Qp, guess: Solution, weight: float) -> Solution | None:
    hessian, gradient, matrix, lower, upper = qp
    size, units = len(gradient), np.ones(len(lower))
    if hessian is not None:  # proximal steps crawl where the curvature is far below their weight
        diagonal = hessian.diagonal()
        across = units[:size] = np.where(diagonal > tolerances.PIVOT, diagonal, 1.0) ** -0.5
        hessian, gradient, matrix = hessian * across * across[:, None], gradient * across, matrix * across
    point, _, flag, info = daqp.solve(
        hessian,
        gradient,
        matrix,
        upper / units,
        lower / units,
        dual_start=-guess.multipliers,
        eps_prox=weight,
        eta_prox=tolerances.ZERO,
        primal_tol=tolerances.ZERO,
        eq_reduction=-1,
        iter_limit=200 + 4 * len(lower),
    )
    found = Solution(point * units[:size], -info["lam"] / units)
    is_usable = (flag > 0 or flag == _ITERATION_LIMIT) and np.isfinite(point.sum() + found.multipliers.sum())
    return found if is_usable else None


def _slopes(qp: Qp, point: Floats) -> Floats:
    return qp.gradient if qp.hessian is None else qp.gradient + qp.hessian @ point


def _is_exact(qp: Qp, found: Solution) -> bool:
    point, multipliers = found
    values, size = np.concatenate([point, qp.matrix @ point]), len(point)
    residuals = _slopes(qp, point) - multipliers[:size] - multipliers[size:] @ qp.matrix
    wanted = np.where(multipliers > 0, qp.lower, np.where(multipliers < 0, qp.upper, values))
    errors = np.minimum(np.maximum(wanted, qp.lower), qp.upper) - values
    return bool(max(np.abs(residuals).max(), np.abs(errors).max()) <= tolerances.NEWTON)


def _newton(qp: Qp, start: Solution, steps: int) -> Solution | None:
    """Hold the active constraints as equations; then let go of those that pull, and hold those violated."""
    hessian, _, matrix, lower, upper = qp
    point, size, is_equation = start.point, len(start.point), lower == upper
    sides, multipliers = np.where(is_equation, 1.0, np.sign(start.multipliers)), start.multipliers.copy()
    for _ in range(steps):
        targets = np.where(sides > 0, lower, upper)
        free, rows = np.flatnonzero(sides[:size] == 0), np.flatnonzero(sides[size:])
        point, count, active = np.where(sides[:size] == 0, point, targets[:size]), len(free), matrix[rows]
        multipliers[sides == 0] = 0.0
        longest = 0.0
        if order := count + len(rows):
            system = np.zeros((order, order))
            if hessian is not None:
                system[:count, :count] = hessian.take(free, 0).take(free, 1)
            system[count:, :count] = active.take(free, 1)
            system[:count, count:] = system[count:, :count].T
            diagonal = system.reshape(-1)[:: order + 1]
            diagonal[:count] += tolerances.NEWTON
            diagonal[count:] -= tolerances.NEWTON
            residuals = multipliers[size + rows] @ active - _slopes(qp, point)
            right = np.concatenate([residuals[free], targets[size + rows] - active @ point])
            *_, step, singular = dgesv(system.T, right, overwrite_a=True)
            if singular or not (longest := np.abs(step).max()) < tolerances.SUSPECT:
                return None
            point[free] += step[:count]
            multipliers[size + rows] -= step[count:]
        multipliers[:size] = _slopes(qp, point) - multipliers[size:] @ matrix
        multipliers[free] = 0.0
        values, before = np.concatenate([point, matrix @ point]), sides
        sides = np.where((multipliers * sides < -tolerances.NEWTON) & ~is_equation, 0.0, sides)
        sides[(before == 0) & (values < lower - tolerances.ZERO)] = 1.0
        sides[(before == 0) & (values > upper + tolerances.ZERO)] = -1.0
        if longest < 1 and (sides == before).all():  # a longer step leaves the regularisation's error
            return Solution(point, multipliers)
    return None
