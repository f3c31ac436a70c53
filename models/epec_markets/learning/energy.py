"""The lower tier: suppliers offer energy day after day, holding given rights.

The day-ahead market clears on expected demand, and the real-time market on drawn demand with the same offers.
Dispatch does not depend on rights, so each joint offer is cleared once for each draw, and all holdings share
the outcome.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from epec import InstanceError
from epec.finite.learning import StochasticGame
from epec_markets.clearing.pool import BatchPool, Pool
from epec_markets.learning.schema import LearningMarket
from epec_markets.settlement.payments import Settlement, settle_twice


class Energy:
    """Arrays have a row for each joint offer. Prices, spreads and outputs are day-ahead."""

    def __init__(self, data: LearningMarket, seed: int) -> None:
        self._data, players, self.pool = data, data.players(), Pool(data)
        self._clearing = BatchPool(self.pool)
        self.actions = (len(data.markups()),) * len(players)
        self.markups = np.array(list(product(data.markups(), repeat=len(players))))
        self._owns = np.column_stack([self.pool.owned_by(name) for name in players]).astype(float)
        # By draw and demand. Row 0 is the day-ahead market.
        self.noise = np.random.default_rng(seed).normal(size=(data.learning.draws + 1, len(data.demands)))
        self.noise *= np.sqrt([row.variance for row in data.demands])
        self.noise[0] = 0.0

        offers = len(self.markups)
        self.spreads, self.outputs = np.zeros((offers, len(data.paths))), np.zeros((offers, len(players)))
        self.profits = np.zeros((offers, data.learning.draws, len(players)))  # before auctioned rights

    def settle(self, offer: int) -> Settlement:
        """One joint offer, with receipts and costs by draw. Noise shifts demand at every price."""
        pool, shifts = self.pool, np.zeros((len(self.noise), len(self.pool.participants)))
        for k in np.flatnonzero(pool.of_kind("demand", "load")):
            shifts[:, k] = self.noise[:, pool.participants[k].place[1]]
        bids = (
            pool.intercept + pool.slope * shifts + np.abs(pool.intercept) * (self._owns @ self.markups[offer])
        )
        cleared = self._clearing.clear(bids, (pool.low + shifts)[:, pool.of_kind("load")])
        if not cleared.feasible.all():
            raise InstanceError(
                f"demands: the {'real-time' if cleared.feasible[0] else 'day-ahead'} market cannot "
                "always clear. Add capacity, or set market.price_cap and market.price_floor."
            )
        return settle_twice(pool, cleared[0], cleared[1:])

    def clear(self, spent: Callable[[], bool]) -> None:
        """Fill the arrays, unless time runs out."""
        data, sells = self._data, self.pool.of_kind("generator")
        for offer in range(len(self.markups)):
            if spent():
                return
            settled = self.settle(offer)
            prices, hedges = settled.prices, [settled.hedge_income(name) for name in data.players()]
            self.profits[offer] = settled.surplus[:, sells] @ self._owns[sells] + hedges
            self.outputs[offer] = settled.cleared.quantity @ self._owns
            self.spreads[offer] = [prices[path.end] - prices[path.start] for path in data.paths]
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
