"""The bidding game: each player chooses intercepts, and foresees the operator's clearing of all bids.

nodal        A bidder trades at its bus's price.
pay-as-bid   A bidder is paid, or pays, the area under its own declared curve.
competitive  The operator clears the true curves, at nodal prices.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import epec
from epec.instance import Figures, Point, Tables
from epec_markets import tolerances
from epec_markets.algebra import add_rows, add_variables
from epec_markets.bidding.schema import BiddingMarket, CurveBid
from epec_markets.clearing.diagnosis import has_endless_trade, pivotal_firms, why_not_cleared
from epec_markets.clearing.model import add_operator, build_clearing
from epec_markets.clearing.pool import Pool
from epec_markets.problem import MarketGame, game_tables
from epec_markets.settlement.figures import column, market_figures
from epec_markets.settlement.payments import hedge_income, settle

_COLUMNS = ["name", "bus", "owner", "side", "truthful", "bid", "quantity", "payment", "profit"]


class Bidding(MarketGame):
    """The game of one instance. A search starts from truthful bids."""

    def __init__(self, data: BiddingMarket) -> None:
        self.data, self.pool, model = data, Pool(data), pyo.ConcreteModel()
        self.game = epec.Game(model)
        self._bids = bids = {} if data.market.design == "competitive" else data.curve_bids()
        self.bid = add_variables(model, "bid", {one.name: (one.low, one.high) for one in bids.values()})
        for one in bids.values():
            self.bid[one.name].set_value(min(max(one.bidder.intercept, one.low), one.high))
        declared = {k: (self.bid[one.name], one.slope) for k, one in bids.items()}
        self.clearing = build_clearing(model, self.pool, declared=declared)
        self.operator = add_operator(self.game, "operator", self.clearing)
        if bids:
            self._add_players(model, self.clearing.prices(self.operator))

    def _add_players(self, model: Any, prices: dict[str, Any]) -> None:
        rows = {
            after.name: (rise, [(1.0, self.bid[after.name]), (-1.0, self.bid[before.name])], math.inf)
            for before, after, rise in self.data.steps()
        }
        rising = add_rows(model, "rising_offer", rows)
        players: dict[str, dict[str, Any]] = defaultdict(dict)  # the profit on each of a player's bids
        for k, one in self._bids.items():
            players[str(one.bidder.owner)][one.name] = self._profit(one, self.clearing.dispatched[k], prices)
        for owner, profits in players.items():
            self.game.add_leader(
                owner,
                variables=[self.bid[name] for name in profits],
                constraints=[rising[name] for name in profits if name in rows],
                maximize=sum(profits.values(), hedge_income(self.data, owner, prices)),
            )

    def _profit(self, one: CurveBid, quantity: Any, prices: dict[str, Any]) -> Any:
        """Payment less true cost, or true benefit less payment."""
        bidder = one.bidder

        def area(intercept: Any, slope: float) -> Any:
            level = intercept * quantity
            return level + (bidder.sign * slope / 2 * quantity) * quantity if slope else level

        is_paid_as_bid = self.data.market.design == "pay-as-bid"
        payment = area(self.bid[one.name], one.slope) if is_paid_as_bid else prices[bidder.bus] * quantity
        return bidder.sign * (payment - area(bidder.intercept, bidder.slope))

    def load_point(self, point: Point) -> Iterable[str]:
        if not self.bid:
            raise epec.OptionError(
                "Nobody bids here, so there is no point to check. Use solve, or give some rows an owner and "
                "set market.design to nodal or pay-as-bid."
            )
        for name, value in point.values("bid", "bidders", self.bid, needed=self.bid).items():
            self.bid[name].set_value(value, skip_validation=True)
        return ()

    def tabulate(self, solution: epec.Solution) -> Tables:
        pool, cleared = self.pool, self.clearing.read(solution.value, self.operator)
        bids, slopes, as_bid = pool.intercept.copy(), pool.slope.copy(), np.zeros(len(pool.sign), dtype=bool)
        for k, one in self._bids.items():
            bids[k], slopes[k] = solution.value(self.bid[one.name]), one.slope
            as_bid[k] = self.data.market.design == "pay-as-bid"
        settled = settle(pool, cleared, as_bid, bids, slopes)
        numbers = np.column_stack(
            [
                pool.intercept,
                bids,
                cleared.quantity,
                pool.sign * settled.receipts,
                settled.surplus - pool.fixed_cost,
            ]
        )
        rows = [
            (p.name, p.bus, p.owner, p.side, *numbers[k]) for k, p in enumerate(pool.participants) if p.owner
        ]
        return game_tables(settled, with_margin=True, bidders=pd.DataFrame(rows, columns=_COLUMNS))

    @staticmethod
    def figures(result: epec.Result, benchmark: epec.Result | None) -> Figures:
        if not result.tables:
            return {}
        return {**market_figures(result, benchmark), "bids": column(result, "bidders", "name", "bid")}

    def advice(
        self, status: epec.Status, leaders: Mapping[str, epec.LeaderResult], tables: Tables
    ) -> Iterable[str]:
        pivotal = self._unbounded(status, leaders)
        sellers = {b.bidder.owner for b in self._bids.values() if b.bidder.sign > 0 and b.high == math.inf}
        named = [name for name in pivotal if name in sellers]
        if status == epec.Status.INFEASIBLE:
            yield why_not_cleared(self.data)
        elif named and self.data.market.price_cap is None and not has_endless_trade(self.data):
            yield f"{pivotal_firms(named)} Or limit the bids with market.bid_max."
        elif pivotal or status == epec.Status.UNBOUNDED:
            yield (
                "Some price or trade has no limit. Set market.bid_max or market.price_cap, and give flat "
                "demand curves a max and generators a finite capacity."
            )
        elif (
            status == epec.Status.NASH
            and (tables.tables["bidders"]["quantity"].abs() <= tolerances.CANCELLATION).all()
        ):
            yield "No bidder trades at this equilibrium. There may be others, with trade."
