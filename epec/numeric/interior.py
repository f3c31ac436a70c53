"""Guess a level's pattern by an interior-point method, so that pivoting has little left to do.

Pivoting takes a step for each constraint that changes state, which is slow from a cold start on a large
network. Mehrotra's predictor-corrector needs some twenty sparse factorisations, whatever the size.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from epec import tolerances
from epec.numeric.arrays import Floats, Mask
from epec.numeric.basis import Layout

_STEPS = 80
_TO_BOUNDARY = 0.995


def guess_pattern(layout: Layout, offsets: Floats, stop: Callable[[], bool]) -> Mask | None:
    """Which pairs have their right side at zero. `offsets` are the problem's rows with the level at zero."""
    matrix, constant, paired = layout.take(layout.conjugate), offsets[layout.conjugate], layout.paired
    y, slack = np.zeros(len(constant)), np.ones(len(paired))
    y[paired] = 1.0
    for _ in range(_STEPS):
        residual = matrix @ y + constant
        residual[paired] -= slack
        sign = y[paired]
        gap = float(sign @ slack) / len(paired)
        if max(gap, np.abs(residual).max() * tolerances.MARGIN) < tolerances.TIE:
            return sign > slack
        diagonal = np.full(len(y), tolerances.REGULARISATION)
        diagonal[paired] += slack / sign
        if stop() or not np.isfinite(diagonal).all() or gap > tolerances.DIVERGED:
            return None
        try:
            factors = splu((matrix + sparse.diags_array(diagonal)).tocsc(), relax=1, panel_size=1)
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
                reached = float((sign + length * step[paired]) @ (slack + length * slack_step)) / len(paired)
                target = (reached / gap) ** 3 * gap - length**2 * step[paired] * slack_step
        y, slack = y + length * step, slack + length * slack_step
    return None
