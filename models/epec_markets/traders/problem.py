"""The game of traders and generators. Each player maximises

Σ (price × output - cost) over its generators + Σ (1 - factor) × spread × award over its bids,

plus the income from its existing rights and contracts.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

import epec
from epec.instance import Figures, Point, Problem
from epec_markets import tolerances
from epec_markets.algebra import add_variables
from epec_markets.comparison import market_figures
from epec_markets.hedges import hedge_income
from epec_markets.naming import with_plain_names
from epec_markets.traders.auction import Auction
from epec_markets.traders.loading import share_that_fits
from epec_markets.traders.points import read_values
from epec_markets.traders.schema import TradersMarket
from epec_markets.traders.settlement import settle_awards

_SCOPE = {
    "P": "With unequal bid factors the auction can have several solutions. The verdict is about its "
    "optimality conditions at given spreads (reading P), and a player who deviates picks among their "
    "solutions.",
    "D": "Under reading D the auction is not concave for unequal bid factors. The verdict is about its KKT "
    "conditions only: the awards, here and in any deviation, may not be optimal for the operator.",
}


class Traders(Problem):
    """The game of one instance."""

    def __init__(self, data: TradersMarket) -> None:
        self.data = data = data.as_played()
        model = pyo.ConcreteModel()
        self.game = epec.Game(model)
        self.output = add_variables(model, "output", {r.name: (r.min, r.capacity) for r in data.generators})
        ranges = {r.name: (r.min_factor, r.max_factor) for r in data.bids if r.min_factor < r.max_factor}
        self.factor = add_variables(model, "factor", ranges)
        self.factors = {row.name: self.factor.get(row.name, row.min_factor) for row in data.bids}
        self.auction = Auction(self.game, data, self.output, self.factors)
        for owner in data.players():
            variables = [self.output[row.name] for row in data.generators if row.owner == owner]
            variables += [self.factor[r.name] for r in data.bids if r.owner == owner and r.name in ranges]
            if variables:
                self.game.add_leader(owner, variables, maximize=self._profit(owner))

    def _profit(self, owner: str) -> Any:
        data, auction = self.data, self.auction
        plants = [(row, self.output[row.name]) for row in data.generators if row.owner == owner]
        profit = hedge_income(data, owner, auction.prices) - sum(row.total_cost(x) for row, x in plants)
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

    def solve(self, options: epec.Options) -> epec.Result:
        # Rivals tend to bid each other up, and a sole player has nobody to outbid.
        for factor in self.factor.values():
            factor.set_value(factor.ub if len(self.game.leaders) > 1 else factor.lb)
        return epec.solve(self.game, **dict(options))

    def check(self, point: Point, options: epec.Options) -> epec.Result:
        values = read_values(point, self.data)
        awards, remarks = self._within_limits(values["award"])
        given = (self.output, values["output"]), (self.factor, values["factor"]), (self.auction.award, awards)
        for variables, numbers in given:
            for name in variables.keys() & numbers.keys():
                variables[name].set_value(numbers[name], skip_validation=True)
        result = epec.check(self.game, **dict(options))
        return replace(result, warnings=(*result.warnings, *remarks))

    def _within_limits(self, awards: dict[str, float]) -> tuple[dict[str, float], list[str]]:
        """Awards that were rounded for print may overload a full line by a hair."""
        data = self.data
        if not awards:
            return awards, []
        share = share_that_fits(data.network(), data.rights, data.bids, [awards[r.name] for r in data.bids])
        if not 0 < 1 - share <= tolerances.PRINTED:
            return awards, []
        remark = (
            f"The awards overload a line slightly, as rounded figures can. They were cut by {1 - share:.4%} "
            "to fit, and the verdict is about that point."
        )
        return {name: share * award for name, award in awards.items()}, [remark]

    def describe(self, result: epec.Result) -> epec.Result:
        if not self.auction.has_equal_factors:
            result = replace(result, warnings=(*result.warnings, _SCOPE[self.data.market.reading]))
        if not result.has_point:
            return result
        factors = {name: pyo.value(factor) for name, factor in self.factors.items()}
        awards = {name: award.value for name, award in self.auction.award.items()}
        summary, tables = settle_awards(self.data, self.auction.outcome(), factors, awards)
        return replace(with_plain_names(result, self.output, self.factor), summary=summary, tables=tables)

    @staticmethod
    def drawings(result: epec.Result, data: Any) -> Iterable[Any]:
        from epec_markets.drawings import market_drawings

        return market_drawings(result, data)

    @staticmethod
    def figures(result: epec.Result, benchmark: epec.Result | None) -> Figures:
        return {name: column for name, column in market_figures(result, None).items() if column}
