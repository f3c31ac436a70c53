"""A leader's problem in one critical region, as a quadratic program in which the others are parameters:

    minimise over its own entries of u   u·Qu/2   subject to   its bounds,   rows · u ≥ 0 (or = 0).

While an active set holds, the solution is linear in u, and the optimal value is a quadratic form.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lstsq
from scipy.linalg.lapack import dsyev

from epec import tolerances
from epec.backends.trial_qp import try_minimum
from epec.methods.critical import Region
from epec.numeric.arrays import Floats, Indices


@dataclass(eq=False, slots=True)
class Solution:
    region: Region
    u: Floats
    value: float
    active: Indices  # among the leader's variables, then the region's sides, then the leader's constraints
    is_from_program: bool = False  # or else the value may rest on another response of the followers


class Program:
    def __init__(self, form: Floats, rows: Floats, equations: int, own: slice, bounds: Floats) -> None:
        """The last few rows are the equations."""
        self.form, self._rows, self._equations, self._own, self._bounds = form, rows, equations, own, bounds
        self._hessian, self._slopes = form[own, own].copy(), rows[:, own].copy()
        self._lower = np.concatenate([bounds[0], np.zeros(len(rows))])
        self._upper = np.concatenate([bounds[1], np.full(len(rows), np.inf)])
        curvatures = dsyev(self._hessian, compute_v=0)[0] if self._hessian.size else [-np.inf]
        flat = tolerances.CURVATURE * max(1.0, curvatures[-1])
        # A variable that has no effect, such as a bid that is priced out, leaves a plateau and not a peak.
        self.is_regular = bool(curvatures[0] >= -flat and np.abs(form[own]).max(axis=1).min() > flat)
        self.values: dict[bytes, Floats] = {}  # forms of the optimal value, by active set

    def solve(self, region: Region, given: Floats) -> Solution | None:
        """`given` is u with zeros for the leader's own. None if DAQP finds no solution."""
        lower, upper, own = self._lower, self._upper, self._own
        lower[len(self._hessian) :] = -(self._rows @ given)
        if self._equations:
            upper[-self._equations :] = lower[-self._equations :]
        if (found := try_minimum(self._hessian, self.form[own] @ given, self._slopes, lower, upper)) is None:
            return None
        u = given.copy()
        u[own] = found[0]
        if self._equations:
            found[1][-self._equations :] = 1.0
        return Solution(region, u, float(u @ self.form @ u) / 2, found[1].nonzero()[0], True)

    def active_at(self, u: Floats) -> Indices:
        slacks = np.append(np.abs(self._bounds - u[self._own]).min(axis=0), self._rows @ u)
        return np.flatnonzero(slacks <= tolerances.CONFIRMATION)

    def key(self, solution: Solution) -> bytes:
        """Its active set, with the bounds told apart."""
        is_raised = solution.u[self._own] > self._bounds[0] + tolerances.ACTIVE
        return (
            solution.active.tobytes() + is_raised[solution.active[solution.active < len(is_raised)]].tobytes()
        )

    def face(self, solution: Solution) -> Floats:
        """Equations in u that keep the leader on its active set, and stationary along it."""
        own, size, active = self._own, len(self._hessian), solution.active
        bounded = active[active < size]
        held = np.zeros((len(bounded), len(solution.u)))
        held[np.arange(len(held)), own.start + bounded] = 1.0
        held[:, -1] = -solution.u[own][bounded]
        is_free = np.ones(size, dtype=bool)
        is_free[bounded] = False
        rows, stationary = self._rows[active[len(bounded) :] - size], self.form[own][is_free]
        slopes = rows[:, own][:, is_free]
        if slopes.any():
            _, strengths, right = np.linalg.svd(slopes)
            stationary = right[np.count_nonzero(strengths > tolerances.PIVOT) :] @ stationary
        return np.concatenate([held, rows[slopes.any(axis=1)], stationary])

    def value(self, solution: Solution) -> Floats:
        """The form of the optimal value, while the leader keeps to the solution's face."""
        own, face = self._own, self.face(solution)
        follow = np.eye(len(solution.u))
        follow[own] = 0.0
        follow[own, -1] = solution.u[own]
        follow[own] -= least_squares(face[:, own], face @ follow)
        return np.asarray(follow.T @ self.form @ follow)


def least_squares(matrix: Floats, given: Floats) -> Floats:
    """The shortest solution. Pivoted QR is several times as quick as NumPy's singular values."""
    if not matrix.size:
        return np.zeros((matrix.shape[1], *given.shape[1:]))
    return np.asarray(lstsq(matrix, given, tolerances.PIVOT, check_finite=False, lapack_driver="gelsy")[0])
