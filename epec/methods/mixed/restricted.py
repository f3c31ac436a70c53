"""The restricted game of the double oracle method: each leader chooses from a finite pool of strategies.

Leaders are numbered by `place`, and the strategies in a pool by `point`. A `choice` has one point for each
leader, and is a cell of the table of payoffs. Payoffs are maximised, so they are minus the objectives.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import combinations, product
from math import prod

import numpy as np

from epec import tolerances
from epec.certify.mixture import MixedProfile, Mixture
from epec.errors import SolverError
from epec.finite.equilibria import equilibrium
from epec.methods.mixed.expected import ExpectedObjective
from epec.numeric.arrays import Floats
from epec.response.responder import Responder

_MOST_PROFILES = 36  # copies of the followers in a mixed extension
_MOST_CELLS = 600  # in one table of payoffs
_TABLES = 25  # solved in one round

_Mix = dict[int, float]  # probabilities by place in a pool
_LocalResponse = tuple[int, Floats, float, float]  # a leader, its strategy, its objective before and after
UNDEFINED = (
    "no response of the followers to some outcome was found. Mixed strategies are undefined where one "
    "leader's choice can make another's infeasible"
)


class RestrictedGame:
    """The pools, and a mixed equilibrium of the game between them."""

    def __init__(self, responder: Responder, z: Floats) -> None:
        self._responder, self._compiled, self._z = responder, responder.compiled, z.copy()
        self._pools = [[z[leader.conditions.variables]] for leader in self._compiled.leaders]
        self._mixes: list[_Mix] = [{0: 1.0} for _ in self._pools]
        self._cells: dict[tuple[int, ...], Floats] = {}
        self._expectation = ExpectedObjective.of(responder)

    def local_responses(self) -> Iterable[_LocalResponse]:
        """From each support point, a local response to the rivals' mixtures.

        The mixed extension copes with constraints, flat objectives and price jumps, but is slow to build. So
        the critical regions are asked first.
        """
        return self._in_regions() or self._in_extension()

    def _in_regions(self) -> list[_LocalResponse] | None:
        if self._expectation is None:
            return None
        found = []
        for place, mix in enumerate(self._mixes):
            for point in mix:
                choices, chances = zip(*self._against(place, point), strict=True)
                profiles = np.array([self._strategies(choice) for choice in choices])
                if (optimum := self._expectation.optimise(place, profiles, np.array(chances))) is None:
                    return None
                found.append((place, optimum[0], -self._expected(place, point), optimum[1]))
        return found

    def _in_extension(self) -> Iterator[_LocalResponse]:
        profile = MixedProfile(self._responder, self.mixture(merged=False))
        if profile.z is None:
            return
        for place, pair in enumerate(zip(profile.extension.agents, profile.objectives(), strict=True)):
            for agent, objective in zip(*pair, strict=True):
                if (response := profile.responder.descend(agent, profile.z)).point is not None:
                    yield place, response.point[agent.conditions.variables], objective, response.value

    def add(self, place: int, strategy: Floats) -> int:
        """Put a strategy in the leader's pool unless it is there, and give its number."""
        pool = self._pools[place]
        distances = np.abs(np.array(pool) - strategy).max(axis=1, initial=0.0)
        if distances.min() <= tolerances.STEP:
            return int(distances.argmin())
        pool.append(strategy)
        return len(pool) - 1

    def solve(self) -> None:
        """Find an equilibrium. The whole table is far too large, so subtables grow by best replies."""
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
            for place, weights in enumerate(found):
                played = zip(chosen[place], weights, strict=True)
                self._mixes[place] = {point: p for point, p in played if p > tolerances.LEAST_PROBABILITY}

    def mixture(self, merged: bool) -> Mixture:
        """The equilibrium, less its rarest points if it has too many profiles to be certified."""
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
        """The leader's mixture, with any two points replaced by their mean where that pays more.

        Such points lie around one local optimum of its payoff.
        """
        mix, pool = dict(self._mixes[place]), self._pools[place]
        if self._compiled.leaders[place].conditions.rows or self._compiled.problem.integer:
            return mix  # a mean may be infeasible
        while True:
            for first, second in combinations(mix, 2):
                total = mix[first] + mix[second]
                mean = self.add(place, (mix[first] * pool[first] + mix[second] * pool[second]) / total)
                apart = sum(mix[point] * self._expected(place, point) for point in (first, second))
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
        """The leader's expected payoff from this point, against its rivals' mixtures."""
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
            if (found := (self._expectation or self._responder.followers).respond(self._z)) is None:
                raise SolverError(UNDEFINED)
            payoffs = -compiled.rows.values(found)[[leader.objective for leader in compiled.leaders]]
            for leader, payoff in zip(compiled.leaders, payoffs, strict=True):
                if not math.isfinite(payoff):
                    raise SolverError(f"the objective of {leader.name} is not defined at some outcome")
            self._cells[choice] = payoffs
        return self._cells[choice]


def _least_weight(mixes: list[_Mix]) -> float:
    """The least probability of a profile of rivals. A solver would miss an unbounded gain in a tiny one."""
    return prod(sorted(min(mix.values()) for mix in mixes)[:-1])
