"""Global responses by branching on complementarity pairs, over the strong-duality relaxation.

`convexification` makes the leader's objective convex, and `mpec` writes its problem as a QPCC. `blocks` splits
that, `tree` and `pricing` search it, and `relaxation` gives every node its checked bound.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epec import tolerances
from epec.budget import Budget
from epec.errors import SolverError, TimeLimitError
from epec.numeric.arrays import Floats
from epec.numeric.basis import Basis
from epec.numeric.compiled import Compiled
from epec.numeric.tableau import Tableau
from epec.reformulation.problem import Leader
from epec.response.effort import Effort, Limit
from epec.response.outcome import Response, excludes
from epec.response.pairs.convexification import Convexified, Products
from epec.response.pairs.mpec import Mpec
from epec.response.pairs.qpcc import Origin
from epec.response.pairs.search import Part, Search, parts_of
from epec.response.ray import unbounded_response
from epec.response.structure import is_left_out, lacking_structure, with_lenient

_MOST_FLIPS = 32
_MOST_ROWS = 300_000  # in all the programs that are kept
_UNFINISHED = "branching on pairs ran out of time"
_UNCLOSED = "branching on pairs could not close the gap"
_FAR = "branching on pairs met a point too far away to resolve"


@dataclass
class _Started:
    """A search, which may be taken up again."""

    given: bytes
    mpec: Mpec
    z: Floats  # its origin
    search: Search


class Pairs:
    name, title = "pairs", "branching on pairs"

    def __init__(self, compiled: Compiled, tableau: Tableau | None, budget: Budget) -> None:
        self._compiled, self._tableau, self._budget = compiled, tableau, budget
        self._effort = Effort(budget)
        self._convexified: dict[Leader, Convexified | str] = {}
        self._programs: dict[Leader, tuple[Mpec, list[Part]]] = {}
        self._unfinished: dict[Leader, _Started] = {}

    @cached_property
    def _products(self) -> Products:
        return Products(self._compiled)

    def declines(self, leader: Leader) -> str | None:
        if leader not in self._convexified:
            reason = lacking_structure(self._compiled, self._tableau, leader)
            if reason is None and self._tableau is None:
                reason = "it has no followers"
            if reason is None and not self._compiled.rows.affine[leader.conditions.rows].all():
                reason = "its constraints have a rival's variable as a coefficient"
            found = reason or self._products.convexified(leader)
            self._convexified[leader] = found or "strong duality does not make its objective concave"
        return known if isinstance(known := self._convexified[leader], str) else None

    def respond(self, leader: Leader, z: Floats, limit: Limit, earlier: Response) -> Response:
        compiled = self._compiled
        self._effort.allow(limit)
        try:
            response = self._searched(leader, z, lenient=False)
            if is_left_out(compiled, leader, z, response.bound):
                response = with_lenient(response, self._searched(leader, z, lenient=True))
            present = compiled.objective(leader, z)
            if excludes(response.bound, present) and compiled.holds(compiled.mpecs[leader].conditions, z):
                raise SolverError("branching on pairs missed the present point")
        except TimeLimitError:
            return Response(gap_reason=_UNFINISHED, is_unfinished=True)
        except (SolverError, np.linalg.LinAlgError) as error:
            self._budget.warn(f"In the response of {leader.name}, {error}.")
            return Response(gap_reason=str(error))
        return response

    def _searched(self, leader: Leader, z: Floats, lenient: bool) -> Response:
        """If `lenient`, the leader's constraints are moved to where z meets them."""
        compiled, conditions = self._compiled, self._compiled.mpecs[leader].conditions
        given = np.delete(z, conditions.arrays.variables).tobytes() + bytes(lenient)
        started = self._unfinished.pop(leader, None)
        if started is None or started.given != given:
            started = self._started(leader, z, given, lenient)
        search, is_unfinished = started.search, False
        try:
            search.finish()
        except TimeLimitError:
            self._unfinished[leader], is_unfinished = started, True
        found = Response()
        if (step := search.step()) is not None:
            point = started.z.copy()
            point[started.mpec.variables] += step
            if compiled.holds(conditions, point := compiled.clipped(point)):
                found = Response(point, compiled.objective(leader, point))
        if search.is_far:
            ray = None if found.point is None else unbounded_response(compiled, leader, found.point)
            return ray or replace(found, gap_reason=_FAR, doubt=_FAR)
        return replace(
            found,
            bound=min(found.value, search.bound),
            gap_reason=_UNFINISHED if is_unfinished else _UNCLOSED,
            is_unfinished=is_unfinished,
        )

    def _started(self, leader: Leader, z: Floats, given: bytes, lenient: bool) -> _Started:
        compiled, tableau = self._compiled, self._tableau
        assert tableau is not None
        if (start := tableau.solve(z)) is None:  # the basis has a point even so, which breaks some limits
            start = z.copy()
            start[tableau.variables] = tableau.constant(z)[tableau.pairs :]
        mpec, parts, origin = self._program(leader, tableau.basis, start)
        gap = (
            tolerances.SCIP_GAP
            * self._budget.options.tolerance
            * max(abs(origin.constant), compiled.floor(leader))
        )
        bounds = mpec.bounds(z if lenient else None)
        return _Started(given, mpec, start, Search(parts, origin, bounds, self._effort, gap))

    def _program(self, leader: Leader, basis: Basis, z: Floats) -> tuple[Mpec, list[Part], Origin]:
        """Its factors and working sets serve later responses, for as long as its basis is nearly the point's."""
        if (known := self._programs.pop(leader, None)) is not None:
            mpec, parts = known
            origin = mpec.origin(z)
        if known is None or (mpec.basis is not basis and mpec.flips(origin) > _MOST_FLIPS):
            convexified = self._convexified[leader]
            assert isinstance(convexified, Convexified)
            mpec = Mpec(self._compiled, leader, self._products, convexified, basis)
            parts, origin = parts_of(mpec.qpcc, mpec.is_leaders), mpec.origin(z)
        if len(self._programs) * len(origin.values) > _MOST_ROWS:
            self._unfinished.pop(self._programs.popitem()[0], None)  # the latest, which comes round last
        self._programs[leader] = mpec, parts
        return mpec, parts, origin
