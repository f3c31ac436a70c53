"""A dense convex QP, from the solution of a nearby one:

    minimise  v·Hv/2 + g·v   subject to   lower ≤ (v, A v) ≤ upper.

Both methods here hold some constraints as equations, and solve the KKT system for the rest. The primal-dual
method (Hintermüller, Ito and Kunisch, "The Primal-Dual Active Set Strategy as a Semismooth Newton Method")
then changes all that are wrong at once. It needs few steps, but may cycle. The parametric method (Best, "An
Algorithm for the Solution of the Parametric Quadratic Programming Problem") starts from data for which the
start is optimal, and follows the solution as first g and then the bounds move to their true values.

A tiny multiple of the identity keeps the system regular. A flat direction or a dependent row then gives a
very steep piece of the path, which is the simplex method's pivot. The caller checks whatever is returned.

With n variables and m rows, H has shape (n, n) and A is (m, n). `lower`, `upper`, the multipliers and `sides`
are (n + m,), with the variables' bounds first. `sides` is the active set: +1 at a lower bound, −1 at an upper
bound and 0 elsewhere. `backends.qp` says why DAQP does not serve here.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from epec import tolerances
from epec.numeric.arrays import Floats, Indices, Mask, irregular

_PRIMAL_DUAL_STEPS = 10


class Qp(NamedTuple):
    """The data H, g, A, lower and upper."""

    hessian: Floats
    gradient: Floats
    matrix: Floats
    lower: Floats
    upper: Floats


class QpStatus(Enum):
    """How a solve ended."""

    OPTIMAL = auto()
    CUT_OFF = auto()  # the multipliers are feasible, and their bound is above the cutoff
    UNBOUNDED = auto()  # the point is feasible, and the ray is of variables
    INFEASIBLE = auto()  # the ray is of multipliers


class QpSolution(NamedTuple):
    """A point with its multipliers, and a ray if the QP is unbounded or infeasible."""

    point: Floats
    multipliers: Floats  # positive on lower bounds
    status: QpStatus = QpStatus.OPTIMAL
    ray: Floats | None = None  # whose largest entry is one


def solve_qp(qp: Qp, start: QpSolution, cutoff: float, each_step: Callable[[], None]) -> QpSolution | None:
    """Solve from a start within the variables' bounds. None if neither method gets anywhere."""
    if found := _primal_dual(qp, start, _PRIMAL_DUAL_STEPS, each_step):
        return found
    path = _ParametricPath(qp, start, each_step)
    found = path.move_gradient()
    if found is not None and found.status == QpStatus.UNBOUNDED:
        found = path.move_bounds(math.inf)
        return path.move_gradient() if found is not None and found.status == QpStatus.OPTIMAL else found
    found = found and path.move_bounds(cutoff)
    if found is None or found.status != QpStatus.OPTIMAL:
        return found
    return _primal_dual(qp, found, 1, each_step) or found


def _newton(qp: Qp, sides: Floats, slopes: Floats, errors: Floats) -> tuple[Floats, Floats] | None:
    """The changes in the point and in the multipliers that cancel these slopes, and these errors of rows."""
    hessian, _, matrix, *_ = qp
    size = len(slopes)
    free, rows = (sides[:size] == 0).nonzero()[0], sides[size:].nonzero()[0]
    count, order, active = len(free), len(free) + len(rows), matrix.take(rows, 0)
    step, changes, solved = np.zeros(size), np.zeros(len(sides)), np.zeros(0)
    if order:
        system = np.zeros((order, order))
        system[:count, :count] = hessian.take(free, 0).take(free, 1)
        system[count:, :count] = active.take(free, 1)
        system[:count, count:] = system[count:, :count].T
        diagonal = system.reshape(-1)[:: order + 1]
        diagonal[:count] += tolerances.NEWTON
        diagonal[count:] -= tolerances.NEWTON
        right = np.concatenate([-slopes[free], errors[rows]])
        *_, solved, singular = dgesv(system.T, right, overwrite_a=True, overwrite_b=True)
        if singular:
            return None
    step[free], changes[size + rows] = solved[:count], -solved[count:]
    changes[:size] = slopes + hessian @ step + solved[count:] @ active
    changes[free] = 0.0
    return step, changes


def _residuals(qp: Qp, point: Floats, multipliers: Floats) -> Floats:
    size = len(point)
    return np.asarray(qp.gradient + qp.hessian @ point - multipliers[:size] - multipliers[size:] @ qp.matrix)


def _signed(multipliers: Floats, sides: Floats, is_equation: Mask) -> Floats:
    """Give each active constraint a multiplier of its own sign, so that the next solve keeps it active."""
    is_plain = (multipliers * sides > 0) | (is_equation & (multipliers != 0))
    return np.where(is_plain, multipliers, sides / tolerances.HORIZON)


def _primal_dual(qp: Qp, start: QpSolution, steps: int, each_step: Callable[[], None]) -> QpSolution | None:
    """The primal-dual method's solution, or None if it has not settled in so many steps."""
    _, _, matrix, lower, upper = qp
    point, multipliers, size, is_equation = start.point, start.multipliers, len(start.point), lower == upper
    floor, ceiling = lower - tolerances.ZERO, upper + tolerances.ZERO
    values, sides = np.concatenate([point, matrix @ point]), np.sign(multipliers)
    sides = np.where(sides, sides, (values < floor) * 1.0 - (values > ceiling))
    sides[:size][is_equation[:size]] = 1.0
    for _ in range(steps):
        each_step()
        targets, multipliers = np.where(sides > 0, lower, upper), multipliers * (sides != 0)
        point = np.where(sides[:size], targets[:size], point)
        found = _newton(qp, sides, _residuals(qp, point, multipliers), targets[size:] - matrix @ point)
        if found is None:
            return None
        longest = np.abs(found[0]).max(initial=0.0)
        if not max(longest, np.abs(found[1][size:]).max(initial=0.0)) < tolerances.SUSPECT:
            return None
        point, multipliers, before = point + found[0], multipliers + found[1], sides
        values = np.concatenate([point, matrix @ point])
        is_right = (multipliers * before >= -tolerances.NEWTON) | is_equation
        broken = (values < floor) * 1.0 - (values > ceiling)
        sides = np.where(before, before * is_right, broken)
        if longest < 1 and (sides == before).all():  # a longer step leaves the regularisation's error
            return None if broken.any() else QpSolution(point, _signed(multipliers, sides, is_equation))
    return None


class _ParametricPath:
    """The parametric method.

    At all times it holds the solution of the QP with `_residuals` taken off its gradient, and with the bounds
    on its rows eased by `_shifts`.
    """

    def __init__(self, qp: Qp, start: QpSolution, each_step: Callable[[], None]) -> None:
        self._qp, self._each_step, self._size = qp, each_step, len(start.point)
        _, _, matrix, lower, upper = qp
        size, self._is_equation = self._size, lower == upper
        self._values = values = np.concatenate([start.point, matrix @ start.point])
        self._multipliers = multipliers = start.multipliers.copy()
        self._sides = sides = np.sign(start.multipliers)
        multipliers[:size] = 0.0
        costs = _residuals(qp, start.point, multipliers)
        is_low, is_high = (np.abs(start.point - end[:size]) <= tolerances.ZERO for end in (lower, upper))
        # A variable on its bound is active, unless it was free there in a solution.
        is_active = (sides[:size] != 0) | (np.abs(costs) > tolerances.CONFIRMATION) | self._is_equation[:size]
        sides[:size] = np.where(is_low, 1.0, -1.0 * is_high) * is_active
        is_right = (costs * sides[:size] > 0) | self._is_equation[:size]
        multipliers[:size] = np.where(is_right, costs, sides[:size] * np.abs(costs) * irregular(size))
        self._residuals = costs - multipliers[:size]
        short = np.array([lower - values, values - upper])
        self._shifts = np.where(short > tolerances.ZERO, short * (1 + irregular(len(lower))), 0.0)
        self._shifts = np.where([sides > 0, sides < 0], short, self._shifts)
        self._shifts[:, :size] = 0.0

    def move_gradient(self) -> QpSolution | None:
        return self._follow(self._residuals, np.zeros_like(self._shifts), math.inf)

    def move_bounds(self, cutoff: float) -> QpSolution | None:
        return self._follow(np.zeros(self._size), self._shifts, cutoff)

    def _follow(self, residuals: Floats, shifts: Floats, cutoff: float) -> QpSolution | None:
        """Follow the solution as the residuals and the shifts shrink to zero, which they do in place."""
        qp, size = self._qp, self._size
        sides, values, multipliers = self._sides, self._values, self._multipliers
        is_primal, last = bool(residuals.any()), -1
        for _ in range(100 + 10 * len(sides)):
            if max(np.abs(residuals).max(initial=0.0), np.abs(shifts).max(initial=0.0)) <= tolerances.NEWTON:
                return self._ended(QpStatus.OPTIMAL)
            self._each_step()
            errors = np.where(sides > 0, shifts[0], -shifts[1])
            if (found := _newton(qp, sides, residuals, errors[size:])) is None:
                return None
            step, changes = found
            rates = np.concatenate([step, qp.matrix @ step])
            length, blocking = self._ratio_test(rates, changes, shifts, last)
            fastest = np.abs(step if is_primal else changes).max(initial=0.0)
            if not is_primal and (rise := self._to_cutoff(errors, changes, cutoff, length)) < length:
                length, blocking = rise, None
            if length * fastest > tolerances.FAR_VALUE:
                return self._along((step if is_primal else changes) / fastest, is_primal)
            values += length * rates
            multipliers += length * changes
            residuals *= 1 - length
            shifts *= 1 - length
            if blocking is None and length < 1:
                return self._ended(QpStatus.CUT_OFF)
            if blocking is not None:
                side, last = divmod(blocking, len(sides))
                sides[last], multipliers[last] = (1.0, -1.0, 0.0)[side], 0.0
        return None

    def _ratio_test(
        self, rates: Floats, changes: Floats, shifts: Floats, last: int
    ) -> tuple[float, int | None]:
        """How far the path is straight, and which lower bound, upper bound or multiplier ends that."""
        qp, sides, is_free = self._qp, self._sides, self._sides == 0
        above, below = self._values - qp.lower + self._shifts[0], qp.upper - self._values + self._shifts[1]
        rooms = np.concatenate([above, below, self._multipliers * sides])
        falling, rising = (shifts[0] - rates) * is_free, (shifts[1] + rates) * is_free
        speeds = np.concatenate([falling, rising, -changes * sides * ~self._is_equation])
        noise = tolerances.ZERO * np.abs([rates, rates, changes]).max(axis=1) + tolerances.ROUNDING
        moving: Indices = (speeds.reshape(3, -1) > noise[:, None]).reshape(-1).nonzero()[0]
        rooms, speeds = np.maximum(rooms[moving], 0.0), speeds[moving]
        rooms[(moving % len(sides) == last) & (rooms <= tolerances.ZERO)] = np.inf  # only rounding turns back
        # Of those that are met at nearly the same time, the steepest makes the best pivot (Harris).
        if (reach := ((rooms + tolerances.ROUNDING) / speeds).min(initial=1.0)) >= 1:
            return 1.0, None
        first = (speeds * (rooms / speeds <= reach)).argmax()
        return float(rooms[first] / speeds[first]), int(moving[first])

    def _to_cutoff(self, errors: Floats, changes: Floats, cutoff: float, length: float) -> float:
        """The step after which the dual objective has passed the cutoff, if one within this length does."""
        if cutoff == math.inf:
            return math.inf
        qp, point = self._qp, self._values[: self._size]
        lacking = cutoff - point @ (qp.gradient + qp.hessian @ point / 2) - self._multipliers @ errors
        rise = float(changes @ errors)  # it is concave, and at its highest after a whole step
        if rise <= 0 or lacking >= rise * length * (1 - length / 2):
            return math.inf
        return min(length, 2 * max(float(lacking), 0.0) / rise) * (1 - tolerances.ZERO)

    def _along(self, ray: Floats, is_primal: bool) -> QpSolution | None:
        """A step of inverse iteration takes the path's finite part out of the ray."""
        size = self._size
        given = (-ray, np.zeros(len(self._sides) - size)) if is_primal else (np.zeros(size), ray[size:])
        if (found := _newton(self._qp, self._sides, *given)) is None:
            return None
        ray = found[not is_primal]
        return self._ended(QpStatus.UNBOUNDED if is_primal else QpStatus.INFEASIBLE, ray / np.abs(ray).max())

    def _ended(self, status: QpStatus, ray: Floats | None = None) -> QpSolution:
        multipliers = _signed(self._multipliers, self._sides, self._is_equation)
        return QpSolution(self._values[: self._size].copy(), multipliers, status, ray)
