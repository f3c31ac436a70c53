"""Mixed equilibria by the double oracle method. Each leader has a pool of pure strategies, and a round is:

1. Solve the restricted game, the finite game between the pools (`restricted`).
2. Find each leader's global best response to that mixture, which also bounds its expected gain.
3. Stop if no leader gains more than the tolerance. Otherwise add the responses to the pools.

In a linear-quadratic game, cheaper rounds with local responses run in between (`expected`).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from epec import tolerances
from epec.certify.gains import Gains
from epec.certify.mixture import MixedProfile
from epec.errors import SolverError
from epec.methods.mixed.restricted import UNDEFINED, RestrictedGame
from epec.numeric.arrays import Floats
from epec.response.responder import Responder
from epec.result import Stopped

_ROUNDS = 30
_LOCAL_ROUNDS = 5
_PATIENCE = 8  # rounds without progress
_MERGING = 2  # after this many of them, points are left apart: their spread may be what rivals respond to
_REGIONS = 150_000  # the limit on the work of global responses


@dataclass(frozen=True)
class MixedGains:
    """A mixture, and what each leader could gain against it."""

    profile: MixedProfile
    gains: Gains


class _MixedRank(NamedTuple):
    """What is wrong with a mixture, from the gravest fault down, so that the least rank is the best."""

    unbounded: bool
    unproved: bool
    refuted: bool
    largest_bound: float
    largest_gain: float


def search_mixed(responder: Responder, z: Floats) -> tuple[MixedGains | None, Stopped]:
    """The mixture that leaves least to gain, from the pure point z, and why the search ended."""
    budget, options, game = responder.budget, responder.options, RestrictedGame(responder, z)
    best: MixedGains | None = None
    stopped = Stopped.ITERATION_LIMIT
    idle, least_gain, limit = 0, math.inf, budget.regions + _REGIONS
    try:
        for _ in range(min(_ROUNDS, options.max_iterations)):
            profile = MixedProfile(responder, game.mixture(merged=idle < _MERGING))
            if profile.z is None:
                raise SolverError(UNDEFINED)
            gains = profile.gains()
            budget.count("mixed", gains.largest)
            idle = 0 if gains.largest < least_gain else idle + 1
            # The pure start is often hard to beat at first, so that it sets no standard for progress.
            least_gain = math.inf if best is None else min(least_gain, gains.largest)
            if best is None or _is_better(gains, best.gains, options.tolerance, budget.spent()):
                best = MixedGains(profile, gains)
            if gains.largest <= options.tolerance or gains.is_unbounded:
                break
            if idle > _PATIENCE or budget.regions > limit or budget.spent():
                break
            for place, response in enumerate(gains.responses):
                if response.point is not None:
                    game.add(place, response.point[profile.extension.agents[place][0].conditions.variables])
            game.solve()
            if responder.is_linear_quadratic:
                _refine(responder, game)
    except SolverError as error:
        if not budget.spent():  # which leaves the followers without a response too
            budget.warn(f"The search for a mixed equilibrium ended, because {error}.")
            stopped = Stopped.FAILED
    converged = best is not None and best.gains.largest <= options.tolerance
    return best, Stopped.CONVERGED if converged else stopped


def _is_better(new: Gains, old: Gains, tolerance: float, cut_short: bool) -> bool:
    """By the proved bound. Without a proof the gains found decide, if there was time to look for them."""
    if cut_short:
        return max(new.bounds) < max(old.bounds)
    new_rank, old_rank = (
        _MixedRank(
            one.is_unbounded, math.inf in one.bounds, one.largest > tolerance, max(one.bounds), one.largest
        )
        for one in (new, old)
    )
    return new_rank < old_rank


def _refine(responder: Responder, game: RestrictedGame) -> None:
    """Rounds with local responses from the support points, which cost a fraction of exact ones."""
    compiled = responder.compiled
    for _ in range(_LOCAL_ROUNDS):
        if responder.budget.spent():
            return
        largest = 0.0
        for place, strategy, objective, value in game.local_responses():
            game.add(place, strategy)
            largest = max(largest, compiled.relative(compiled.leaders[place], objective - value, objective))
        if largest <= tolerances.OPEN_GAP * responder.options.tolerance:
            return
        game.solve()
