"""The game of traders and generators. Each player maximises

Σ (price × output - cost) over its generators + Σ (1 - factor) × spread × award over its bids,

plus the income from its existing rights and contracts. So

congestion rent = auction revenue + profits on awards + payments to existing rights
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import epec
from epec.instance import Figures, Point, Tables
from epec_markets import tolerances
from epec_markets.algebra import add_variables
from epec_markets.clearing.pool import Pool
from epec_markets.feasibility import Feasibility
from epec_markets.problem import MarketGame
from epec_markets.settlement.figures import market_figures
from epec_markets.settlement.payments import hedge_income, settle
from epec_markets.settlement.tables import angle_remarks, hedge_tables, market_summary, market_tables, ranked
from epec_markets.traders.auction import RightsAuction
from epec_markets.traders.points import read_values
from epec_markets.traders.schema import TradersMarket

_COLUMNS = ["name", "from", "to", "owner", "factor", "award", "spread", "payment", "profit"]
_SCOPE = {
    "P": "With unequal bid factors the auction can have several solutions. The verdict is about its "
    "optimality conditions at given spreads (reading P), and a player who deviates picks among their "
    "solutions.",
    "D": "Under reading D the auction is not concave for unequal bid factors. The verdict is about its KKT "
    "conditions only: the awards, here and in any deviation, may not be optimal for the operator.",
}


class Traders(MarketGame):
    """The game of one instance."""

    def __init__(self, data: TradersMarket) -> None:
        self.data = data = data.as_played()
        self.pool, model = Pool(data), pyo.ConcreteModel()
        self.game = epec.Game(model)
        self.output = add_variables(model, "output", {r.name: (r.min, r.capacity) for r in data.generators})
        ranges = {r.name: (r.min_factor, r.max_factor) for r in data.bids if r.min_factor < r.max_factor}
        self.factor = add_variables(model, "factor", ranges)
        self.factors = {row.name: self.factor.get(row.name, row.min_factor) for row in data.bids}
        self.auction = RightsAuction(self.game, data, self.output, self.factors)
        for owner in data.players():
            variables = [self.output[row.name] for row in data.generators if row.owner == owner]
            variables += [self.factor[r.name] for r in data.bids if r.owner == owner and r.name in ranges]
            if variables:
                self.game.add_leader(owner, variables, maximize=self._profit(owner))

    def _profit(self, owner: str) -> Any:
        data, auction = self.data, self.auction
        plants = [(row, self.output[row.name]) for row in data.generators if row.owner == owner]
        costs = sum(row.cost * x + row.cost_slope * x**2 / 2 for row, x in plants)
        profit = hedge_income(data, owner, auction.prices) - costs
        if data.players() == [owner] and data.market.reading == "P" and not auction.has_equal_factors:
            # A sole player keeps what consumers pay, less the other claims on it. That form is concave.
            sales = sum(auction.prices[bus] * demand for bus, demand in auction.demand.items())
            claims = sum(row.payment(auction.prices) for row in data.rights)
            return profit + sales - claims - auction.revenue_by_duality()
        profit += sum(auction.prices[row.bus] * output for row, output in plants)
        return profit + sum(
            auction.margins[row.name] * auction.award[row.name]
            for row in data.bids
            if row.owner == owner and not row.min_factor == row.max_factor == 1
        )

    def start_values(self) -> Iterable[tuple[Any, float]]:
        """Rivals tend to bid each other up, and a sole player has nobody to outbid."""
        return [(k, k.ub if len(self.game.leaders) > 1 else k.lb) for k in self.factor.values()]

    def load_point(self, point: Point) -> Iterable[str]:
        values, remarks = read_values(point, self.data), []
        # Awards that were rounded for print may overload a full line by a hair.
        if values["award"] and 0 < (cut := self._excess_share(values["award"])) <= tolerances.PRINTED:
            values["award"] = {name: (1 - cut) * award for name, award in values["award"].items()}
            remarks.append(
                f"The awards overload a line slightly, as rounded figures can. They were cut by {cut:.4%} "
                "to fit, and the verdict is about that point."
            )
        for kind, variables in (
            ("output", self.output),
            ("factor", self.factor),
            ("award", self.auction.award),
        ):
            for name in variables.keys() & values[kind].keys():
                variables[name].set_value(values[kind][name], skip_validation=True)
        return remarks

    def _excess_share(self, awards: Mapping[str, float]) -> float:
        """The share of these awards that the network cannot carry beside the existing rights."""
        rights, bids = self.data.rights, self.data.bids
        test = Feasibility(self.data.network(), [], [*rights, *bids])
        held = np.array([row.quantity for row in rights] + [0.0] * len(bids))
        added = np.array([0.0] * len(rights) + [awards[row.name] for row in bids])
        shares = [
            (use @ (held + added) - test.capacity[limit.reverse, limit.corridor]) / abs(use @ added)
            for limit in test.overloaded(held + added)
            if (use := test.use(limit)) @ added
        ]
        return float(max(shares, default=0.0))

    def tabulate(self, solution: epec.Solution) -> Tables:
        data, pool, rows = self.data, self.pool, []
        settled = settle(pool, self.auction.read(solution.value, pool))
        prices = settled.prices
        for bid in data.bids:
            factor, award = (
                solution.value(self.factors[bid.name]),
                solution.value(self.auction.award[bid.name]),
            )
            spread = prices[bid.end] - prices[bid.start]
            money = factor * spread * award, (1 - factor) * spread * award
            rows.append((bid.name, bid.start, bid.end, bid.owner, factor, award, spread, *money))
        bids = pd.DataFrame(rows, columns=_COLUMNS)
        profits = [math.fsum(bids["profit"][bids["owner"] == owner]) for owner in data.players()]
        tables = market_tables(settled, award_profit=profits) | hedge_tables(settled)
        tables["bids"] = ranked(bids, "the largest awards", bids["award"])
        if data.rights:  # they move power, so each earns its own spread and none is prorated
            del tables["rights"]["prorated"]
        totals = {"auction_revenue": math.fsum(bids["payment"]), "award_profit": math.fsum(bids["profit"])}
        return Tables(market_summary(settled) | totals, tables, tuple(angle_remarks(settled)))

    def advice(
        self, status: epec.Status, leaders: Mapping[str, epec.LeaderResult], tables: Tables
    ) -> Iterable[str]:
        return () if self.auction.has_equal_factors else [_SCOPE[self.data.market.reading]]

    @staticmethod
    def figures(result: epec.Result, benchmark: epec.Result | None) -> Figures:
        return {name: column for name, column in market_figures(result, None).items() if column}
