"""Search for as many equilibria as the starts lead to. It is never exhaustive."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from epec import tolerances
from epec.methods.continuum import Piece, are_joined, distance, explore
from epec.methods.diagonalisation import PATIENCE, Run, Sweeps, diagonalise
from epec.methods.incumbent import Incumbent
from epec.methods.newton import Newton
from epec.methods.patterns import Patterns
from epec.methods.penalty import Penalty
from epec.methods.starts import starts
from epec.numeric.arrays import Floats
from epec.response.responder import Responder
from epec.result import Stopped

_SWEEPS = 60
_REGIONS = 100_000  # no new start after this much walking ...
_NODES = 100_000  # ... or this much branching


@dataclass
class Found:
    pieces: list[Piece] = field(default_factory=list)
    others: list[Floats] = field(default_factory=list)  # where a method came to rest, without a proof
    starts: int = 0


def search_several(responder: Responder, first: Floats) -> Found:
    found, budget, tolerance = Found(), responder.budget, responder.options.tolerance
    met: list[Floats] = []
    for run, rough in _runs(responder, first, found):
        if run.stopped != Stopped.CONVERGED or _is_among(responder, run.z, met):
            continue
        gains = Incumbent(responder).offer(run, rough=rough)
        if gains is None or _is_among(responder, gains.z, met):
            continue
        met.append(gains.z)
        if max(gains.bounds, default=0.0) > tolerance:
            found.others.append(gains.z)
        elif not any(
            are_joined(responder, gains.z, z)
            for piece in found.pieces
            if piece.dimension
            for z in piece.points
        ):
            found.pieces.append(explore(responder, gains.z))
        if budget.spent():
            break
    return found


def _is_among(responder: Responder, z: Floats, points: list[Floats]) -> bool:
    return any(distance(responder, z, other) <= tolerances.SAME_EQUILIBRIUM for other in points)


def _runs(responder: Responder, first: Floats, found: Found) -> Iterator[tuple[Run, bool]]:
    """Best responses reach only stable equilibria. Newton's method and the penalty NLP reach others too."""
    budget, patterns = responder.budget, Patterns.of(responder)
    newton, penalty = (Newton(patterns), None) if patterns else (None, Penalty(responder))
    sweeps = replace(Sweeps.exact(responder, _SWEEPS), patience=PATIENCE, nodes=_NODES)
    for z in starts(responder, first):
        if budget.regions > _REGIONS or budget.nodes > _NODES:
            return
        found.starts += 1
        yield diagonalise(responder, z, sweeps), not responder.is_tuned
        if newton is not None and (jumped := newton.jump(z)) is not z:
            yield Run(jumped, Stopped.CONVERGED), False
        if penalty is not None:
            yield penalty.run(z), True
