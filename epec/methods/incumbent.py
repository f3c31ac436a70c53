"""The best point so far: the one at which the leaders have least to gain."""

from epec.certify.gains import Gains, measure
from epec.certify.verdict import stationarity_at
from epec.methods.diagonalisation import Run
from epec.numeric.arrays import Floats
from epec.numeric.polish import polish
from epec.reformulation.problem import Leader
from epec.response.responder import Responder
from epec.result import Stopped

_UNBOUNDED_TRIES = 2


class Incumbent:
    def __init__(self, responder: Responder) -> None:
        self._responder = responder
        self.run: Run | None = None
        self.gains: Gains | None = None
        self._rank: tuple[float, ...] | None = None
        self._offers = 0
        self.cycle: tuple[tuple[Leader, Floats], ...] = ()  # the first that was met
        self._is_settled = self.has_stationary = False

    @property
    def is_final(self) -> bool:
        """Whether more searching is pointless."""
        return self._is_settled or self._is_hopeless() or self._responder.budget.spent()

    def _is_hopeless(self) -> bool:
        """An unbounded gain rarely depends on where the rivals stand, so that two starts are enough."""
        return self.gains is not None and self.gains.is_unbounded and self._offers >= _UNBOUNDED_TRIES

    def offer(self, run: Run, *, rough: bool = False, stationary_first: bool = False) -> Gains | None:
        """Measure the run's end and keep it if it is the best. A `rough` point is polished first."""
        responder = self._responder
        self._offers += 1
        self.cycle = self.cycle or run.cycle
        z = self._feasible(run.z, rough and not responder.budget.spent())
        if z is None:
            return None
        gains = None if responder.budget.spent() else measure(responder, z)
        if gains is None or responder.budget.spent():
            if self._rank is None:
                self.run = Run(z, run.stopped)
            return None
        converged = run.stopped == Stopped.CONVERGED
        refuted = gains.largest > responder.options.tolerance
        stationary = stationary_first and all(holds for _, holds in stationarity_at(responder, gains))
        self.has_stationary |= stationary and converged
        rank = (gains.is_unbounded, refuted, not stationary, not (converged or refuted), gains.largest)
        if self._rank is None or rank < self._rank:
            self.run, self.gains, self._rank = Run(gains.z, run.stopped), gains, rank
            self._is_settled = converged and not refuted
        return gains

    def _feasible(self, z: Floats, rough: bool) -> Floats | None:
        compiled = self._responder.compiled
        everything = compiled.everything
        if rough:
            polished = polish(compiled, everything, list(compiled.mpecs.values()), z)
            z = z if polished is None else polished
        if compiled.holds(everything, z):
            return z
        found = self._responder.followers.respond(compiled.clipped(z))
        return found if found is not None and compiled.holds(everything, found) else None
