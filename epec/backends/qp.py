"""Small dense problems over a polyhedron A v + b ≥ 0: is it empty, and where is a convex quadratic least?"""

import daqp
import numpy as np
from scipy.optimize import nnls

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Floats

_PROXIMAL_WEIGHTS = (1e-4, 1e-2, 1e-6, 1.0)


class Polyhedron:
    """Emptiness tests by least-distance programming (Lawson and Hanson, "Solving Least Squares Problems").

    The residual of min ‖E u − e‖, u ≥ 0, is zero exactly when u is a Farkas certificate. Unlike DAQP it
    works on E itself and not on EᵀE, so that it still tells nearly parallel facets apart.
    """

    def __init__(self, slopes: Floats, offsets: Floats) -> None:
        count, dimension = slopes.shape
        self._slack = tolerances.CONTACT * np.maximum(1.0, np.abs(slopes).sum(axis=1))
        self._matrix = np.zeros((dimension + 1, count + 1))
        self._matrix[:-1, :-1] = slopes.T
        self._matrix[-1, :-1] = -offsets - self._slack
        norms = np.maximum(np.sqrt((self._matrix**2).sum(axis=0))[:-1], tolerances.ROUNDING)
        self._matrix[:, :-1] /= norms
        self._slack /= norms
        self._target = np.zeros(dimension + 1)
        self._target[-1] = 1.0

    def is_empty(self) -> bool:
        self._matrix[:, -1] = 0.0
        return self._is_refuted()

    def touches(self, row: int) -> bool:
        """Whether the row is zero somewhere in the polyhedron. In doubt, yes."""
        self._matrix[:, -1] = -self._matrix[:, row]
        self._matrix[-1, -1] -= 2 * self._slack[row]
        return not self._is_refuted()

    def _is_refuted(self) -> bool:
        try:
            weights, residual = nnls(self._matrix, self._target, maxiter=50 + 10 * self._matrix.shape[1])
        except RuntimeError:
            return False
        return bool(residual < tolerances.MARGIN and residual <= tolerances.ROUNDING * (1 + weights.sum()))


def minimise_convex(
    hessian: Floats, gradient: Floats, slopes: Floats, offsets: Floats, strict: bool
) -> Floats | None:
    """The least point of v·Hv/2 + g·v, with its KKT conditions verified; None if there is no point.

    Where H is singular, proximal steps from the origin pick a nearby minimiser.
    """
    upper, senses = np.full(len(offsets), 1e30), np.zeros(len(offsets), dtype=np.intc)
    size = max(1.0, np.abs(gradient).max())
    empty = None
    for weight in (0.0,) * strict + _PROXIMAL_WEIGHTS:
        for slack in (0.0, tolerances.CONTACT):
            point, _, flag, info = daqp.solve(
                hessian,
                gradient,
                slopes,
                upper,
                -offsets - slack,
                senses,
                eps_prox=weight * size,
                eta_prox=tolerances.TIE,
                primal_tol=tolerances.ZERO,
                iter_limit=2000,
            )
            if flag > 0 and _is_optimal(hessian, gradient, slopes, offsets, point, -info["lam"]):
                return np.asarray(point)
            if empty is None:
                empty = Polyhedron(slopes, offsets).is_empty()
            if empty:
                return None
    raise SolverError("DAQP did not solve a region's quadratic program")


def _is_optimal(
    hessian: Floats, gradient: Floats, slopes: Floats, offsets: Floats, point: Floats, multipliers: Floats
) -> bool:
    slacks = slopes @ point + offsets
    multipliers = np.maximum(multipliers, 0.0)
    curved = hessian @ point
    allowed = tolerances.QP_OPTIMALITY * max(1.0, np.abs(gradient).max())
    return bool(
        slacks.min(initial=0.0) >= -tolerances.CONFIRMATION / 2 * max(1.0, np.abs(point).max())
        and np.abs(curved + gradient - multipliers @ slopes).max() <= allowed
        and multipliers @ slacks <= allowed * max(1.0, np.abs(point).max())
    )
