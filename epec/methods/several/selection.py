"""A local search between the listed points of a continuum, for an equilibrium that scores higher."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from epec import tolerances
from epec.methods.several.continuum import Piece
from epec.methods.several.fixed_points import at_rest, is_among
from epec.methods.ties import feasible_at
from epec.numeric.arrays import Floats
from epec.response.responder import Responder

_ROUNDS = 8
_PROBES = (1e-3, 0.5)  # shares of a segment, at one of which the score must rise


def climb(responder: Responder, piece: Piece, score: Callable[[Floats], float]) -> Floats | None:
    """A point at rest that beats all those of the piece. The score is −inf where it is undefined."""
    scores = np.array([score(point) for point in piece.points])
    if not np.isfinite(scores.max()):
        return None
    noise = tolerances.MINIMAX * float(np.abs(scores[np.isfinite(scores)]).max())
    best, record = piece.points[int(scores.argmax())], float(scores.max())
    for _ in range(_ROUNDS if piece.dimension > 1 else 1):
        before = best
        for end in piece.points:
            if responder.budget.spent() or is_among(responder, end, [best]):
                continue
            found = _peak(responder, best, end, score, record)
            if found is not None and (value := score(found)) > record + noise:
                best, record = found, value
        if best is before:
            break
    return None if is_among(responder, best, piece.points) else best


def _peak(
    responder: Responder, start: Floats, end: Floats, score: Callable[[Floats], float], record: float
) -> Floats | None:
    def loss(share: float) -> float:
        z = feasible_at(responder, start + share * (end - start))
        lost = np.inf if z is None else record - score(z)
        return lost if np.isfinite(lost) else 1 + abs(record)

    if all(loss(share) >= -tolerances.TIE * abs(record) for share in _PROBES):
        return None
    found = minimize_scalar(loss, bounds=(0, 1), method="bounded", options={"xatol": tolerances.MINIMAX})
    return at_rest(responder, start + found.x * (end - start))
