"""Each period, all players bid their best against shared beliefs, which then move toward the bids seen."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

import epec
from epec.instance import Figures, Problem
from epec_markets.batch_pivoting import Floats
from epec_markets.clearing import CANNOT_CLEAR
from epec_markets.private_costs.beliefs import scenarios
from epec_markets.private_costs.expectation import Curve, Player
from epec_markets.private_costs.payments import Pool
from epec_markets.private_costs.schema import PrivateMarket
from epec_markets.private_costs.tables import Period, settle, tabulate


class _OutOfTime(Exception):
    pass


class PrivateCosts(Problem):
    """The simulation of one instance."""

    def __init__(self, data: PrivateMarket) -> None:
        self.data, self._segments, self._pool = data, data.segments(), Pool(data)
        self._players = [Player(name, self._segments, self._pool) for name in data.players()]

    def solve(self, options: epec.Options) -> epec.Result:
        self._started, self._options = perf_counter(), options
        self._done: tuple[list[Period], dict[Player, Curve]] = [], {}
        status, stopped, reason = epec.Status.UNKNOWN, epec.Stopped.CONVERGED, None
        try:
            truthful = self._pool.clear(self._pool.truth[None])
            if truthful.feasible.all():
                self._simulate(truthful.quantity[0])
                status = epec.Status.SIMULATED
            else:
                status, reason = epec.Status.INFEASIBLE, CANNOT_CLEAR
        except KeyboardInterrupt:
            stopped = epec.Stopped.INTERRUPTED
        except _OutOfTime:
            stopped = epec.Stopped.TIME_LIMIT
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            stopped, reason = epec.Stopped.FAILED, f"The clearing failed: {str(error).rstrip('.')}."
        periods, curves = self._done
        if status == epec.Status.UNKNOWN:
            reason = f"{reason or ''} {len(periods)} of {self.data.market.periods} periods finished.".strip()
        result = epec.Result(
            status=status,
            reason=reason,
            stopped=stopped,
            method=self.data.market.expectation,
            seconds=perf_counter() - self._started,
            tolerance=options.tolerance,
            convention="tie_rules",
            iterations=len(periods),
        )
        if not periods:
            return result
        tables = tabulate(self.data.network(), self._pool, periods, curves)
        return replace(result, summary=periods[-1].summary, tables=tables)

    @staticmethod
    def drawings(result: epec.Result, data: Any) -> Iterable[Any]:
        from epec_markets.drawings import market_drawings

        return market_drawings(result, data)

    @staticmethod
    def figures(result: epec.Result, benchmark: epec.Result | None) -> Figures:
        if not result.tables:
            return {}
        return {"summary": result.summary} | {
            title: dict(zip(result.tables[table][key], result.tables[table][column], strict=True))
            for title, table, key, column in (
                ("bids", "bids", "name", "bid"),
                ("quantities", "bids", "name", "quantity"),
                ("profits", "players", "player", "profit"),
                ("expected_profits", "players", "player", "expected_profit"),
                ("prices", "buses", "bus", "price"),
            )
        }

    def _simulate(self, truthful: Floats) -> None:
        """A belief's mean is that of its first value and all bids since."""
        rules, segments = self.data.market, self._segments
        seen = np.array([one.mean for one in segments])
        for number in range(1, rules.periods + 1):
            bids, curves = self._pool.truth.copy(), {}
            for player in self._players:
                tick = partial(self._tick, f"expectations of {player.name}", number)
                tick()
                rivals = [segments[index] for index in player.rivals]
                beliefs = scenarios(rivals, seen[player.rivals] / number, rules, self._options.seed)
                curves[player] = curve = player.curve(beliefs, truthful, tick)
                bids[player.own] = curve.bids[curve.best]
            # One assignment, so that Ctrl-C cannot leave a period with another's curves.
            self._done = [*self._done[0], settle(self._pool, curves, bids, truthful)], curves
            seen += bids[: len(segments)]

    def _tick(self, phase: str, period: int) -> None:
        seconds, options = perf_counter() - self._started, self._options
        if options.callback and options.callback(epec.Progress(phase, period, seconds, None)):
            raise KeyboardInterrupt
        if options.time_limit is not None and seconds > options.time_limit:
            raise _OutOfTime
