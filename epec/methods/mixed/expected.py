"""Payoffs, and local responses to the rivals' mixed strategies, from the critical regions.

Each profile k of the rivals has a probability p_k, and leaves the followers in some region. While those
regions hold, the leader's expected objective is one quadratic in its own entries of u:

    minimise   Σ_k p_k u_k·Q_k u_k / 2   subject to   its bounds,   sides_k · u_k ≥ 0 for each k.

A climb solves this, and goes on beyond an active side for as long as that gains. It only proposes strategies.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from epec import tolerances
from epec.backends.trial_qp import try_minimum
from epec.methods.critical import Region
from epec.methods.patterns import Patterns
from epec.methods.peaks import Climber, Peaks
from epec.numeric.arrays import Floats
from epec.response.responder import Responder

_RECENT = 24  # regions, which are tried before pivoting


class _Peak(NamedTuple):
    regions: list[Region]  # by profile
    points: Floats  # (profiles, parameters)
    value: float


class Expected:
    def __init__(self, patterns: Patterns) -> None:
        self._peaks, self._compiled = Peaks(patterns), patterns.compiled
        self._followers = patterns.responder.followers
        self._recent: deque[Region] = deque(maxlen=_RECENT)

    @classmethod
    def of(cls, responder: Responder) -> Expected | None:
        """None unless the strategies alone say which region holds, and every one in the box is feasible."""
        if responder.compiled.problem.simultaneous.variables or (patterns := Patterns.of(responder)) is None:
            return None
        found = cls(patterns)
        return None if len(patterns.constraints) or not found._peaks.are_regular() else found

    def respond(self, z: Floats) -> Floats | None:
        """The followers' response, in the variables that leaders see."""
        regions = self._peaks.regions
        region = self._region(u := regions.parameters(z))
        return self._followers.respond(z) if region is None else regions.point(u, region)

    def _region(self, u: Floats) -> Region | None:
        found = next((one for one in self._recent if one.holds(u, tolerances.CONTACT)), None)
        if (found := found or self._peaks.regions.at(u)) is not None:
            if found in self._recent:
                self._recent.remove(found)
            self._recent.appendleft(found)
        return found

    def climb(self, place: int, profiles: Floats, chances: Floats) -> tuple[Floats, float] | None:
        """A peak's strategy and value, or None where a region's problem is no convex QP.

        Each row of `profiles` has all the strategies, and this leader's is the same in each.
        """
        climber, points = self._peaks.climbers[place], np.column_stack([profiles, np.ones(len(profiles))])
        regions = [region for u in points if (region := self._region(u)) is not None]
        if len(regions) < len(points) or (peak := self._solved(climber, regions, points, chances)) is None:
            return None
        while (better := self._beyond(climber, peak, chances)) is not None:
            peak = better
        return peak.points[0, climber.own], peak.value

    def _beyond(self, climber: Climber, peak: _Peak, chances: Floats) -> _Peak | None:
        """A better solution, with one profile in a neighbouring region."""
        for number, (region, u) in enumerate(zip(peak.regions, peak.points, strict=True)):
            sides = np.flatnonzero(region.sides @ u <= tolerances.CONFIRMATION).tolist()
            for side in sides:
                if (neighbour := self._peaks.regions.beyond(region, side, u, sides)) is not None:
                    regions = [*peak.regions[:number], neighbour, *peak.regions[number + 1 :]]
                    other = self._solved(climber, regions, peak.points, chances)
                    if other and other.value < peak.value - tolerances.TIE * max(1.0, abs(peak.value)):
                        return other
        return None

    def _solved(
        self, climber: Climber, regions: list[Region], points: Floats, chances: Floats
    ) -> _Peak | None:
        own, points, rows = climber.own, points.copy(), self._compiled.rows
        programs = [climber.program(region, u) for region, u in zip(regions, points, strict=True)]
        if not all(program.is_regular for program in programs):
            return None
        forms = np.array([program.form for program in programs]) * chances[:, None, None]
        points[:, own], variables = 0.0, self._compiled.strategies[own]
        room = np.concatenate([region.sides @ u for region, u in zip(regions, points, strict=True)])
        found = try_minimum(
            forms[:, own, own].sum(axis=0),
            np.einsum("kij,kj->i", forms[:, own], points),
            np.concatenate([region.sides[:, own] for region in regions]),
            np.append(rows.lower[variables], -room),
            np.append(rows.upper[variables], np.full(len(room), np.inf)),
        )
        if found is None:
            return None
        points[:, own] = found[0].clip(rows.lower[variables], rows.upper[variables])
        return _Peak(regions, points, float(np.einsum("ki,kij,kj", points, forms, points)) / 2)
