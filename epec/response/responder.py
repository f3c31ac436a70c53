"""The one door to all responses. It takes the tuned path where it can, and remembers answers."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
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
from epec.response.regions import NearDependenceError
from epec.response.walk import UNFINISHED, DoubtfulRayError, Limit, Walk

_NUMERICAL_ERRORS = (SolverError, np.linalg.LinAlgError)
_HASTY_REGIONS = 100_000  # in one response by every leader
_MOST_PAIRS = 3000  # beyond this, branch and bound would spend all the time there is on its root
STEEP_COST = "a follower has a cost too large beside its others for SCIP"
_NO_PIVOT = "pivoting does not find a response of the followers that is known to exist"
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
        self._is_hasty = False

    @property
    def is_tuned(self) -> bool:
        """Whether every leader's exact response is cheap."""
        return all(self.outlooks.values())

    def local(self, leader: Leader, z: Floats) -> Response:
        try:
            return self.locals[leader].respond(z)
        except SolverError as error:
            return self._failed(leader, error)

    @contextmanager
    def hasty(self) -> Iterator[None]:
        """Within this, a very long walk ends early with its best point and no bound."""
        before, self._is_hasty = self._is_hasty, True
        try:
            yield
        finally:
            self._is_hasty = before

    def all_exact(self, z: Floats) -> list[Response]:
        """Every leader's response. Quick ones come first, and the others share the time that is left."""
        with self.hasty():
            found = {leader: self.exact(leader, z) for leader in self.compiled.leaders}
        unfinished = [leader for leader in found if self._key(leader, z) in self._partial]
        for place, leader in enumerate(unfinished):
            found[leader] = self.exact(leader, z, 1 / (len(unfinished) - place))
        return list(found.values())

    def exact(self, leader: Leader, z: Floats, share: float = 1.0) -> Response:
        """The best response found in this share of the remaining time, with whatever bound is proved."""
        if self.options.local:
            return self._unproved(leader, z)
        budget, key = self.budget, self._key(leader, z)
        if key in self._known:
            return self._known[key]
        earlier = self._partial.pop(key, None)
        if earlier is not None and ((self._is_hasty and self.outlooks[leader]) or budget.spent()):
            self._partial[key] = earlier
            return earlier
        limit = self._limit(share)
        response = self._afresh(leader, z, limit)
        if earlier is not None:
            response = _joined(earlier, response)
        if budget.seconds > limit.seconds and response.bound == -math.inf:
            budget.cut_short()
        # What was cut short deserves another try in the certificate's time.
        cut = budget.spent() or response.gap_reason == UNFINISHED
        settled = response.unbounded or response.bound >= response.value - tolerances.TIE
        (self._partial if cut and not settled else self._known)[key] = response
        return response

    def _key(self, leader: Leader, z: Floats) -> tuple[str, bytes]:
        given = np.delete(z, self.compiled.mpecs[leader].conditions.arrays.variables)
        return leader.name, given.tobytes()

    def _limit(self, share: float = 1.0) -> Limit:
        budget = self.budget
        return Limit(
            budget.regions + _HASTY_REGIONS / len(self.compiled.leaders) if self._is_hasty else math.inf,
            budget.seconds + share * budget.remaining if share < 1 else math.inf,
        )

    def _afresh(self, leader: Leader, z: Floats, limit: Limit) -> Response:
        walk = None
        try:
            if walk := self._start_walk(leader, z):
                return self._walk(walk, leader, z, limit)
            found = self._branch_and_bound(leader, z)
            if self.outlooks[leader] is None or (start := found.point) is None or found.unbounded:
                return found
            # Pivoting found no response at z. Near dependence has that effect too, and it misleads SCIP.
            found = Response(start, found.value, gap_reason=_NO_PIVOT)
            walk = self._start_walk(leader, start)
            return _joined(found, self._walk(walk, leader, start, limit)) if walk else found
        except _NUMERICAL_ERRORS as error:
            met = walk.so_far() if walk else Response()
            if len(self.compiled.problem.anticipated.left) > _MOST_PAIRS:
                self.budget.warn(f"In the response of {leader.name}, {error}.")
                return replace(met, gap_reason=str(error))
            self.budget.warn(f"Branch and bound took over for {leader.name}, because {error}.")
            response = self._branch_and_bound(leader, z)
            if isinstance(error, NearDependenceError):
                response = replace(response, bound=-math.inf, gap_reason=str(error))
            elif isinstance(error, DoubtfulRayError) or self.compiled.scaling.spread > tolerances.WIDE_SPREAD:
                response = replace(
                    response, bound=-math.inf, gap_reason="the data are too badly scaled for a proof"
                )
            return _joined(met, response)

    def cheapest(self, leader: Leader, z: Floats) -> Response:
        return self.exact(leader, z) if self.outlooks[leader] else self.local(leader, z)

    def uphill(self, leader: Leader, z: Floats) -> Response:
        """A local response on the tuned path. It proves nothing, so a failure only loses a shortcut."""
        try:
            walk = self._start_walk(leader, z)
            return walk.uphill(self.budget, self._limit()) if walk else Response()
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

    def _walk(self, walk: Walk, leader: Leader, z: Floats, limit: Limit) -> Response:
        compiled, conditions = self.compiled, self.compiled.mpecs[leader].conditions
        present = compiled.objective(leader, z)
        response = walk.everywhere(self.budget, limit)
        # Rounding can put the present point just outside the leader's constraints, or leave them no point.
        if (
            _excludes(response.bound, present)
            and leader.conditions.rows
            and compiled.violation(conditions, z)[0] <= tolerances.FEASIBILITY
            and (again := self._start_walk(leader, z))
        ):
            lenient = again.leniently(z, self.budget, limit)
            best = _better(response, lenient)
            response = replace(best, bound=min(response.bound, lenient.bound), gap_reason=lenient.gap_reason)
        if _excludes(response.bound, present) and compiled.holds(conditions, z):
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
        if self.compiled.has_steep_cost:
            response = replace(response, bound=-math.inf, gap_reason=STEEP_COST)
        if response.bound == -math.inf and not response.unbounded and not self.budget.spent():
            nearby = self.local(leader, z if response.point is None else response.point)
            if nearby.value < response.value:
                response = replace(response, point=nearby.point, value=nearby.value)
        return response

    def _failed(self, leader: Leader, error: SolverError) -> Response:
        self.budget.warn(f"In the response of {leader.name}, {error}.")
        return Response(gap_reason=str(error))


def _joined(earlier: Response, later: Response) -> Response:
    """The better point and the better bound of two tries."""
    best, bound = _better(later, earlier), max(earlier.bound, later.bound)
    if best.unbounded:
        return best
    if _excludes(bound, best.value):
        return Response(best.point, best.value, gap_reason="a bound excluded a feasible point")
    return Response(best.point, best.value, min(best.value, bound), gap_reason=later.gap_reason)


def _better(*responses: Response) -> Response:
    return min(responses, key=lambda found: (not found.unbounded, found.value))


def _excludes(bound: float, value: float) -> bool:
    return bound > value + tolerances.BOUND_CONFLICT * max(1.0, abs(value))
