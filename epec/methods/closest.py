"""The point closest to an equilibrium:   minimise over x   max_i  gain_i(x) / |objective_i(x)|.

A leader's gain is the largest over its peaks, so that the exchange method applies: minimise with the known
peaks alone, ask for the global responses there, and repeat if they reveal another.

There are many local minima. A leader gains much on the way from one peak to another, and a kink is a long,
shallow valley. So descents start in each region of the cycles, then from other starts after some sweeps on
the known peaks, and then by basin hopping.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.methods.critical import Region
from epec.methods.descent import Descent, Survey
from epec.methods.diagonalisation import Run
from epec.methods.incumbent import Incumbent
from epec.methods.peaks import Peaks
from epec.numeric.arrays import Floats

_SWEEPS = 4  # from a start
_ROUNDS = 8  # of global responses
_CONFIRMED = 0.99  # share of the true gain that the known peaks must account for
_PROGRESS = 0.98  # a minimum below this share of the least is confirmed at once
_LOWER = 0.99  # a point of the same valley must be this much lower to be worth global responses
_COMPARABLE = 1.5  # a new one below this multiple of it is a reason to hop on
_PROMISING = 3.0  # hops start from those below this multiple ...
_CENTRES = 3  # ... and from this many at most
_WORK_PER_START = 200  # in steps of a small game ...
_IDLE_WORK = 1 / 16  # ... of which this share may bring nothing new, for each comparable minimum


class Closest:
    """Offers its points to the incumbent, as the ends of `run`."""

    def __init__(self, peaks: Peaks, incumbent: Incumbent, run: Run) -> None:
        self._peaks, self._incumbent, self._run = peaks, incumbent, run
        self._descent, self._responder = Descent(peaks), peaks.patterns.responder
        self._patience = self._responder.options.starts
        self._limit = _WORK_PER_START * max(self._patience, 2)
        self._minima: list[Survey] = []  # the least first
        self._confirmed: Survey | None = None
        self._rounds = 0
        self._news = 0.0  # the work done when the last comparable minimum was found

    def approach(self, points: list[Floats], other_starts: Iterable[tuple[Floats, float]]) -> None:
        """From points that best responses have reached, and from starts, each with a damping."""
        regions = self._peaks.regions
        started: set[Region] = set()
        for u in map(regions.parameters, points):
            if self._goes_on(1 / 4) and (region := regions.at(u)) and region not in started:
                started.add(region)
                self._descend(u, region)
        self._confirm()
        idle = 0
        for z, damping in other_starts:
            if idle >= self._patience // 2 or not self._goes_on(1 / 2):
                break
            before = self._news
            with suppress(SolverError):  # only a start is lost
                self._descend(*self._swept(regions.parameters(z), damping))
            idle = 0 if self._news > before else idle + 1
        self._confirm()
        self._hop()
        self._confirm()

    def _swept(self, u: Floats, damping: float) -> tuple[Floats, Region]:
        """After some sweeps in which each leader moves towards the best of its known peaks."""
        regions = self._peaks.regions
        u, region = regions.settled(u, None)
        for climber in self._peaks.climbers * _SWEEPS:
            if found := climber.follow(u, region, [], self._peaks.known(climber))[0]:
                peak = min(found, key=lambda one: one.value)
                u, region = regions.settled(peak.u + damping * (u - peak.u), peak.region)
        return u, region

    def _hop(self) -> None:
        """Until so many hops in a row have found nothing new."""
        generator, idle = np.random.default_rng(self._responder.options.seed), 0
        for number in count():
            if not self._minima or idle >= self._patience or not self._goes_on(1):
                return
            least, centres = self._minima[0].largest, self._below(_PROMISING)[:_CENTRES]
            before, centre = self._news, centres[number % len(centres)]
            tilt = generator.normal(size=len(self._responder.compiled.strategies))
            for either in (tilt, -tilt):
                if (u := self._descent.tilted(centre, either)) is not None:
                    self._descend(u, centre.region)
            idle = 0 if self._news > before else idle + 2
            if self._minima[0].largest < _PROGRESS * least:
                self._confirm()

    def _confirm(self) -> None:
        """Offer the best point for the known peaks, until global responses confirm its gain."""
        while self._minima and self._rounds < _ROUNDS:
            if (best := self._minima[0]) is self._confirmed:
                return
            self._rounds += 1
            gains = self._incumbent.offer(replace(self._run, z=best.z))
            if gains is None or gains.is_unbounded:
                del self._minima[0]
            elif _CONFIRMED * gains.largest <= best.largest + tolerances.TIE:
                self._confirmed = best
            else:
                self._peaks.learn(gains)
                stale, self._minima = self._minima, []
                for one in stale:  # with more peaks, their gains can only have risen
                    if one is self._confirmed:
                        self._add(one)
                    elif not self._minima or one.largest < self._minima[0].largest:
                        self._descend(one.u, one.region)

    def _goes_on(self, share: float) -> bool:
        if self._minima and self._minima[0].largest <= tolerances.LEAST_GAIN:
            return False
        idle = _IDLE_WORK * self._limit * max(1, len(self._below(_COMPARABLE)))
        has_room = self._descent.work <= min(share * self._limit, self._news + idle)
        return has_room and self._rounds < _ROUNDS and not self._responder.budget.spent()

    def _below(self, multiple: float) -> list[Survey]:
        return [one for one in self._minima if one.largest <= multiple * self._minima[0].largest]

    def _descend(self, u: Floats, region: Region) -> None:
        if (minimum := self._descent.descend(u, region, self._minima)) is not None:
            self._add(minimum)

    def _add(self, minimum: Survey) -> None:
        """The floor of a valley has many points, of which the lowest is kept."""
        alike = [one for one in self._minima if minimum.resembles(one)]
        if all(minimum.largest < _LOWER * one.largest for one in alike):
            others = [one for one in self._minima if one not in alike]
            self._minima = sorted([*others, minimum], key=lambda one: one.largest)
            if not alike and minimum in self._below(_COMPARABLE):
                self._news = self._descent.work
