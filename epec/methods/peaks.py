"""The leaders' peaks, the local optima of their problems, followed as the rivals move.

A peak solves a leader's program in one critical region, and no neighbour beyond an active side has a better
solution. Every peak is a feasible deviation. So the known ones bound the leader's gain from below, at a small
fraction of the cost of a global response, which is needed only to find a new one.
"""

from collections import deque
from contextlib import suppress
from functools import cached_property

import numpy as np

from epec import tolerances
from epec.certify.gains import Gains
from epec.methods.critical import CriticalRegions, Region
from epec.methods.parametric import Program, Solution
from epec.methods.patterns import Patterns
from epec.numeric.arrays import Floats
from epec.reformulation.problem import Leader
from epec.response.outcome import Response

_MOST_PEAKS = 8  # per leader
_RARELY = 0.2  # share of the climbs


class _IrregularError(Exception):
    """A plateau, a concave stretch or a jump in prices, which is left to the responder."""


class Climber:
    """Finds one leader's peaks."""

    def __init__(self, patterns: Patterns, regions: CriticalRegions, leader: Leader) -> None:
        self._responder, self._regions, self.leader = patterns.responder, regions, leader
        rows, mine = patterns.compiled.rows, leader.conditions.arrays
        self.own = patterns.objectives[leader].own
        self._bounds = np.array([rows.lower[mine.variables], rows.upper[mine.variables]])
        self._constraints = np.append(mine.inequalities, mine.equations)
        self._is_affine = bool(rows.affine[self._constraints].all())
        self._trusts_programs = self._is_affine and not regions.may_jump(leader)  # else the responder climbs
        self._climbs = self._irregular = 0
        self._given = np.zeros(0)  # the rivals, against whom these were found:
        self._solved: dict[Region, Solution | None] = {}
        self._climbed: dict[Region, Solution | None] = {}

    @property
    def is_regular(self) -> bool:
        return self._trusts_programs and self._irregular <= _RARELY * self._climbs

    def peak_of(self, point: Floats, value: float) -> Solution | None:
        """The peak at which a global response lies."""
        u = self._regions.parameters(point)
        if (region := self._regions.at(u)) is None:
            return None
        peak = self.climb(u, region, u)
        if peak is not None and peak.value <= value + tolerances.BOUND_CONFLICT * max(1.0, abs(value)):
            return peak
        # The leader chooses among several responses of the followers.
        self._trusts_programs = False
        return Solution(region, u, value, self.program(region, u).active_at(u))

    def climb(self, u: Floats, region: Region, start: Floats, insist: bool = True) -> Solution | None:
        """Against the rivals in u, from a region. If that is out of reach, `insist` goes on from `start`."""
        given = u.copy()
        given[self.own] = 0.0
        if given.tobytes() != self._given.tobytes():
            self._given, self._solved, self._climbed = given.copy(), {}, {}
        given[self.own] = start[self.own]
        self._climbs += 1
        if self._trusts_programs:
            with suppress(_IrregularError):
                if (peak := self._from(region)) is not None or not insist:
                    return peak
                if (found := self._regions.at(given)) is None:
                    return None
                if (peak := self._from(found)) is not None:
                    return peak
        return self._uphill(given)

    def _from(self, region: Region) -> Solution | None:
        if region not in self._climbed:
            peak = self._solve(region)
            while peak is not None and (better := self._better(peak)) is not None:
                peak = better
            self._climbed[region] = peak
        return self._climbed[region]

    def _better(self, solution: Solution) -> Solution | None:
        region, size = solution.region, self._bounds.shape[1]
        sides = [row - size for row in solution.active.tolist() if 0 <= row - size < len(region.sides)]
        for side in sides:
            if (neighbour := self._regions.beyond(region, side, solution.u, sides)) is None:
                raise _IrregularError  # prices are unbounded where the followers only just have a response
            u, other = solution.u, self._solve(neighbour)
            jump = u @ self.program(neighbour, u).form @ u / 2 - solution.value
            if abs(jump) > tolerances.BOUND_CONFLICT * max(1.0, abs(solution.value)):
                raise _IrregularError
            if other is not None and other.value < solution.value - tolerances.TIE * max(
                1.0, abs(other.value)
            ):
                return other
        return None

    def _solve(self, region: Region) -> Solution | None:
        if region not in self._solved:
            if not (program := self.program(region, self._given)).is_regular:
                raise _IrregularError
            self._solved[region] = program.solve(region, self._given)
        return self._solved[region]

    def _uphill(self, u: Floats) -> Solution | None:
        self._irregular += 1
        response = self._responder.uphill(self.leader, self._regions.point(u))
        if response.point is None:
            return None
        u = self._regions.parameters(response.point)
        if (region := self._regions.at(u)) is None:
            return None
        return Solution(region, u, response.value, self.program(region, u).active_at(u))

    def program(self, region: Region, u: Floats) -> Program:
        """Constraints that multiply a rival's variable are linearised at u."""
        program: Program | None = region.programs.get(self.leader)
        if program is None:
            regions, rows = self._regions, region.sides
            if len(self._constraints):
                tangents = regions.tangents(self._constraints, region, regions.point(u, region))
                rows = np.concatenate([rows, tangents])
            form, equations = regions.objective(self.leader, region), len(self.leader.conditions.equations)
            program = Program(form, rows, equations, self.own, self._bounds)
            if self._is_affine:
                regions.remember(
                    form.size + (rows.size if len(self._constraints) else rows[:, self.own].size)
                )
                region.programs[self.leader] = program
        return program

    def value(self, peak: Solution) -> Floats:
        """The peak's value, as a quadratic form in u."""
        program = self.program(peak.region, peak.u)
        if not peak.is_from_program:
            form = program.value(peak)
            form[-1, -1] += 2 * peak.value - peak.u @ form @ peak.u
            return form
        if (key := program.key(peak)) not in program.values:
            self._regions.remember(program.form.size)
            program.values[key] = program.value(peak)
        return program.values[key]

    def follow(
        self, u: Floats, region: Region, peaks: list[Solution], merged: list[Solution]
    ) -> tuple[list[Solution], list[Solution]]:
        """The distinct peaks reached from u itself and from earlier ones, and those that reach no other."""
        first = self.climb(u, region, u)
        found, rest = [] if first is None else [first], []
        for earlier in peaks + merged:
            peak = self.climb(u, earlier.region, earlier.u, insist=earlier in peaks)
            if peak is not None and not any(_are_same(peak, other) for other in found):
                found.append(peak)
            else:
                rest.append(earlier)
        taken = {peak.region for peak in found}
        return found, _one_for_each_region([one for one in rest if one.region not in taken])


def _one_for_each_region(peaks: list[Solution]) -> list[Solution]:
    kept: dict[Region, Solution] = {}
    for peak in peaks:
        kept.setdefault(peak.region, peak)
    return list(kept.values())[:_MOST_PEAKS]


def _are_same(first: Solution, second: Solution) -> bool:
    return first is second or (
        abs(first.value - second.value) <= tolerances.CONFIRMATION
        and np.abs(first.u - second.u).max() <= tolerances.SAME_STRATEGY
    )


class Peaks:
    """What a search knows of all leaders. Nothing is worked out until it is needed, which it seldom is."""

    def __init__(self, patterns: Patterns) -> None:
        self.patterns, leaders = patterns, patterns.compiled.leaders
        self._unread: dict[Leader, deque[Response]] = {one: deque(maxlen=_MOST_PEAKS) for one in leaders}
        self._known: dict[Leader, list[Solution]] = {leader: [] for leader in leaders}

    @cached_property
    def regions(self) -> CriticalRegions:
        return CriticalRegions(self.patterns)

    @cached_property
    def climbers(self) -> list[Climber]:
        return [Climber(self.patterns, self.regions, leader) for leader in self.patterns.compiled.leaders]

    def exact(self, leader: Leader, z: Floats) -> Response:
        """The global response, which is remembered."""
        self._unread[leader].append(response := self.patterns.responder.exact(leader, z))
        return response

    def learn(self, gains: Gains) -> None:
        for unread, response in zip(self._unread.values(), gains.responses, strict=True):
            unread.append(response)

    def are_regular(self) -> bool:
        """Whether the programs in the regions have described the leaders' problems well so far."""
        for climber in self.climbers:
            self.known(climber)
        return all(climber.is_regular for climber in self.climbers)

    def known(self, climber: Climber) -> list[Solution]:
        """The peaks of the leader's latest global responses, one for each region."""
        unread = self._unread[climber.leader]
        while unread:
            response = unread.popleft()
            if response.point is None or response.unbounded:
                continue
            if (peak := climber.peak_of(response.point, response.value)) is not None:
                self.add(climber.leader, [peak])
        return self._known[climber.leader]

    def add(self, leader: Leader, peaks: list[Solution]) -> None:
        self._known[leader] = _one_for_each_region(peaks + self._known[leader])
