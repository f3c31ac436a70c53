"""The one door to all responses. It picks the tuned path where the structure allows, and remembers answers."""

import math
from dataclasses import replace

import numpy as np

from epec import tolerances
from epec.budget import Budget
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.options import Options
from epec.reformulate.problem import Leader
from epec.response.branch_and_bound import respond_globally
from epec.response.followers import Followers
from epec.response.local import Local
from epec.response.outcome import Response
from epec.response.walk import Walk


class Responder:
    def __init__(self, compiled: Compiled, options: Options, budget: Budget) -> None:
        self.compiled, self.options, self.budget = compiled, options, budget
        self.followers = Followers(compiled, budget)
        tableau = self.followers.anticipated.tableau
        self.locals = {leader.name: Local(compiled, leader, budget) for leader in compiled.leaders}
        self._walks = {leader.name: Walk.of(compiled, tableau, leader) for leader in compiled.leaders}
        self._known: dict[tuple[str, bytes], Response] = {}

    @property
    def is_tuned(self) -> bool:
        """Whether every leader's exact response is cheap."""
        return all(self._walks.values())

    def local(self, leader: Leader, z: Floats) -> Response:
        try:
            return self.locals[leader.name].respond(z)
        except SolverError as error:
            return self._failed(leader, error)

    def exact(self, leader: Leader, z: Floats) -> Response:
        """The best response that can be found, with whatever bound can be proved."""
        given = z.copy()
        given[leader.conditions.variables] = given[self.compiled.problem.anticipated.variables] = 0.0
        key = (leader.name, given.tobytes())
        if key in self._known:
            return self._known[key]
        response = self._walk(leader, z) or self._branch_and_bound(leader, z)
        if not self.budget.spent():  # what was cut short deserves another try in the certificate's time
            self._known[key] = response
        return response

    def _walk(self, leader: Leader, z: Floats) -> Response | None:
        walk, tableau = self._walks[leader.name], self.followers.anticipated.tableau
        if walk is None:
            return None
        try:
            start = z if tableau is None else tableau.solve(z)
            if start is None:
                return None
            response = walk.respond(start, self.budget)
            present = self.locals[leader.name].verified(z).value
            if response.bound > present + tolerances.BOUND_CONFLICT * max(1.0, abs(present)):
                raise SolverError("the region walk missed the present point")
        except (SolverError, np.linalg.LinAlgError) as error:
            self.budget.warn(f"Branch and bound took over for {leader.name}, because {error}.")
            return None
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
                self.locals[leader.name],
                z,
                self.options.tolerance,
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
