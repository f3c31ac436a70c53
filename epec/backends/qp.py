"""Small dense problems over a polyhedron: is it empty, and where is a convex quadratic least?

Everything is homogeneous: a point is (v, 1), the polyhedron is rows · (v, 1) ≥ 0, and a quadratic is (v,
1)·Q(v, 1)/2.

For n unknowns v, Q is `form`, of shape (n + 1, n + 1), and `rows` has n + 1 columns.

There are three routes to a dense QP, because their callers need different things. The region walk's bound
rests on this one, so it verifies the KKT conditions, and retries until they hold or the polyhedron is proved
empty. `trial_qp` is one unchecked call, for searches that solve a great many. `numeric.active_set` serves
branching on pairs, which needs to resume from a parent's solution, to stop at a cutoff, and to get a ray
where the QP is unbounded or infeasible.
"""

import daqp
import numpy as np
from scipy.optimize import nnls

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Floats

_PROXIMAL_WEIGHTS = (1e-4, 1e-2, 1e-6, 1.0)
_NO_BOUND = 1e30
_DAQP = {"eta_prox": tolerances.TIE, "primal_tol": tolerances.ZERO, "iter_limit": 2000}


class Polyhedron:
    """Emptiness tests by least-distance programming (Lawson and Hanson, "Solving Least Squares Problems").

    The residual of min ‖E u − e‖, u ≥ 0, is zero exactly when u is a Farkas certificate. Unlike DAQP it
    works on E itself and not on EᵀE, so that it still tells nearly parallel facets apart.
    """

    def __init__(self, rows: Floats, contact: float = tolerances.CONTACT) -> None:
        """`contact` is the slack by which each row is eased."""
        norms = np.sqrt((rows * rows).sum(axis=1)) + tolerances.CONTACT
        slack = contact * (1 + 1 / norms)
        self._reversed = rows.T / -norms
        self._matrix = np.zeros((rows.shape[1], len(rows) + 1))
        self._matrix[:, :-1] = -self._reversed
        self._matrix[-1, :-1] += slack
        self._reversed[-1] += slack
        self._target = np.zeros(rows.shape[1])
        self._target[-1] = -1.0

    def is_empty(self) -> bool:
        self._matrix[:, -1] = 0.0
        return self._is_refuted()

    def touches(self, row: int) -> bool:
        """Whether the row is zero somewhere in the polyhedron. In doubt, yes."""
        self._matrix[:, -1] = self._reversed[:, row]
        return not self._is_refuted()

    def evidence(self, row: int) -> tuple[Floats | None, list[int] | None]:
        """A point (v, 1) at which the row is zero, or else the rows that rule one out. In doubt, neither."""
        self._matrix[:, -1] = self._reversed[:, row]
        if self._is_refuted():
            return None, np.flatnonzero(self._weights).tolist()
        residual = self._matrix @ self._weights - self._target
        return residual / residual[-1] if residual[-1] > 0 else None, None

    def _is_refuted(self) -> bool:
        try:
            steps = 50 + 10 * self._matrix.shape[1]
            self._weights, residual = nnls(self._matrix, self._target, maxiter=steps)
        except RuntimeError:
            self._weights = np.zeros(self._matrix.shape[1])
            return False
        if residual > tolerances.MARGIN:
            return False
        return residual <= tolerances.ROUNDING or residual <= tolerances.ROUNDING * (1 + self._weights.sum())


def minimise_convex(form: Floats, rows: Floats, strict: bool) -> tuple[Floats, Floats] | None:
    """The least point and the rows' multipliers, with the KKT conditions verified; None if there is no point.

    Where the Hessian is singular, proximal steps from the origin pick a nearby minimiser.
    """
    hessian, gradient = form[:-1, :-1].copy(), form[-1, :-1].copy()
    slopes, lower, upper = rows[:, :-1].copy(), -rows[:, -1], np.full(len(rows), _NO_BOUND)
    size = max(1.0, *map(abs, gradient.tolist()))
    empty = None
    weights = dict.fromkeys(weight * factor for factor in (size, 1.0) for weight in _PROXIMAL_WEIGHTS)
    for weight in (0.0,) * strict + tuple(weights):
        for slack in (0.0, tolerances.CONTACT):
            eased = lower - slack * (1 + np.abs(rows).sum(axis=1)) if slack else lower
            found, _, flag, info = daqp.solve(
                hessian, gradient, slopes, upper, eased, eps_prox=weight, **_DAQP
            )
            if flag > 0:
                point = np.concatenate([found, [1.0]])
                if _is_optimal(form, rows, point, multipliers := np.maximum(-info["lam"], 0.0), size):
                    return point, multipliers
            if empty is None:  # the test is stricter than the slack, so that one of the two succeeds
                empty = Polyhedron(rows, tolerances.ZERO).is_empty()
            if empty:
                return None
    raise SolverError("DAQP did not solve a region's quadratic program")


def _is_stationary(form: Floats, rows: Floats, point: Floats, multipliers: Floats) -> bool:
    """Each entry is judged by its own terms, so that a steep penalty on one variable excuses no other."""
    residuals = np.abs(form @ point - multipliers @ rows)[:-1]
    if max(residuals.tolist()) <= tolerances.QP_OPTIMALITY and np.isfinite(residuals).all():
        return True
    terms = (np.abs(form[-1]) + multipliers @ np.abs(rows))[:-1]
    return bool((residuals <= tolerances.QP_OPTIMALITY * np.maximum(terms, 1.0)).all())


def _is_optimal(form: Floats, rows: Floats, point: Floats, multipliers: Floats, size: float) -> bool:
    slacks, reach = rows @ point, max(map(abs, point.tolist()))
    allowed = tolerances.QP_OPTIMALITY * size
    short = tolerances.CONFIRMATION / 2 * reach
    is_feasible = min(slacks.tolist(), default=0.0) >= -short
    is_feasible = is_feasible or bool((slacks >= -short * (1 + np.abs(rows).sum(axis=1))).all())
    is_complementary = float(multipliers @ slacks) <= allowed * reach  # also false for a NaN anywhere
    return is_feasible and is_complementary and _is_stationary(form, rows, point, multipliers)
