"""Equilibrium selection: a local search within a continuum, for the equilibrium that scores highest.

It makes line searches from the best point so far towards each listed point of the continuum.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from epec import tolerances
from epec.methods.several.continuum import EquilibriumComponent, fixed_point, is_among
from epec.methods.starts import feasible_at
from epec.numeric.arrays import Floats
from epec.response.responder import Responder

_ROUNDS = 8
_PROBES = (1e-3, 0.5)  # shares of a segment, at one of which the score must rise


def select(
    responder: Responder, component: EquilibriumComponent, score: Callable[[Floats], float]
) -> Floats | None:
    """A fixed point that beats all the listed ones, or None. The score is −inf where it is undefined."""
    scores = np.array([score(point) for point in component.points])
    if not np.isfinite(scores.max()):
        return None
    noise = tolerances.MINIMAX * float(np.abs(scores[np.isfinite(scores)]).max())
    best, highest = component.points[int(scores.argmax())], float(scores.max())
    for _ in range(_ROUNDS if component.dimension > 1 else 1):
        before = best
        for end in component.points:
            if responder.budget.spent() or is_among(responder, end, [best]):
                continue
            found = _line_search(responder, best, end, score, highest)
            if found is not None and (value := score(found)) > highest + noise:
                best, highest = found, value
        if best is before:
            break
    return None if is_among(responder, best, component.points) else best


def _line_search(
    responder: Responder, start: Floats, end: Floats, score: Callable[[Floats], float], highest: float
) -> Floats | None:
    def loss(share: float) -> float:
        z = feasible_at(responder, start + share * (end - start))
        lost = np.inf if z is None else highest - score(z)
        return lost if np.isfinite(lost) else 1 + abs(highest)

    if all(loss(share) >= -tolerances.TIE * abs(highest) for share in _PROBES):
        return None
    found = minimize_scalar(loss, bounds=(0, 1), method="bounded", options={"xatol": tolerances.MINIMAX})
    return fixed_point(responder, start + found.x * (end - start))
