"""Guess a level's pattern by an interior-point method, so that pivoting has little left to do.

Pivoting takes a step for each constraint that changes state, which is slow from a cold start on a large
network. Mehrotra's predictor-corrector needs some thirty sparse factorisations, whatever the size.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.numeric.arrays import Floats, Mask, irregular
from epec.numeric.basis import Layout, is_singular, sparse_factors

_STEPS = 200
_TO_BOUNDARY = 0.995


def guess_pattern(layout: Layout, offsets: Floats, stop: Callable[[], bool]) -> Mask | None:
    """Which pairs have their right side at zero. `offsets` are the problem's rows with the level at zero."""
    offsets = offsets.copy()
    far = np.append(layout.right[layout.far_right], layout.conjugate if layout.far_left.any() else []).astype(
        int
    )
    offsets[far] = offsets[far].clip(-tolerances.FAR_LIMIT, tolerances.FAR_LIMIT)  # it is only a guess
    tight = _central_pattern(layout, offsets, stop)
    if tight is None or not is_singular(layout, tight):
        return tight
    # Equal costs leave a whole face optimal, and the path ends in its middle. Unequal ones pick a vertex.
    inside = layout.column >= 0
    bounds = layout.right[np.bincount(layout.row[inside], minlength=layout.height)[layout.right] == 1]
    bounded = np.unique(layout.column[inside & np.isin(layout.row, bounds)])
    nudged = offsets.copy()
    nudged[layout.conjugate[bounded]] += tolerances.MARGIN * irregular(len(bounded))
    vertex = _central_pattern(layout, nudged, stop)
    return tight if vertex is None else vertex


def _central_pattern(layout: Layout, offsets: Floats, stop: Callable[[], bool]) -> Mask | None:
    matrix, constant, paired = layout.take(layout.conjugate), offsets[layout.conjugate], layout.paired
    # The path on which the scaled products are equal is far from central, and takes five times the steps.
    weights = layout.weights / np.exp(np.log(layout.weights).mean())
    y, slack = np.zeros(len(constant)), 1 / weights
    y[paired] = 1.0
    for _ in range(_STEPS):
        residual = matrix @ y + constant
        residual[paired] -= slack
        sign = y[paired]
        gap = float(np.mean(weights * sign * slack))
        if max(gap, np.abs(residual).max() * tolerances.MARGIN) < tolerances.TIE:
            return sign > slack
        if gap < tolerances.TIE**2:  # the residual has stalled, as it does where there is no solution
            return None
        diagonal = np.full(len(y), tolerances.REGULARISATION)
        diagonal[paired] += slack / sign
        if stop() or not np.isfinite(diagonal).all() or gap > tolerances.DIVERGED:
            return None
        try:
            factors = sparse_factors(matrix + sparse.diags_array(diagonal))
        except RuntimeError:
            return None
        target = np.zeros(len(paired))
        for corrector in (False, True):
            given = -residual
            given[paired] += target / sign - slack
            step = factors.solve(given)
            slack_step = target / sign - slack - slack / sign * step[paired]
            length = _TO_BOUNDARY / max(
                _TO_BOUNDARY, (-step[paired] / sign).max(), (-slack_step / slack).max()
            )
            if not corrector:
                reached = np.mean(weights * (sign + length * step[paired]) * (slack + length * slack_step))
                target = (reached / gap) ** 3 * gap / weights - length**2 * step[paired] * slack_step
        y, slack = y + length * step, slack + length * slack_step
    return None
