"""The lower tier: suppliers offer energy day after day, holding given rights.

The day-ahead market clears on expected demand, and the real-time market on drawn demand with the same offers.
Dispatch does not depend on rights, so each joint offer is cleared once for each draw, and all holdings share
the outcome.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from epec import InstanceError
from epec.finite.learning import StochasticGame
from epec_markets.batch import BatchClearing, Trader
from epec_markets.hedges import hedge_income
from epec_markets.learning.schema import LearningMarket


class Energy:
    """Arrays have a row for each joint offer. Prices, spreads and outputs are day-ahead."""

    def __init__(self, data: LearningMarket, seed: int) -> None:
        self._data, players, network = data, data.players(), data.network()
        self.actions = (len(data.markups()),) * len(players)
        self.markups = np.array(list(product(data.markups(), repeat=len(players))))
        self._owns = np.array([[row.owner == name for name in players] for row in data.generators], float)
        # Row 0 is the day-ahead market.
        self.noise = np.random.default_rng(seed).normal(size=(data.learning.draws + 1, len(data.demands)))
        self.noise *= np.sqrt([row.variance for row in data.demands])
        self.noise[0] = 0.0

        self.buses = list(network.buses)
        traders = [Trader(row.bus, 1, row.min, row.capacity, row.cost_slope) for row in data.generators]
        intercepts: list[Any] = [row.cost for row in data.generators]
        self._loads = np.zeros((len(self.noise), len(self.buses)))
        for row, noise in zip(data.demands, self.noise.T, strict=True):
            if row.curve:
                traders.append(Trader(row.bus, -1, row.min, row.max, row.curve[1]))
                intercepts.append(row.curve[0] + row.curve[1] * noise)
            else:
                self._loads[:, self.buses.index(row.bus)] += row.quantity + noise
        for sign, price in ((1, data.market.price_cap), (-1, data.market.price_floor)):
            if price is not None:
                traders += [Trader(bus, sign, 0.0, math.inf) for bus in self.buses]
                intercepts += [price] * len(self.buses)
        self._intercepts = np.column_stack([np.broadcast_to(each, len(self.noise)) for each in intercepts])
        self._clearing = BatchClearing(network, traders)

        offers = len(self.markups)
        self.prices, self.spreads = np.zeros((offers, len(self.buses))), np.zeros((offers, len(data.paths)))
        self.outputs = np.zeros((offers, len(players)))
        self.profits = np.zeros((offers, data.learning.draws, len(players)))  # before auctioned rights

    def clear(self, spent: Callable[[], bool]) -> None:
        """Fill the arrays, unless time runs out."""
        data = self._data
        costs, slopes = np.array([(row.cost, row.cost_slope) for row in data.generators]).T
        at = [self.buses.index(row.bus) for row in data.generators]
        for offer, markups in enumerate(self.markups):
            if spent():
                return
            intercepts = self._intercepts.copy()
            intercepts[:, : len(at)] += np.abs(costs) * (self._owns @ markups)
            cleared = self._clearing.clear(intercepts, self._loads)
            if not cleared.feasible.all():
                raise InstanceError(
                    f"demands: the {'real-time' if cleared.feasible[0] else 'day-ahead'} market cannot "
                    "always clear. Add capacity, or set market.price_cap and market.price_floor."
                )
            output, price = cleared.quantity[:, : len(at)], cleared.price[:, at]
            ahead = dict(zip(self.buses, cleared.price[0], strict=True))
            revenue = price[0] * output[0] + price[1:] * (output[1:] - output[0])
            profit = (revenue - costs * output[1:] - slopes * output[1:] ** 2 / 2) @ self._owns
            self.profits[offer] = profit + [hedge_income(data, name, ahead) for name in data.players()]
            self.prices[offer], self.outputs[offer] = cleared.price[0], output[0] @ self._owns
            self.spreads[offer] = [ahead[path.end] - ahead[path.start] for path in data.paths]
            if not (np.isfinite(self.profits[offer]).all() and np.isfinite(self.spreads[offer]).all()):
                raise InstanceError("A generator's or a path's bus has no price. Set market.price_cap.")

    def expected(self, holdings: Any) -> Any:
        """Mean profit by joint offer and supplier. `holdings` is by supplier and path."""
        return self.profits.mean(axis=1) + self.spreads @ holdings.T

    def game(self, holdings: Any) -> StochasticGame:
        """Days are independent, so the game has one state."""
        income, draws = self.spreads @ holdings.T, self.profits.shape[1]
        return StochasticGame(
            self.actions,
            0,
            lambda _, cell, chance: (self.profits[cell, int(chance * draws)] + income[cell], 0),
        )
