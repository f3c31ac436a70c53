"""Global responses by branching on complementarity pairs, over the strong-duality relaxation.

`convexification` makes the leader's objective convex, and `mpec` writes its problem as a QPCC. `blocks` and
`linking` split that, `tree` and `pricing` search it, `relaxation` solves each node, and `duals` checks every
bound. docs/theory/proofs.md has the whole argument.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from epec import tolerances
from epec.errors import SolverError, TimeLimitError
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Leader
from epec.response.effort import Effort, Limit
from epec.response.followers import LevelSolver
from epec.response.method import failed
from epec.response.outcome import Response, joined
from epec.response.pairs.programs import Program, Programs
from epec.response.pairs.search import Search
from epec.response.pairs.withdrawal import withdrawn
from epec.response.ray import unbounded_response
from epec.response.structure import (
    NEARLY_DEPENDENT,
    is_left_out,
    lacking_structure,
    require_present,
    with_lenient,
)
from epec.runtime.budget import Budget

_WARM = 0.3  # share of a first response's work that later ones, with its working sets, tend to need
_UNFINISHED = "branching on pairs ran out of time"
_UNCLOSED = "branching on pairs could not close the gap"
_FAR = "branching on pairs met a point too far away to resolve"


@dataclass
class _Started:
    """A search, which may be taken up again."""

    given: bytes
    program: Program
    z: Floats  # its origin
    search: Search


class Pairs:
    name, title = "pairs", "branching on pairs"
    can_resume = True

    def __init__(self, compiled: Compiled, followers: LevelSolver, budget: Budget) -> None:
        self._compiled, self._budget = compiled, budget
        self._followers, self._tableau = followers, followers.tableau
        self._effort, self._programs = Effort(budget), Programs(compiled)
        self._work: dict[Leader, float] = {}
        self._reasons: dict[Leader, str | None] = {}
        self._unfinished: dict[Leader, _Started] = {}

    def declines(self, leader: Leader) -> str | None:
        if leader not in self._reasons:
            self._reasons[leader] = self._reason(leader)
        return self._reasons[leader]

    def _reason(self, leader: Leader) -> str | None:
        if reason := lacking_structure(self._compiled, self._tableau, leader):
            return reason
        if self._tableau is None:
            return "it has no followers"
        if not self._compiled.rows.affine[leader.conditions.rows].all():
            return "its constraints have a rival's variable as a coefficient"
        if self._programs.convexified(leader) is None:
            return "strong duality does not make its problem convex"
        return None

    def work(self, leader: Leader) -> float:
        """What its last response took: nothing before the first, and infinity if that failed."""
        return self._work.get(leader, 0.0)

    def respond(self, leader: Leader, z: Floats, limit: Limit, earlier: Response) -> Response:
        compiled = self._compiled
        self._effort.allow(limit)
        before, is_first = self._effort.spent, leader not in self._work
        self._work[leader] = math.inf
        try:
            response = self._searched(leader, z, earlier.bound, lenient=False)
            if not is_first and self._has_failed_nodes(leader, response):
                self._programs.forget(leader)  # what was carried over may be ill-conditioned here
                response = joined(response, self._searched(leader, z, response.bound, lenient=False))
            if is_left_out(compiled, leader, z, response.bound):
                response = with_lenient(response, self._searched(leader, z, math.inf, lenient=True))
            require_present(compiled, leader, z, response.bound, self.title)
        except TimeLimitError:
            return Response(gap_reason=_UNFINISHED, is_unfinished=True)
        except (SolverError, np.linalg.LinAlgError) as error:
            return failed(self._budget, leader, error)
        self._work[leader] = (self._effort.spent - before) * (_WARM if is_first else 1.0)
        if earlier.doubt == NEARLY_DEPENDENT:
            return replace(response, bound=-math.inf, gap_reason=earlier.doubt)
        return response

    def _has_failed_nodes(self, leader: Leader, response: Response) -> bool:
        """Whether the tree has ended and left a gap."""
        gap = self._compiled.relative(leader, response.value - response.bound, response.value)
        return response.gap_reason == _UNCLOSED and gap > self._budget.options.tolerance

    def uphill(self, leader: Leader, z: Floats, limit: Limit) -> Response:
        """A local response. It proves nothing, so a failure only loses a shortcut."""
        self._effort.allow(limit)
        try:
            started = self._started(leader, z, b"", lenient=False)
            with suppress(TimeLimitError):
                started.search.descend()
        except (SolverError, np.linalg.LinAlgError):
            return Response()
        return Response() if started.search.is_far else self._best(leader, started)

    def _searched(self, leader: Leader, z: Floats, known: float, lenient: bool) -> Response:
        """`known` is an earlier bound. If `lenient`, the leader's constraints are widened to hold z."""
        compiled, conditions = self._compiled, self._compiled.mpecs[leader].conditions
        given = np.delete(z, conditions.arrays.variables).tobytes() + bytes(lenient)
        started = self._unfinished.pop(leader, None)
        if started is None or started.given != given:
            started = self._started(leader, z, given, lenient)
        search, mpec, is_unfinished = started.search, started.program.mpec, False
        started.program.turn_to(leader)
        try:
            search.finish()
        except TimeLimitError:
            self._unfinished[leader], is_unfinished = started, True
            search.pause()
        found = self._best(leader, started)
        if search.is_far:
            ray = None if found.point is None else unbounded_response(compiled, leader, found.point)
            return ray or replace(found, gap_reason=_FAR, doubt=_FAR)
        if max(search.bound, known) == -math.inf and self._tableau is not None and not self._budget.spent():
            for away in withdrawn(compiled, self._tableau, leader, started.z, self._budget.spent):
                search.try_dual((away - started.z)[mpec.variables])
                if search.bound > -math.inf:
                    break
        return replace(
            found,
            bound=min(found.value, search.bound * mpec.units[leader]),
            gap_reason=_UNFINISHED if is_unfinished else _UNCLOSED,
            is_unfinished=is_unfinished,
        )

    def _best(self, leader: Leader, started: _Started) -> Response:
        compiled, point = self._compiled, started.z.copy()
        if (step := started.search.step()) is None:
            return Response()
        point[started.program.mpec.variables] += step
        if not compiled.holds(compiled.mpecs[leader].conditions, point := compiled.clipped(point)):
            return Response()
        return Response(point, compiled.objective(leader, point))

    def _started(self, leader: Leader, z: Floats, given: bytes, lenient: bool) -> _Started:
        compiled, tableau = self._compiled, self._tableau
        assert tableau is not None
        if (
            start := self._followers.solve(z)
        ) is None:  # the basis has a point even so, which breaks some limits
            start = z.copy()
            start[tableau.variables] = tableau.constant(z)[tableau.pairs :]
        program, origin = self._programs.at(leader, tableau.basis, start)
        size = max(abs(origin.constant), compiled.floor(leader) / program.mpec.units[leader])
        gap = tolerances.OPEN_GAP * self._budget.options.tolerance * size
        search = Search(program.parts, origin, program.mpec.bounds(leader, z, lenient), self._effort, gap)
        # A search holds on to its program, and is of no use once that has been let go.
        kept = {
            one: started for one, started in self._unfinished.items() if self._programs.holds(started.program)
        }
        self._unfinished = kept
        return _Started(given, program, start, search)
