"""The bidding game: each player chooses intercepts, and foresees the operator's clearing of all bids.

nodal        A bidder trades at its bus's price.
pay-as-bid   A bidder is paid, or pays, the area under its own declared curve.
competitive  The operator clears the true curves, at nodal prices.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

import epec
from epec.instance import Figures, Point
from epec_markets import tolerances
from epec_markets.algebra import add_rows, add_variables
from epec_markets.bidding.schema import Bidder, BiddingMarket
from epec_markets.bidding.settlement import settle_bids
from epec_markets.clearing import Clearing, record_flows
from epec_markets.comparison import market_figures
from epec_markets.diagnosis import has_endless_trade, pivotal_firms, why_not_cleared
from epec_markets.hedges import hedge_income
from epec_markets.market_game import MarketGame, Settled
from epec_markets.network.model import Flows
from epec_markets.settlement import Outcome


class Bidding(MarketGame):
    """The game of one instance, at truthful bids."""

    data: BiddingMarket

    def __init__(self, data: BiddingMarket) -> None:
        self.data = data
        model = pyo.ConcreteModel()
        self.game = epec.Game(model)
        bidders = [] if data.market.design == "competitive" else data.bidders()
        self.bid = add_variables(model, "bid", {one.name: (one.low, one.high) for one in bidders})
        for one in bidders:
            self.bid[one.name].set_value(min(max(one.truthful, one.low), one.high))
        self.strategies = self.bid
        self.flows = Flows(model, data.network(), set(data.occupied()))
        self.clearing = Clearing(
            self.game,
            "operator",
            model,
            data,
            self.flows.exports,
            {},
            self.flows.variables,
            self.flows.constraints,
            offers={one.name: (self.bid[one.name], one.bid_slope) for one in bidders if one.sign > 0},
            bids={one.name: (self.bid[one.name], one.bid_slope) for one in bidders if one.sign < 0},
        )
        if bidders:
            self._add_players(model, bidders)

    def _add_players(self, model: Any, bidders: list[Bidder]) -> None:
        steps = self.data.steps()
        rows = {
            after.name: (rise, [(1.0, self.bid[after.name]), (-1.0, self.bid[before.name])], math.inf)
            for before, after, rise in steps
        }
        rising = add_rows(model, "rising_offer", rows)
        players = defaultdict(list)
        for one in bidders:
            players[one.owner].append(one)
        for owner, own in players.items():
            self.game.add_leader(
                owner,
                variables=[self.bid[one.name] for one in own],
                constraints=[rising[one.name] for one in own if one.name in rows],
                maximize=sum(map(self._profit, own), hedge_income(self.data, owner, self.clearing.prices)),
            )

    def _quantity(self, one: Bidder) -> Any:
        return (self.clearing.dispatch if one.sign > 0 else self.clearing.demand)[one.name]

    def _idle_players(self) -> set[str]:
        """Those who trade nothing."""
        bidders = self.data.bidders()
        trading = {one.owner for one in bidders if abs(self._quantity(one).value) > tolerances.CANCELLATION}
        return {one.owner for one in bidders} - trading

    def _profit(self, one: Bidder) -> Any:
        quantity, price = self._quantity(one), self.clearing.prices[one.bus]
        return one.profit(one.payment(self.data.market.design, self.bid[one.name], price, quantity), quantity)

    def check(self, point: Point, options: epec.Options) -> epec.Result:
        if not self.bid:
            raise epec.OptionError(
                "Nobody bids here, so there is no point to check. Use solve, or give some rows an owner and "
                "set market.design to nodal or pay-as-bid."
            )
        for name, value in point.values("bid", "bidders", self.bid, needed=self.bid).items():
            self.bid[name].set_value(value, skip_validation=True)
        return epec.check(self.game, **dict(options))

    def _settled(self) -> Settled:
        outcome = Outcome()
        self.clearing.record(outcome)
        record_flows(self.flows, self.clearing.follower, outcome)
        return settle_bids(self.data, outcome, {name: bid.value for name, bid in self.bid.items()})

    @staticmethod
    def drawings(result: epec.Result, data: Any) -> Iterable[Any]:
        from epec_markets.drawings import market_drawings

        return market_drawings(result, data)

    @staticmethod
    def figures(result: epec.Result, benchmark: epec.Result | None) -> Figures:
        if not result.tables:
            return {}
        bidders = result.tables["bidders"]
        bids = dict(zip(bidders["name"], bidders["bid"], strict=True))
        return {**market_figures(result, benchmark), "bids": bids}

    def _advice(self, result: epec.Result) -> list[str]:
        if result.status == epec.Status.INFEASIBLE:
            return [why_not_cleared(self.data)]
        pivotal = self._unbounded(result)
        sellers = {one.owner for one in self.data.bidders() if one.sign > 0 and one.high == math.inf}
        named = [name for name in pivotal if name in sellers]
        if named and self.data.market.price_cap is None and not has_endless_trade(self.data):
            return [f"{pivotal_firms(named)} Or limit the bids with market.bid_max."]
        if pivotal or result.status == epec.Status.UNBOUNDED:
            return [
                "Some price or trade has no limit. Set market.bid_max or market.price_cap, and give flat "
                "demand curves a max and generators a finite capacity."
            ]
        if result.status == epec.Status.NASH and len(self._idle_players()) == len(result.leaders):
            return ["No bidder trades at this equilibrium. There may be others, with trade."]
        return []
