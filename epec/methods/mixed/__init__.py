"""Mixed equilibria by the double oracle method.

Each leader has a pool of strategies, and the finite game between the pools is solved. Support points on one
peak of a leader's payoff are then merged, and exact best responses to that mixture join the pools. The same
responses bound every leader's expected gain.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product
from math import prod

import numpy as np

from epec import tolerances
from epec.certify.gains import Gains
from epec.certify.mixture import MixedProfile, Mixture
from epec.errors import SolverError
from epec.finite.equilibria import equilibrium
from epec.methods.mixed.expected import Expected
from epec.numeric.arrays import Floats
from epec.response.responder import Responder
from epec.result import Stopped

_ROUNDS = 30
_LOCAL_ROUNDS = 5
_PATIENCE = 8  # rounds without progress
_MERGING = 2  # after this many of them, points are left apart: their spread may be what rivals respond to
_REGIONS = 150_000
_MOST_PROFILES = 36  # copies of the followers in a mixed extension
_MOST_CELLS = 600  # in one table of payoffs
_TABLES = 25  # solved in one round

_Mix = dict[int, float]  # probabilities by place in a pool
_Climb = tuple[int, Floats, float, float]  # a leader, its peak, and its objective before and there


@dataclass(frozen=True)
class MixedGains:
    profile: MixedProfile
    gains: Gains

    def response(self, place: int) -> Floats | None:
        point = self.gains.responses[place].point
        return None if point is None else point[self.profile.extension.agents[place][0].conditions.variables]


def search_mixed(responder: Responder, z: Floats) -> tuple[MixedGains | None, Stopped]:
    """The mixture that leaves least to gain, from a pure point."""
    budget, options, pools = responder.budget, responder.options, _Pools(responder, z)
    best: MixedGains | None = None
    stopped = Stopped.ITERATION_LIMIT
    idle, record, limit = 0, math.inf, budget.regions + _REGIONS
    try:
        for _ in range(min(_ROUNDS, options.max_iterations)):
            profile = MixedProfile(responder, pools.mixture(merged=idle < _MERGING))
            if profile.z is None:
                raise SolverError(_UNDEFINED)
            present = MixedGains(profile, profile.gains())
            budget.count("mixed", present.gains.largest)
            # The pure start is often hard to beat at first, so that it sets no standard for progress.
            idle, record = (
                (0, present.gains.largest) if present.gains.largest < record else (idle + 1, record)
            )
            record = math.inf if best is None else record
            if best is None or _is_better(present.gains, best.gains, options.tolerance, budget.spent()):
                best = present
            if present.gains.largest <= options.tolerance or present.gains.is_unbounded:
                break
            if idle > _PATIENCE or budget.regions > limit or budget.spent():
                break
            for place in range(len(responder.compiled.leaders)):
                if (response := present.response(place)) is not None:
                    pools.add(place, response)
            pools.solve()
            if responder.is_linear_quadratic:
                _refine(responder, pools)
    except SolverError as error:
        if not budget.spent():  # which leaves the followers without a response too
            budget.warn(f"The search for a mixed equilibrium ended, because {error}.")
            stopped = Stopped.FAILED
    settled = best is not None and best.gains.largest <= options.tolerance
    return best, Stopped.CONVERGED if settled else stopped


def _is_better(new: Gains, old: Gains, tolerance: float, cut_short: bool) -> bool:
    """By the proved bound. Without a proof the gains found decide, if there was time to look for them."""
    if cut_short:
        return max(new.bounds) < max(old.bounds)
    new_rank, old_rank = (
        (one.is_unbounded, math.inf in one.bounds, one.largest > tolerance, max(one.bounds), one.largest)
        for one in (new, old)
    )
    return new_rank < old_rank


def _refine(responder: Responder, pools: "_Pools") -> None:
    """Rounds with local responses from the support points, which cost a fraction of exact ones."""
    compiled = responder.compiled
    for _ in range(_LOCAL_ROUNDS):
        if responder.budget.spent():
            return
        largest = 0.0
        for place, strategy, objective, value in pools.climbs() or _climbs(responder, pools):
            pools.add(place, strategy)
            largest = max(largest, compiled.relative(compiled.leaders[place], objective - value, objective))
        if largest <= tolerances.OPEN_GAP * responder.options.tolerance:
            return
        pools.solve()


def _climbs(responder: Responder, pools: "_Pools") -> Iterator[_Climb]:
    """In the mixed extension, which copes with constraints, plateaus and jumps, but is slow to build."""
    profile = MixedProfile(responder, pools.mixture(merged=False))
    if profile.z is None:
        return
    for place, pair in enumerate(zip(profile.extension.agents, profile.objectives(), strict=True)):
        for agent, objective in zip(*pair, strict=True):
            if (response := profile.responder.uphill(agent, profile.z)).point is not None:
                yield place, response.point[agent.conditions.variables], objective, response.value


_UNDEFINED = (
    "no response of the followers to some outcome was found. Mixed strategies are undefined where one "
    "leader's choice can make another's infeasible"
)


def _least_weight(mixes: list[_Mix]) -> float:
    """Of a profile of rivals. Solvers take a tiny one for zero, and would miss an unbounded gain in it."""
    return prod(sorted(min(mix.values()) for mix in mixes)[:-1])


class _Pools:
    """The finite game. It has far too many cells to tabulate, so that it is solved on growing subtables."""

    def __init__(self, responder: Responder, z: Floats) -> None:
        self._responder, self._compiled, self._z = responder, responder.compiled, z.copy()
        self._pools = [[z[leader.conditions.variables]] for leader in self._compiled.leaders]
        self._mixes: list[_Mix] = [{0: 1.0} for _ in self._pools]
        self._cells: dict[tuple[int, ...], Floats] = {}
        self._regions = Expected.of(responder)

    def climbs(self) -> list[_Climb] | None:
        """From each support point, if the critical regions can tell."""
        if self._regions is None:
            return None
        found = []
        for place, mix in enumerate(self._mixes):
            for point in mix:
                choices, chances = zip(*self._against(place, point), strict=True)
                profiles = np.array([self._strategies(choice) for choice in choices])
                if (peak := self._regions.climb(place, profiles, np.array(chances))) is None:
                    return None
                found.append((place, peak[0], -self._expected(place, point), peak[1]))
        return found

    def add(self, place: int, strategy: Floats) -> int:
        pool = self._pools[place]
        distances = np.abs(np.array(pool) - strategy).max(axis=1, initial=0.0)
        if distances.min() <= tolerances.STEP:
            return int(distances.argmin())
        pool.append(strategy)
        return len(pool) - 1

    def solve(self) -> None:
        chosen = [list(mix) for mix in self._mixes]
        for _ in range(_TABLES):
            ranked = sorted(map(self._best_reply, range(len(chosen))), reverse=True)
            replies = [
                (place, point)
                for gain, place, point in ranked
                if gain > tolerances.LEAST_GAIN and point not in chosen[place]
            ]
            if not replies or self._responder.budget.spent():
                return
            for place, point in replies[:2]:
                chosen[place].append(point)
            # The oldest unused points make room.
            while prod(map(len, chosen)) > _MOST_CELLS:
                unused = [
                    (len(points), place, point)
                    for place, points in enumerate(chosen)
                    for point in points[:-1]
                    if point not in self._mixes[place]
                ]
                if not unused:
                    return
                _, place, point = max(unused, key=lambda entry: entry[0])
                chosen[place].remove(point)
            table = np.array([self._payoffs(choice) for choice in product(*chosen)]).T
            start = [
                [mix.get(point, 0.0) for point in points]
                for mix, points in zip(self._mixes, chosen, strict=True)
            ]
            try:
                found = equilibrium(table.reshape(len(chosen), *map(len, chosen)), start)
            except SolverError:
                self._responder.budget.warn(
                    "Some tables of payoffs were passed over, since no equilibrium of theirs was verified."
                )
                chosen = [list(mix) for mix in self._mixes]
                continue
            self._mixes = [
                {
                    point: p
                    for point, p in zip(points, weights, strict=True)
                    if p > tolerances.LEAST_PROBABILITY
                }
                for points, weights in zip(chosen, found, strict=True)
            ]

    def mixture(self, merged: bool) -> Mixture:
        """The finite game's equilibrium, with each peak's points replaced by their mean if `merged`."""
        mixes = [self._merged(place) if merged else dict(mix) for place, mix in enumerate(self._mixes)]
        while prod(map(len, mixes)) > _MOST_PROFILES or _least_weight(mixes) < tolerances.LEAST_PROBABILITY:
            _, place, point = min(
                (p, place, point) for place, mix in enumerate(mixes) for point, p in mix.items()
            )
            del mixes[place][point]
        supports = [
            np.array([pool[point] for point in mix]) for pool, mix in zip(self._pools, mixes, strict=True)
        ]
        return Mixture(supports, [np.array(list(mix.values())) / sum(mix.values()) for mix in mixes])

    def _merged(self, place: int) -> _Mix:
        mix, pool = dict(self._mixes[place]), self._pools[place]
        if self._compiled.leaders[place].conditions.rows or self._compiled.problem.integer:
            return mix  # a mean may be infeasible
        while True:
            for first, second in combinations(mix, 2):
                total = mix[first] + mix[second]
                mean = self.add(place, (mix[first] * pool[first] + mix[second] * pool[second]) / total)
                apart = mix[first] * self._expected(place, first) + mix[second] * self._expected(
                    place, second
                )
                if self._expected(place, mean) > apart / total + tolerances.TIE:
                    del mix[first], mix[second]
                    mix[mean] = mix.get(mean, 0.0) + total
                    break
            else:
                return mix

    def _best_reply(self, place: int) -> tuple[float, int, int]:
        """Its relative gain, the leader, and its place in the pool."""
        values = [self._expected(place, point) for point in range(len(self._pools[place]))]
        present = sum(p * values[point] for point, p in self._mixes[place].items())
        gain = self._compiled.relative(self._compiled.leaders[place], max(values) - present, present)
        return gain, place, int(np.argmax(values))

    def _expected(self, place: int, point: int) -> float:
        return sum(p * float(self._payoffs(choice)[place]) for choice, p in self._against(place, point))

    def _against(self, place: int, point: int) -> Iterator[tuple[tuple[int, ...], float]]:
        """Each profile in which the leader plays this point, and its probability."""
        mixes = [{point: 1.0} if other == place else mix for other, mix in enumerate(self._mixes)]
        return zip(product(*mixes), map(prod, product(*(mix.values() for mix in mixes))), strict=True)

    def _strategies(self, choice: tuple[int, ...]) -> Floats:
        return np.concatenate([pool[k] for pool, k in zip(self._pools, choice, strict=True)])

    def _payoffs(self, choice: tuple[int, ...]) -> Floats:
        if choice not in self._cells:
            compiled = self._compiled
            self._z[compiled.strategies] = self._strategies(choice)
            if (found := (self._regions or self._responder.followers).respond(self._z)) is None:
                raise SolverError(_UNDEFINED)
            payoffs = -compiled.rows.values(found)[[leader.objective for leader in compiled.leaders]]
            for leader, payoff in zip(compiled.leaders, payoffs, strict=True):
                if not math.isfinite(payoff):
                    raise SolverError(f"the objective of {leader.name} is not defined at some outcome")
            self._cells[choice] = payoffs
        return self._cells[choice]
