"""Search for as many equilibria as the starts lead to. It is never exhaustive."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from epec.errors import SolverError
from epec.methods.diagonalisation import PATIENCE, Run, Sweeps, diagonalise
from epec.methods.incumbent import Incumbent
from epec.methods.newton import Newton
from epec.methods.patterns import Patterns
from epec.methods.peaks import Peaks
from epec.methods.penalty import Penalty
from epec.methods.several.continuum import Piece, explore
from epec.methods.several.fixed_points import are_joined, is_among
from epec.methods.starts import starts
from epec.numeric.arrays import Floats
from epec.response.existence import NoPointError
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
    stopped: Stopped = Stopped.CONVERGED


def search_several(responder: Responder, first: Floats) -> Found:
    """A solver's failure ends the search, and keeps what was found."""
    found, budget, tolerance = Found(), responder.budget, responder.options.tolerance
    met: list[Floats] = []
    try:
        for run, rough in _runs(responder, first, found):
            if run.stopped != Stopped.CONVERGED or is_among(responder, run.z, met):
                continue
            gains = Incumbent(responder).offer(run, rough=rough)
            if gains is None or is_among(responder, gains.z, met):
                continue
            met.append(gains.z)
            if all(bound <= tolerance for bound in gains.bounds):
                add_equilibrium(responder, found.pieces, gains.z)
            else:
                found.others.append(gains.z)
            if budget.spent():
                break
    except (NoPointError, SolverError) as error:
        budget.warn(f"The search ended early: {error}")
        found.stopped = Stopped.FAILED
    return found


def add_equilibrium(responder: Responder, pieces: list[Piece], z: Floats) -> None:
    """As a piece of its own, or to unite and widen those that it is joined to."""
    joined = [
        piece
        for piece in pieces
        if is_among(responder, z, piece.points) or any(are_joined(responder, z, p) for p in piece.points)
    ]
    if len(joined) == 1 and not joined[0].is_widened_by(responder, z):
        return
    pieces.append(new := Piece([z], 0))  # listed at once, in case exploring it fails
    explored = explore(responder, z, [point for piece in joined for point in piece.points])
    united, *others = [*joined, explored]
    for piece in others:
        united.dimension = max(united.dimension, piece.dimension, 1)
        for point in reversed(piece.points):  # the ends first, which make inner points needless
            if united.is_widened_by(responder, point):
                united.points.append(point)
    pieces[:] = [*(piece for piece in pieces if piece not in (new, *joined)), united]


def _runs(responder: Responder, first: Floats, found: Found) -> Iterator[tuple[Run, bool]]:
    """Best responses reach only stable equilibria. Newton's method and the penalty NLP reach others too."""
    budget, patterns = responder.budget, Patterns.of(responder)
    newton, penalty = (
        (Newton(Peaks(patterns)), None) if patterns else (None, Penalty.for_each_start(responder))
    )
    if patterns and len(
        patterns.constraints
    ):  # Newton's method finds one KKT point in a pattern that has many
        penalty = Penalty.limited(responder)
    sweeps = replace(Sweeps.exact(responder, _SWEEPS), patience=PATIENCE, nodes=_NODES)
    for z in starts(responder, first):
        if budget.regions > _REGIONS or budget.nodes > _NODES:
            found.stopped = Stopped.ITERATION_LIMIT
            return
        found.starts += 1
        yield diagonalise(responder, z, sweeps), not responder.is_linear_quadratic
        if newton is not None and (jumped := newton.jump(z)) is not z:
            yield Run(jumped, Stopped.CONVERGED), False
        if penalty is not None and not penalty.is_spent:
            yield penalty.run(z), True
