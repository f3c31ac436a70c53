"""Global responses by a walk through all the followers' critical regions.

Its cost is exponential in the number of directions in which the leader moves the followers. But it needs no
convexity, and with a few directions it is quicker than branching.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.lcp.tableau import Tableau
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Leader
from epec.response.effort import Limit
from epec.response.method import failed
from epec.response.outcome import Response
from epec.response.structure import (
    is_left_out,
    lacking_structure,
    require_present,
    sees_lineality,
    with_lenient,
)
from epec.response.walk.parametric import Outlook
from epec.response.walk.programs import DoubtfulRayError, Walk, region_weight
from epec.response.walk.regions import NearDependenceError
from epec.runtime.budget import Budget

NO_PIVOT = "pivoting does not find a response of the followers that is known to exist"
_NUMERICAL_ERRORS = (SolverError, np.linalg.LinAlgError)
_MOST_DIRECTIONS = 120
_MOST_VARIABLES = 500  # each region's program is dense
_FEW_DIRECTIONS = 10
_FEW_REGIONS = 200.0
_MOST_AT_FIRST = 1200.0  # in small regions
_FEW_LEADERS = 3  # if so many have had many regions, and none few, the others are not tried
_QUICK = 40.0  # regions, which take about as long as the shortest branching


class RegionWalk:
    name, title = "walk", "the region walk"
    can_resume = False

    def __init__(self, compiled: Compiled, tableau: Tableau | None, budget: Budget) -> None:
        self._compiled, self._tableau, self._budget = compiled, tableau, budget
        self.weight = region_weight(compiled)
        self._outlooks: dict[Leader, Outlook | str] = {}

    def outlook(self, leader: Leader) -> Outlook | str:
        """Or why there is none."""
        if leader not in self._outlooks:
            self._outlooks[leader] = self._outlook(leader)
        return self._outlooks[leader]

    def _outlook(self, leader: Leader) -> Outlook | str:
        compiled, tableau, own = self._compiled, self._tableau, leader.conditions.variables
        if reason := lacking_structure(compiled, tableau, leader):
            return reason
        if not compiled.problem.integer.isdisjoint(own):
            return "it has integer variables"
        if len(own) > _MOST_VARIABLES:
            return f"it has more than {_MOST_VARIABLES} variables"
        if sees_lineality(compiled, tableau, leader):
            return "it can move what it earns without changing any of the followers' constraints"
        found = Outlook.of(compiled, tableau, leader)
        too_many = f"it moves the followers in more than {_MOST_DIRECTIONS} directions"
        return found if len(found.theta) <= _MOST_DIRECTIONS else too_many

    def declines(self, leader: Leader) -> str | None:
        return found if isinstance(found := self.outlook(leader), str) else None

    def respond(self, leader: Leader, z: Floats, limit: Limit, earlier: Response) -> Response:
        walk = None
        try:
            for start in (z, earlier.point):
                if start is not None and (walk := self._started(leader, start)):
                    return self._everywhere(walk, leader, start, limit)
        except _NUMERICAL_ERRORS as error:
            doubt = str(error) if isinstance(error, NearDependenceError) else None
            if isinstance(error, DoubtfulRayError) or self._compiled.scaling.spread > tolerances.WIDE_SPREAD:
                doubt = doubt or "the data are too badly scaled for a proof"
            met = walk.so_far() if walk else Response()
            return replace(failed(self._budget, leader, error), point=met.point, value=met.value, doubt=doubt)
        # Near dependence has this effect too. A later method may find a point to start from.
        return Response(gap_reason=NO_PIVOT, is_unfinished=earlier.point is None, doubt=NO_PIVOT)

    def uphill(self, leader: Leader, z: Floats, limit: Limit) -> Response:
        """A local response. It proves nothing, so a failure only loses a shortcut."""
        try:
            walk = self._started(leader, z)
            return walk.uphill(self._budget, limit) if walk else Response()
        except _NUMERICAL_ERRORS:
            return Response()

    def _started(self, leader: Leader, z: Floats) -> Walk | None:
        if isinstance(outlook := self.outlook(leader), str):
            return None
        start = z if self._tableau is None else self._tableau.solve(z)
        return None if start is None else Walk(self._compiled, self._tableau, outlook, start)

    def _everywhere(self, walk: Walk, leader: Leader, z: Floats, limit: Limit) -> Response:
        compiled, response = self._compiled, walk.everywhere(self._budget, limit)
        if is_left_out(compiled, leader, z, response.bound) and (again := self._started(leader, z)):
            response = with_lenient(response, again.leniently(z, self._budget, limit))
        require_present(compiled, leader, z, response.bound, self.title)
        return response


class ShortWalk:
    """The walk, for as much work as branching is expected to take, and not again where it took more."""

    name, title, can_resume = RegionWalk.name, RegionWalk.title, False

    def __init__(self, walk: RegionWalk, budget: Budget, branching: Callable[[Leader], float]) -> None:
        """`branching` gives the work of a leader's last response by branching, or zero before its first."""
        self._walk, self._budget, self._branching = walk, budget, branching
        self._work: dict[Leader, float] = {}  # of its last walk, counted twice if that was cut short

    def declines(self, leader: Leader) -> str | None:
        if isinstance(outlook := self._walk.outlook(leader), str):
            return outlook
        guess = min(self._work.values()) if len(self._work) >= _FEW_LEADERS else 0.0
        expected = self._branching(leader) or (
            _QUICK * self._walk.weight if leader in self._work else self._at_first
        )
        is_quick = len(outlook.theta) <= _FEW_DIRECTIONS and self._work.get(leader, guess) <= expected
        return None if is_quick else "it has many regions"

    @property
    def _at_first(self) -> float:
        return min(_FEW_REGIONS * self._walk.weight, _MOST_AT_FIRST)

    def respond(self, leader: Leader, z: Floats, limit: Limit, earlier: Response) -> Response:
        before, branching = self._budget.regions, self._branching(leader)
        most = max(self._at_first, branching if branching < math.inf else 0.0)
        found = self._walk.respond(
            leader, z, replace(limit, regions=min(limit.regions, before + most)), earlier
        )
        is_cut = found.is_unfinished and not found.doubt
        self._work[leader] = 2 * most if is_cut else self._budget.regions - before
        return replace(found, is_unfinished=False)
