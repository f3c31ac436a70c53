"""Best-response dynamics in a game whose variables lie on grids. Every best response is enumerated."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from epec import tolerances
from epec.errors import ModelError, OptionError
from epec.numeric.arrays import Floats
from epec.options import Options
from epec.result import Deviation, LeaderResult, Result, Status, Stopped
from epec.runtime.budget import Budget

MOST_STRATEGIES = 1_000_000  # of one player
_CHUNK = 4096  # strategies between two looks at the clock

Profile = tuple[float, ...]  # a value for each variable


@dataclass(frozen=True)
class Grid:
    """low, low + step, ... up to high, counted in decimals: three steps of 0.1 make exactly 0.3."""

    low: float
    high: float
    step: float

    @property
    def size(self) -> int:
        """The number of values, found without listing them."""
        return (Fraction(str(self.high)) - Fraction(str(self.low))) // Fraction(str(self.step)) + 1

    def values(self) -> Floats:
        """All the values, rising."""
        low, step = Fraction(str(self.low)), Fraction(str(self.step))
        unit = math.lcm(low.denominator, step.denominator)
        first, stride = int(low * unit), int(step * unit)
        return np.array([(first + index * stride) / unit for index in range(self.size)])


class GridGame:
    """Each player's variables with their grids, and the payoffs that the players maximise.

    `payoffs` maps an array (batch, variables) to one (batch, players), both in the order of `grids`.
    `scale` is the size of the terms in a payoff, beside which a difference may be mere rounding. With a
    third axis, `payoffs` gives those terms themselves, and `scale` serves only where they are all zero.
    """

    def __init__(
        self, grids: Mapping[str, Mapping[str, Grid]], payoffs: Callable[[Floats], Floats], scale: float = 1.0
    ) -> None:
        for player, own in grids.items():
            if (size := math.prod(grid.size for grid in own.values())) > MOST_STRATEGIES:
                sizes = " × ".join(f"{grid.size:,} for {name}" for name, grid in own.items())
                raise ModelError(
                    f"{player!r} has {size:,} strategies ({sizes}), and at most {MOST_STRATEGIES:,} can be "
                    "enumerated. Use a larger step or a narrower range, or give this player fewer variables."
                )
        self._terms, self.scale = payoffs, scale
        self.players = list(grids)
        self.variables = [name for own in grids.values() for name in own]
        self.values = [grid.values() for own in grids.values() for grid in own.values()]
        self.columns = [[self.variables.index(name) for name in own] for own in grids.values()]

    def payoffs(self, profiles: Floats) -> Floats:
        """By profile and player."""
        return self.evaluate(profiles)[0]

    def evaluate(self, profiles: Floats) -> tuple[Floats, Floats]:
        """The payoffs, and the size of the terms in each."""
        terms = self._terms(profiles)
        if terms.ndim == 2:
            return terms, np.maximum(np.abs(terms), self.scale)
        return terms.sum(axis=2), np.abs(terms).sum(axis=2)

    def nearest(self, values: Mapping[str, float]) -> Profile:
        """The profile on the grids that is closest to these values."""
        pairs = zip(self.variables, self.values, strict=True)
        return tuple(float(grid[np.abs(grid - values[name]).argmin()]) for name, grid in pairs)


@dataclass(frozen=True)
class History:
    """The profile at each stage, and the verdict on the last. A period of 1 is an equilibrium."""

    result: Result
    path: list[Profile]
    repeats_from: int | None
    period: int | None


def play(game: GridGame, start: Profile, stages: int, options: Options, in_turn: bool = False) -> History:
    """At each stage every player takes the lowest of its best responses, all at once or in turn.

    The methods jacobi and gauss-seidel name these two orders, and override `in_turn`.
    """
    if options.method == "penalty" or options.damping or options.warm_start or options.responses == "local":
        raise OptionError(
            "A game on a grid is played by exact best responses from its own start. "
            "Leave out method penalty, damping, local responses and warm_start."
        )
    in_turn = {"jacobi": False, "gauss-seidel": True}.get(options.method, in_turn)
    budget = Budget(options)
    responses, seen = _Responses(game, budget), dict[Profile, int]()
    profile, first, leaders = start, None, {}
    with budget:
        try:
            # One stage beyond the last shows whether the last one repeats.
            while (profile := responses.stage(profile, in_turn)) not in seen and len(seen) < stages:
                seen[profile] = len(seen)
                budget.count("stage")
            first = seen.get(profile)
        except (_OutOfTime, ArithmeticError) as error:
            responses.give_up(error)
        path = list(seen)
        period = None if first is None else len(path) - first
        while period and len(path) < stages:
            path.append(path[-period])
        budget.begin_certificate()
        leaders = responses.leaders(path[-1]) if path else {}

    if len(path) < stages:
        status, reason = Status.UNKNOWN, f"Only {len(path)} of {stages} stages were played."
    elif period == 1 and leaders and not any(leader.deviation for leader in leaders.values()):
        status, reason = Status.NASH, f"Play settles at stage {first}. Every deviation on the grid was tried."
    elif period:
        status, reason = Status.SIMULATED, f"From stage {first}, play repeats with a period of {period}."
    else:
        status, reason = Status.SIMULATED, f"No equilibrium or cycle was detected in {stages} stages."
    ending = Stopped.CONVERGED if period == 1 else Stopped.CYCLE if period else Stopped.ITERATION_LIMIT
    method = "gauss-seidel" if in_turn else "jacobi"
    return History(_result(budget, status, reason, leaders, ending, method), path, first, period)


def judge(game: GridGame, profile: Profile, options: Options) -> Result:
    """The verdict on one profile, from every deviation on the grids."""
    budget = Budget(options)
    with budget:
        budget.begin_certificate()
        leaders = _Responses(game, budget).leaders(profile)
    status, reason = Status.NASH, "Every deviation on the grid was tried."
    if not leaders:
        status, reason = Status.UNKNOWN, "Not every deviation was tried."
    elif gainers := [name for name, leader in leaders.items() if leader.deviation]:
        status, reason = Status.NOT_NASH, f"{', '.join(gainers)} can gain by deviating."
    return _result(budget, status, reason, leaders, Stopped.CONVERGED, "enumeration")


def _result(
    budget: Budget,
    status: Status,
    reason: str,
    leaders: dict[str, LeaderResult],
    ending: Stopped,
    method: str,
) -> Result:
    stopped = budget.stopped or ending
    return budget.result(status, reason, stopped, method, leaders=leaders, convention="tie_rules")


class _OutOfTime(Exception):
    """The time limit or an interrupt came before an enumeration was complete."""


class _Responses:
    """Best responses, by trying every strategy on a player's grids."""

    def __init__(self, game: GridGame, budget: Budget) -> None:
        self._game, self._budget = game, budget

    def stage(self, profile: Profile, in_turn: bool) -> Profile:
        moved = list(profile)
        for player, columns in enumerate(self._game.columns):
            response, _ = self._best(player, tuple(moved) if in_turn else profile)
            for column in columns:
                moved[column] = response[column]
        return tuple(moved)

    def leaders(self, profile: Profile) -> dict[str, LeaderResult]:
        """What each player can gain. Empty if time ran out, or a payoff could not be computed."""
        try:
            return {name: self._leader(player, profile) for player, name in enumerate(self._game.players)}
        except (_OutOfTime, ArithmeticError) as error:
            self.give_up(error)
            return {}

    def give_up(self, error: Exception) -> None:
        if isinstance(error, ArithmeticError):
            self._budget.stopped = Stopped.FAILED
            self._budget.warn(str(error))

    def _leader(self, player: int, profile: Profile) -> LeaderResult:
        game = self._game
        response, most = self._best(player, profile, ties=False)
        payoffs, sizes = game.evaluate(np.array([profile, response]))
        (here, there), size = payoffs[:, player].tolist(), float(sizes[:, player].max()) or game.scale
        own, other = ({game.variables[c]: p[c] for c in game.columns[player]} for p in (profile, response))
        gain = max(there - here, 0.0) if most - here > tolerances.GRID_TIE * size else 0.0
        scale = size * tolerances.GRID_TIE / tolerances.LEAST_GAIN  # no tolerance is finer than a tie
        gains = tolerances.relative_gain(gain, here, scale) > self._budget.options.tolerance
        return LeaderResult(
            objective=here,
            strategy=own,
            stationarity=None,
            b_stationary=None,
            gain=gain,
            gain_bound=max(most - here, gain),
            gain_unbounded=False,
            scale=scale,
            deviation=Deviation(other, there, {}) if gains else None,
        )

    def _best(self, player: int, profile: Profile, ties: bool = True) -> tuple[Profile, float]:
        """The profile with the player's lowest best response, and the most that it can get.

        With `ties`, a payoff within rounding of the most counts as best.
        """
        game, columns = self._game, self._game.columns[player]
        shape = [len(game.values[column]) for column in columns]

        def profiles(start: int, stop: int) -> Floats:
            rows = np.tile(np.array(profile, dtype=float), (stop - start, 1))
            for column, index in zip(columns, np.unravel_index(np.arange(start, stop), shape), strict=True):
                rows[:, column] = game.values[column][index]
            return rows

        payoffs, sizes = np.empty((2, math.prod(shape)))
        for start in range(0, len(payoffs), _CHUNK):
            if start:
                self._budget.report(f"strategy {start:,} of {len(payoffs):,} of {game.players[player]}")
            if self._budget.spent():
                raise _OutOfTime
            stop = min(start + _CHUNK, len(payoffs))
            payoffs[start:stop], sizes[start:stop] = (
                part[:, player] for part in game.evaluate(profiles(start, stop))
            )
        if not np.isfinite(payoffs).all():
            raise ModelError(f"A payoff of {game.players[player]!r} is not finite. Narrow its grid.")
        most, tie = float(payoffs.max()), tolerances.GRID_TIE * np.maximum(sizes, sizes[payoffs.argmax()])
        lowest = int((payoffs >= most - ties * tie).argmax())
        return tuple(profiles(lowest, lowest + 1)[0].tolist()), most
