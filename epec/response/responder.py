"""The one door to all responses. It takes the tuned path where it can, and remembers answers."""

import math
from dataclasses import replace

import numpy as np

from epec import tolerances
from epec.budget import Budget
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.options import Options
from epec.reformulation.problem import Leader
from epec.response.branch_and_bound import respond_globally
from epec.response.followers import Followers
from epec.response.local import Local
from epec.response.outcome import Response
from epec.response.outlook import Outlook
from epec.response.walk import DoubtfulRayError, Walk

_NUMERICAL_ERRORS = (SolverError, np.linalg.LinAlgError)
_LOCAL_ONLY = "the option local ruled out a global search"


class Responder:
    def __init__(self, compiled: Compiled, options: Options, budget: Budget) -> None:
        self.compiled, self.options, self.budget = compiled, options, budget
        self.followers = Followers(compiled, budget)
        tableau = self.followers.anticipated.tableau
        self.locals = {leader: Local(compiled, leader, budget) for leader in compiled.leaders}
        self.outlooks = {
            leader: None if options.local else Outlook.of(compiled, tableau, leader)
            for leader in compiled.leaders
        }
        self._known: dict[tuple[str, bytes], Response] = {}
        self._partial: dict[tuple[str, bytes], Response] = {}

    @property
    def is_tuned(self) -> bool:
        """Whether every leader's exact response is cheap."""
        return all(self.outlooks.values())

    def local(self, leader: Leader, z: Floats) -> Response:
        try:
            return self.locals[leader].respond(z)
        except SolverError as error:
            return self._failed(leader, error)

    def exact(self, leader: Leader, z: Floats) -> Response:
        """The best response that can be found, with whatever bound can be proved."""
        if self.options.local:
            return self._unproved(leader, z)
        given = z.copy()
        given[self.compiled.mpecs[leader].conditions.arrays.variables] = 0.0
        key = (leader.name, given.tobytes())
        if key in self._known:
            return self._known[key]
        try:
            response = self._walk(leader, z) or self._branch_and_bound(leader, z)
        except _NUMERICAL_ERRORS as error:
            self.budget.warn(f"Branch and bound took over for {leader.name}, because {error}.")
            response = self._branch_and_bound(leader, z)
            if isinstance(error, DoubtfulRayError) or self.compiled.scaling.spread > tolerances.WIDE_SPREAD:
                response = replace(
                    response, bound=-math.inf, gap_reason="the data are too badly scaled for a proof"
                )
        if (earlier := self._partial.get(key)) is not None:
            best = min(earlier, response, key=lambda found: found.value)
            response = replace(
                response,
                point=best.point,
                value=best.value,
                bound=min(best.value, max(earlier.bound, response.bound)),
            )
        # What was cut short deserves another try in the certificate's time.
        (self._partial if self.budget.spent() else self._known)[key] = response
        return response

    def cheapest(self, leader: Leader, z: Floats) -> Response:
        return self.exact(leader, z) if self.outlooks[leader] else self.local(leader, z)

    def uphill(self, leader: Leader, z: Floats) -> Response:
        """A local response on the tuned path. It proves nothing, so a failure only loses a shortcut."""
        try:
            walk = self._start_walk(leader, z)
            return walk.uphill(self.budget) if walk else Response()
        except _NUMERICAL_ERRORS:
            return Response()

    def _unproved(self, leader: Leader, z: Floats) -> Response:
        """Unlike a global response, a local one depends on where the leader itself stands."""
        if (key := (leader.name, z.tobytes())) in self._known:
            return self._known[key]
        response = self.local(leader, z)
        response = replace(response, gap_reason=response.gap_reason or _LOCAL_ONLY)
        if not self.budget.spent():
            self._known[key] = response
        return response

    def _start_walk(self, leader: Leader, z: Floats) -> Walk | None:
        outlook, tableau = self.outlooks[leader], self.followers.anticipated.tableau
        start = z if outlook is None or tableau is None else tableau.solve(z)
        return None if outlook is None or start is None else Walk(self.compiled, tableau, outlook, start)

    def _walk(self, leader: Leader, z: Floats) -> Response | None:
        if (walk := self._start_walk(leader, z)) is None:
            return None
        present = self.compiled.objective(leader, z)
        response = walk.everywhere(self.budget)
        missed = response.bound > present + tolerances.BOUND_CONFLICT * max(1.0, abs(present))
        if missed and self.compiled.holds(self.compiled.mpecs[leader].conditions, z):
            raise SolverError("the region walk missed the present point")
        return response

    def _branch_and_bound(self, leader: Leader, z: Floats) -> Response:
        if self.budget.spent():
            return Response(gap_reason="there was no time left for branch and bound")
        later = len(self.compiled.leaders) - self.compiled.leaders.index(leader)
        seconds = self.budget.remaining / later
        try:
            response = respond_globally(
                self.compiled,
                leader,
                self.locals[leader],
                z,
                seconds,
                self.budget,
            )
        except SolverError as error:
            response = self._failed(leader, error)
        if response.bound == -math.inf and not response.unbounded and not self.budget.spent():
            nearby = self.local(leader, z if response.point is None else response.point)
            if nearby.value < response.value:
                response = replace(response, point=nearby.point, value=nearby.value)
        return response

    def _failed(self, leader: Leader, error: SolverError) -> Response:
        self.budget.warn(f"In the response of {leader.name}, {error}.")
        return Response(gap_reason=str(error))
