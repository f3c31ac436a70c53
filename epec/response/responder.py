"""The entry to all responses. It tries the global methods in turn, and remembers their answers.

For one leader at a point z, a global response gives the best deviation found, with objective `value`, and a
`bound` that no deviation beats. The methods are tried in this order, each only if it does not decline the
leader:

    1. the region walk, for a short while, which is quickest if the leader has few critical regions;
    2. branching on pairs;
    3. the whole region walk;
    4. SCIP.

The best point and the best bound so far are kept, and the search ends when the relative gap between them is
within the tolerance. If it stays open, `gap_reason` says why, and why the other methods declined.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.options import Options
from epec.reformulation.problem import Leader
from epec.response.followers import Followers
from epec.response.local import LocalSolver
from epec.response.method import (
    ROUGHLY,
    Method,
    WorkLimit,
    depends_on_lineality,
    failed,
    relative_gap,
    rivals_key,
)
from epec.response.outcome import Response, joined
from epec.response.pairs import Pairs
from epec.response.spatial import Spatial
from epec.response.walk import RegionWalk, ShortWalk
from epec.runtime.budget import Budget

_WORK_LIMIT = 100_000  # in one response by every leader
_FIRST_SHARE = 0.8  # of a response's time, while another method is still to be tried
_LATER_SHARE = 0.25  # of what is left, while an earlier method waits to go on
_FIRST_ROUND = 0.25  # of each leader's share of the time, before all have had a turn
_NO_TIME = "there was no time left for a global response"
_ASIDE = " (note: "
_LOCAL_ONLY = "the option local ruled out a global search"


class Responder:
    """The followers' responses and every leader's local and global responses, for one compiled game.

    A global response depends only on what the leader takes as given, and is remembered under that. One that
    was cut short is kept apart, so that a later call can go on with it.
    """

    def __init__(self, compiled: Compiled, options: Options, budget: Budget) -> None:
        self.compiled, self.options, self.budget = compiled, options, budget
        self.followers = Followers(compiled, budget)
        tableau = self.followers.anticipated.tableau
        self.locals = {leader: LocalSolver(compiled, leader, budget) for leader in compiled.leaders}
        self._walk = RegionWalk(compiled, tableau, budget)
        self._pairs = Pairs(compiled, self.followers.anticipated, budget)
        self._short = ShortWalk(self._walk, budget, self._pairs.work)
        self._structured: list[Method] = [self._short, self._pairs, self._walk]
        self.methods: list[Method] = [
            *self._structured,
            Spatial(compiled, self.locals, budget, self.is_cheap),
        ]
        self._known: dict[tuple[str, bytes], Response] = {}
        self._partial: dict[tuple[str, bytes], Response] = {}
        self._has_work_limit = False

    def is_cheap(self, leader: Leader) -> bool:
        """Whether branching on pairs or the region walk applies to this leader."""
        return not self.options.local and any(method.declines(leader) is None for method in self._structured)

    def is_piecewise_quadratic(self, leader: Leader) -> bool:
        """Whether the leader is cheap, and its problem is one QP in its own variables for each active set."""
        return (
            self.compiled.problem.integer.isdisjoint(leader.conditions.variables)
            and self.is_cheap(leader)
            and not depends_on_lineality(self.compiled, self.followers.anticipated.tableau, leader)
        )

    @property
    def is_linear_quadratic(self) -> bool:
        """Whether every leader's problem is piecewise quadratic."""
        return all(map(self.is_piecewise_quadratic, self.compiled.leaders))

    def local(self, leader: Leader, z: Floats) -> Response:
        """A B-stationary point of the leader's MPEC, by Ipopt."""
        try:
            return self.locals[leader].respond(z)
        except SolverError as error:
            return failed(self.budget, leader, error)

    @contextmanager
    def with_work_limit(self) -> Iterator[None]:
        """Within this, a very long search ends early, with its best point and what bound it has."""
        before, self._has_work_limit = self._has_work_limit, True
        try:
            yield
        finally:
            self._has_work_limit = before

    def global_responses(self, z: Floats) -> list[Response]:
        """Every leader's global response. Quick ones come first, and the others share the time left."""
        leaders, found = self.compiled.leaders, {}
        with self.with_work_limit():
            for place, leader in enumerate(leaders):
                share = _FIRST_ROUND / (len(leaders) - place) if self.is_cheap(leader) else 1.0
                found[leader] = self.global_response(leader, z, share)
        waiting = len(leaders) + 1
        # Those who finish leave time for another round.
        while len(unfinished := [one for one in leaders if self._key(one, z) in self._partial]) < waiting:
            waiting = len(unfinished)
            for place, leader in enumerate(unfinished):
                found[leader] = self.global_response(leader, z, 1 / (waiting - place))
        return list(found.values())

    def global_response(self, leader: Leader, z: Floats, share: float = 1.0) -> Response:
        """The leader's global response, as far as it is found and proved in this share of the time left."""
        if self.options.local:
            return self._unproved(leader, z)
        budget, key = self.budget, self._key(leader, z)
        if key in self._known:
            return self._known[key]
        earlier = self._partial.pop(key, None)
        if earlier is not None and ((self._has_work_limit and self.is_cheap(leader)) or budget.spent()):
            self._partial[key] = earlier
            return earlier
        limit = self._limit(share)
        response = self._in_turn(leader, z, limit, earlier or Response())
        is_closed = self._is_closed(leader, response)
        if budget.seconds > limit.seconds and not is_closed and not self._has_work_limit:
            budget.cut_short()
        is_hard = response.is_unfinished and not is_closed and budget.regions > limit.regions
        if self._has_work_limit and is_hard:
            budget.favour_certificate()
        # What was cut short deserves another try in the certificate's time.
        cut = budget.spent() or response.is_unfinished
        (self._partial if cut and not is_closed else self._known)[key] = response
        return response

    def _key(self, leader: Leader, z: Floats) -> tuple[str, bytes]:
        return leader.name, rivals_key(self.compiled, leader, z)

    def _limit(self, share: float = 1.0) -> WorkLimit:
        budget = self.budget
        return WorkLimit(
            budget.regions + _WORK_LIMIT / len(self.compiled.leaders) if self._has_work_limit else math.inf,
            budget.seconds + share * budget.remaining if share < 1 else math.inf,
        )

    def _is_closed(self, leader: Leader, response: Response) -> bool:
        """Whether the gap is so small that no further method need be tried."""
        is_rough = response.gap_reason == ROUGHLY and response.bound > -math.inf  # no method can do better
        if response.unbounded or response.bound == math.inf or is_rough:
            return True
        gap = relative_gap(self.compiled, leader, response)
        return gap <= self.options.tolerance * (tolerances.OPEN_GAP if response.is_unfinished else 1.0)

    def _in_turn(self, leader: Leader, z: Floats, limit: WorkLimit, found: Response) -> Response:
        """Try each method that applies until one closes the gap, and then resume those that were cut short.

        No method may use up the time before each that applies has had some.
        """
        budget, first = self.budget, len(self.methods)
        queue, is_unfinished = list(self.methods), False
        for turn, method in enumerate(queue):
            if method.declines(leader) is not None:
                continue
            if self.compiled.is_large and budget.spent():
                return replace(found, gap_reason=found.gap_reason or _NO_TIME, is_unfinished=True)
            part = limit
            if any(later.declines(leader) is None for later in reversed(queue[turn + 1 :])):
                share = _FIRST_SHARE if len(queue) == first or turn >= first else _LATER_SHARE
                left = min(limit.seconds - budget.seconds, budget.remaining)
                part = replace(limit, seconds=budget.seconds + share * left)
            response = method.respond(leader, z, part, found)
            if response.unbounded or response.bound > -math.inf:
                response = replace(response, method=method.name)
            found = joined(found, response)
            is_unfinished |= response.is_unfinished and not response.doubt
            if self._is_closed(leader, found):
                return found
            if response.is_unfinished and (limit.is_reached(budget) or budget.spent()):
                return replace(found, is_unfinished=True)
            if response.is_unfinished and turn < first and (method.can_resume or response.doubt):
                queue.append(method)
        reason = (found.gap_reason or "").partition(_ASIDE)[0] + self._declined(leader)
        return replace(found, gap_reason=reason, is_unfinished=is_unfinished)

    def _declined(self, leader: Leader) -> str:
        """A note of why methods did not apply to the leader, or nothing if all did."""
        names: dict[str, list[str]] = {}
        for method in self.methods[1:]:
            if reason := method.declines(leader):
                names.setdefault(reason, []).append(method.title)
        told = [f"{' and '.join(some)} did not apply, as {reason}" for reason, some in names.items()]
        return f"{_ASIDE}{'; '.join(told)})" if told else ""

    def cheapest(self, leader: Leader, z: Floats) -> Response:
        """The global response of a cheap leader, and the local response of any other."""
        return self.global_response(leader, z) if self.is_cheap(leader) else self.local(leader, z)

    def descend(self, leader: Leader, z: Floats) -> Response:
        """A local response by descent through the followers' active sets, if that applies."""
        if self.options.local:
            return Response()
        is_long = self.compiled.is_large or self._short.declines(leader)
        method = self._pairs if is_long and not self._pairs.declines(leader) else self._walk
        return method.descend(leader, z, self._limit())

    def _unproved(self, leader: Leader, z: Floats) -> Response:
        """A local response in place of a global one. It depends on the leader's own strategy too."""
        if (key := (leader.name, z.tobytes())) in self._known:
            return self._known[key]
        response = self.local(leader, z)
        response = replace(response, gap_reason=response.gap_reason or _LOCAL_ONLY)
        if not self.budget.spent():
            self._known[key] = response
        return response
