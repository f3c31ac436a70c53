"""Payoffs, and local responses to the rivals' mixed strategies, from the critical regions.

Each profile k of the rivals has a probability p_k, and leaves the followers in some region with facets F_k.
While those regions hold, the leader's expected objective is one quadratic in its own entries of u:

    minimise   Σ_k p_k u_k·Q_k u_k / 2   subject to   its bounds,   F_k u_k ≥ 0 for each k.

The u_k are the rows of an array (profiles, p), in the notation of `linear_quadratic.regions`. A local search
solves this QP, and goes on beyond an active facet for as long as that gains. It only proposes strategies.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from epec import tolerances
from epec.backends.trial_qp import try_minimum
from epec.methods.linear_quadratic.local_optima import LocalOptima, LocalSearch
from epec.methods.linear_quadratic.regions import CriticalRegion, ReducedGame
from epec.numeric.arrays import Floats
from epec.response.responder import Responder

_RECENT = 24  # regions, which are tried before pivoting


class _ExpectedOptimum(NamedTuple):
    """The solution of the QP in one region for each profile."""

    regions: list[CriticalRegion]  # by profile
    points: Floats  # (profiles, parameters)
    value: float


class ExpectedObjective:
    """The leaders' expected objectives in a regular linear-quadratic game whose leaders have only bounds."""

    def __init__(self, reduced: ReducedGame) -> None:
        self._optima, self._compiled = LocalOptima(reduced), reduced.compiled
        self._followers = reduced.responder.followers
        self._recent: deque[CriticalRegion] = deque(maxlen=_RECENT)

    @classmethod
    def of(cls, responder: Responder) -> ExpectedObjective | None:
        """None unless the strategies alone say which region holds, and every one in the box is feasible."""
        if (
            responder.compiled.problem.simultaneous.variables
            or (reduced := ReducedGame.of(responder)) is None
        ):
            return None
        found = cls(reduced)
        return None if len(reduced.constraints) or not found._optima.are_regular() else found

    def respond(self, z: Floats) -> Floats | None:
        """The followers' response, in the variables that leaders see."""
        regions = self._optima.regions
        region = self._region(u := regions.parameters(z))
        return self._followers.respond(z) if region is None else regions.point(u, region)

    def _region(self, u: Floats) -> CriticalRegion | None:
        found = next((one for one in self._recent if one.holds(u, tolerances.CONTACT)), None)
        if (found := found or self._optima.regions.at(u)) is not None:
            if found in self._recent:
                self._recent.remove(found)
            self._recent.appendleft(found)
        return found

    def optimise(self, place: int, profiles: Floats, chances: Floats) -> tuple[Floats, float] | None:
        """A locally optimal strategy and its value, or None where a region's problem is no convex QP.

        `profiles` is (profiles, strategies), and this leader's strategy is the same in each row.
        """
        search, points = self._optima.searches[place], np.column_stack([profiles, np.ones(len(profiles))])
        regions = [region for u in points if (region := self._region(u)) is not None]
        if len(regions) < len(points) or (optimum := self._solved(search, regions, points, chances)) is None:
            return None
        while (better := self._beyond(search, optimum, chances)) is not None:
            optimum = better
        return optimum.points[0, search.own], optimum.value

    def _beyond(
        self, search: LocalSearch, optimum: _ExpectedOptimum, chances: Floats
    ) -> _ExpectedOptimum | None:
        """A better solution, with one profile in a neighbouring region."""
        for number, (region, u) in enumerate(zip(optimum.regions, optimum.points, strict=True)):
            facets = np.flatnonzero(region.facets @ u <= tolerances.CONFIRMATION).tolist()
            for facet in facets:
                if (neighbour := self._optima.regions.neighbour(region, facet, u, facets)) is not None:
                    regions = [*optimum.regions[:number], neighbour, *optimum.regions[number + 1 :]]
                    other = self._solved(search, regions, optimum.points, chances)
                    if other and other.value < optimum.value - tolerances.TIE * max(1.0, abs(optimum.value)):
                        return other
        return None

    def _solved(
        self, search: LocalSearch, regions: list[CriticalRegion], points: Floats, chances: Floats
    ) -> _ExpectedOptimum | None:
        own, points, rows = search.own, points.copy(), self._compiled.rows
        programs = [search.program(region, u) for region, u in zip(regions, points, strict=True)]
        if not all(program.is_regular for program in programs):
            return None
        forms = np.array([program.form for program in programs]) * chances[:, None, None]
        points[:, own], variables = 0.0, self._compiled.strategies[own]
        room = np.concatenate([region.facets @ u for region, u in zip(regions, points, strict=True)])
        found = try_minimum(
            forms[:, own, own].sum(axis=0),
            np.einsum("kij,kj->i", forms[:, own], points),
            np.concatenate([region.facets[:, own] for region in regions]),
            np.append(rows.lower[variables], -room),
            np.append(rows.upper[variables], np.full(len(room), np.inf)),
        )
        if found is None:
            return None
        points[:, own] = found[0].clip(rows.lower[variables], rows.upper[variables])
        return _ExpectedOptimum(regions, points, float(np.einsum("ki,kij,kj", points, forms, points)) / 2)
