"""Guess a level's solution by an interior-point method, so that pivoting has little left to do.

Pivoting takes a step for each constraint that changes state, which is slow from a cold start on a large
network. Mehrotra's predictor-corrector needs some thirty sparse factorisations, whatever the size.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from epec import tolerances
from epec.numeric.arrays import Floats, Indices, irregular
from epec.numeric.basis import Guess, Layout, sparse_factors

_STEPS = 200
_TO_BOUNDARY = 0.995
_REFINEMENTS = 3


def untied(layout: Layout, offsets: Floats) -> Floats:
    """Equal costs leave a whole face optimal, and the path ends in its middle. Unequal ones pick a vertex."""
    inside = layout.column >= 0
    bounds = layout.right[np.bincount(layout.row[inside], minlength=layout.height)[layout.right] == 1]
    bounded = np.unique(layout.column[inside & np.isin(layout.row, bounds)])
    nudged = offsets.copy()
    nudged[layout.conjugate[bounded]] += tolerances.MARGIN * irregular(len(bounded))
    return nudged


def follow_central_path(layout: Layout, offsets: Floats, stop: Callable[[], bool]) -> Guess | None:
    """None if it stops or stalls. `offsets` are the problem's rows with the level at zero."""
    offsets = offsets.copy()
    far = np.append(layout.right[layout.far_right], layout.conjugate if layout.far_left.any() else []).astype(
        int
    )
    offsets[far] = offsets[far].clip(-tolerances.FAR_LIMIT, tolerances.FAR_LIMIT)  # it is only a guess
    matrix, constant, paired = layout.take(layout.conjugate), offsets[layout.conjugate], layout.paired
    # The path on which the scaled products are equal is far from central, and takes five times the steps.
    weights = layout.weights / np.exp(np.log(layout.weights).mean())
    y, slack = np.zeros(len(constant)), 1 / weights
    y[paired] = 1.0
    system = _NewtonSystem(matrix)
    for _ in range(_STEPS):
        residual = matrix @ y + constant
        residual[paired] -= slack
        sign = y[paired]
        gap = float(np.mean(weights * sign * slack))
        if max(gap, np.abs(residual).max() * tolerances.MARGIN) < tolerances.TIE:
            y[paired[sign <= slack]] = 0.0
            return Guess(y, sign > slack)
        if gap < tolerances.TIE**2:  # the residual has stalled, as it does where there is no solution
            return None
        diagonal = np.full(len(y), tolerances.PROXIMAL)
        diagonal[paired] += slack / sign
        if stop() or not np.isfinite(diagonal).all() or gap > tolerances.DIVERGED:
            return None
        system.factorise(diagonal)
        allowed = max(tolerances.INEXACT_STEP * np.abs(residual).max(), tolerances.CONTACT)
        target = np.zeros(len(paired))
        for corrector in (False, True):
            given = -residual
            given[paired] += target / sign - slack
            try:
                step = system.solve(given, allowed)
            except RuntimeError:  # the matrix is singular
                return None
            slack_step = target / sign - slack - slack / sign * step[paired]
            length = _TO_BOUNDARY / max(
                _TO_BOUNDARY, (-step[paired] / sign).max(), (-slack_step / slack).max()
            )
            if not corrector:
                reached = np.mean(weights * (sign + length * step[paired]) * (slack + length * slack_step))
                target = (reached / gap) ** 3 * gap / weights - length**2 * step[paired] * slack_step
        y, slack = y + length * step, slack + length * slack_step
    return None


class _NewtonSystem:
    """A monotone matrix plus a positive diagonal has LU factors in any symmetric order, with no exchanges.

    One order then serves all steps, with a fraction of the fill. Such factors may lose digits, so that each
    solution is checked, and partial pivoting takes over for a step where refinement does not mend it.
    """

    def __init__(self, matrix: Any) -> None:
        self._matrix = self._shifted = matrix
        self._order: Indices | None = None
        self._quick = self._stable = None

    def factorise(self, diagonal: Floats) -> None:
        self._shifted = self._matrix + sparse.diags_array(diagonal)
        self._quick = self._stable = None
        firmer = (self._matrix + sparse.diags_array(diagonal + tolerances.REGULARISATION)).tocsc()
        with suppress(RuntimeError):  # a pivot of exactly zero, which is left to partial pivoting
            if self._order is None:
                self._order = np.argsort(_without_exchanges(firmer, "MMD_AT_PLUS_A").perm_c)
            self._quick = _without_exchanges(firmer[self._order][:, self._order], "NATURAL")

    def solve(self, given: Floats, allowed: float) -> Floats:
        """With no error above `allowed`, or else as well as can be done."""
        if self._quick is not None and self._stable is None:
            step, error = np.zeros(len(given)), given
            for _ in range(_REFINEMENTS):
                step[self._order] += self._quick.solve(error[self._order])
                error = given - self._shifted @ step
                if np.abs(error).max() <= allowed:
                    return step
        self._stable = stable = self._stable or sparse_factors(self._shifted)
        return np.asarray(stable.solve(given))


def _without_exchanges(matrix: Any, order: str) -> Any:
    return splu(matrix, order, diag_pivot_thresh=0.0, relax=1, panel_size=1, options={"SymmetricMode": True})
