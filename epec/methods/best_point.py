"""The best point of a search so far: the one at which the leaders have least to gain."""

import math
from typing import NamedTuple

from epec import tolerances
from epec.certify.gains import Gains, measure
from epec.certify.verdict import stationarity_at
from epec.methods.diagonalisation import SearchEnd
from epec.methods.lone_leader import improves
from epec.methods.starts import feasible_at
from epec.numeric.arrays import Floats
from epec.numeric.polish import polish
from epec.reformulation.problem import Leader
from epec.response.responder import Responder
from epec.result import Stopped

_UNBOUNDED_TRIES = 2


class _Rank(NamedTuple):
    """What is wrong with a point, from the gravest fault down, so that the least rank is the best."""

    unbounded: bool
    refuted: bool
    not_stationary: bool
    unconverged: bool
    largest_gain: float


class BestPoint:
    """Every method offers it the ends of its runs. It measures their gains, and keeps the best."""

    def __init__(self, responder: Responder) -> None:
        self._responder = responder
        self.run: SearchEnd | None = None
        self.gains: Gains | None = None
        self._rank: _Rank | None = None
        self.lone_best: Floats | None = None  # a lone leader's best confirmed point, wherever it was met
        self._offers = 0
        self.cycle: tuple[tuple[Leader, Floats], ...] = ()  # the first that was met
        self.is_equilibrium = self.has_stationary = False

    @property
    def is_finished(self) -> bool:
        """Whether more searching is pointless."""
        # An unbounded gain rarely depends on where the rivals stand, so that two starts are enough.
        is_hopeless = self._rank is not None and self._rank.unbounded and self._offers >= _UNBOUNDED_TRIES
        return self.is_equilibrium or is_hopeless or self._responder.budget.spent()

    @property
    def is_unrefuted(self) -> bool:
        """Whether some point has left no leader more to gain than the tolerance."""
        return self._rank is not None and not (self._rank.unbounded or self._rank.refuted)

    def remember(self, z: Floats | None) -> None:
        """Keep z as `lone_best` if there is one leader, and z is its best feasible point yet."""
        if z is not None and improves(self._responder, z, self.lone_best):
            self.lone_best = z

    def offer(
        self, run: SearchEnd, *, approximate: bool = False, stationary_first: bool = False
    ) -> Gains | None:
        """Measure the gains at the run's end, and keep it if it is the best. None if they are not measured.

        An `approximate` point is polished first. With `stationary_first`, a B-stationary point ranks above
        one that is not, whatever their gains, unless only one of them is refuted.
        """
        responder = self._responder
        self._offers += 1
        self.cycle = self.cycle or run.cycle
        self.remember(run.z)
        z = self._feasible(run.z, approximate and not responder.budget.spent())
        self.remember(z)
        if z is None:
            return None
        gains = None if responder.budget.spent() else measure(responder, z)
        if gains is not None and not gains.is_unbounded:
            self.remember(gains.responses[0].point)
        if gains is None or responder.budget.spent():
            if self._rank is None:
                self.run = SearchEnd(z, run.stopped)
            return None
        converged = run.stopped == Stopped.CONVERGED
        refuted = gains.largest > responder.options.tolerance
        stationary = stationary_first and all(holds for _, holds in stationarity_at(responder, gains))
        self.has_stationary |= stationary and converged
        # At such values nothing can be proved, so that a gain of zero means nothing.
        diverged = any(
            objective < -tolerances.DIVERGED and bound == math.inf
            for objective, bound in zip(gains.objectives, gains.bounds, strict=True)
        )
        unbounded, unconverged = gains.is_unbounded or diverged, not (converged or refuted)
        rank = _Rank(unbounded, refuted, not stationary, unconverged, gains.largest)
        if self._rank is None or rank < self._rank:
            self.run, self.gains, self._rank = SearchEnd(gains.z, run.stopped), gains, rank
            self.is_equilibrium = converged and self.is_unrefuted
        return gains

    def _feasible(self, z: Floats, approximate: bool) -> Floats | None:
        compiled = self._responder.compiled
        if approximate:
            polished = polish(compiled, compiled.everything, list(compiled.mpecs.values()), z)
            z = z if polished is None else polished
        return z if compiled.holds(compiled.everything, z) else feasible_at(self._responder, z)
