"""The auction.

    max  Σ price × bought - Σ price × sold
    s.t. Σ use × (existing + bought - sold) ≤ limit    for each limit of the feasibility test

A path's price is Σ shadow price × use. With outages there are about 2 × lines² limits and few bind, so a
limit enters the program only once an answer has broken it.
"""

import math
from itertools import product
from typing import Any

import numpy as np

import epec
from epec.instance import Budget, Figures
from epec_markets import tolerances
from epec_markets.feasibility import Feasibility, Limit
from epec_markets.ftr_auction.program import AuctionProgram, scalings
from epec_markets.ftr_auction.schema import AuctionMarket
from epec_markets.ftr_auction.tables import Awards, tabulate
from epec_markets.instruments import Path
from epec_markets.problem import NetworkProblem

_REASONS = {
    epec.Stopped.TIME_LIMIT: "Time ran out before the awards met every limit.",
    epec.Stopped.INTERRUPTED: "The auction was interrupted before the awards met every limit.",
    epec.Stopped.FAILED: "HiGHS gave no awards that could be confirmed as feasible and optimal.",
}


class Auction(NetworkProblem):
    """The auction of one instance."""

    def __init__(self, data: AuctionMarket) -> None:
        self.data = data
        network = data.network()
        self._quotes = [*data.bids, *data.offers]
        self._signs = np.array([1.0] * len(data.bids) + [-1.0] * len(data.offers))
        self._values = self._signs * [quote.price for quote in self._quotes]
        self._asked = np.array([quote.quantity for quote in self._quotes])
        # A bus's price is that of an obligation to it from the first bus of its island.
        self._to_buses = [
            Path.model_construct(name=bus, start=island[0], end=bus)
            for island in network.islands()
            for bus in island
        ]
        paths = [*self._quotes, *data.rights, *data.paths, *self._to_buses]
        self._test = Feasibility(network, data.outages(), paths)
        self._existing = np.zeros(len(paths))
        first = len(self._quotes)
        self._existing[first : first + len(data.rights)] = [right.quantity for right in data.rights]
        self._awards = np.zeros(len(self._quotes))
        self._shadow_prices: dict[Limit, float] = {}

    def solve(self, options: epec.Options) -> epec.Result:
        with Budget(options, has_certificate=False) as budget:
            stopped = self._clear_in_some_units(budget)
        if stopped != epec.Stopped.CONVERGED:
            return budget.result(epec.Status.UNKNOWN, _REASONS[stopped], stopped, "simplex")
        summary, tables = tabulate(self.data, self._test, self._priced_awards())
        found = {"summary": summary, "tables": tables, "warnings": tuple(self._remarks())}
        return budget.result(epec.Status.OPTIMAL, None, stopped, "simplex", **found)

    def _clear_in_some_units(self, budget: Budget) -> epec.Stopped:
        powers = scalings(np.append(self._asked, self._test.capacity))
        for power, money in product(powers, scalings(self._values)):
            stopped = self._clear(AuctionProgram(self._values, self._asked, power, money), budget)
            if stopped == epec.Stopped.CONVERGED and not self._is_optimal(budget.options.tolerance):
                stopped = epec.Stopped.FAILED
            if stopped != epec.Stopped.FAILED:
                break
        return stopped

    def _clear(self, program: AuctionProgram, budget: Budget) -> epec.Stopped:
        """Solve, and add the limits that the awards exceed, until no new one is found."""
        limits: list[Limit] = []
        while True:
            if budget.spent():
                return budget.stopped or epec.Stopped.TIME_LIMIT
            stopped = program.solve(None if math.isinf(budget.remaining) else budget.remaining)
            self._awards = program.awards
            budget.count("simplex")
            if stopped != epec.Stopped.CONVERGED:
                return stopped
            self._shadow_prices = dict(zip(limits, program.shadow_prices.tolist(), strict=True))
            # Beside large counterflows, an excess that the test would forgive can be most of a limit.
            broken = self._test.overloaded(self._quantities(), tolerances.CANCELLATION)
            if not (new := [limit for limit in broken if limit not in self._shadow_prices]):
                return stopped
            uses = np.array([self._test.use(limit) for limit in new])
            capacities = [self._test.capacity[limit.reverse, limit.corridor] for limit in new]
            spare = np.maximum(capacities - uses @ self._existing, 0.0)  # negative by rounding only
            program.restrict(self._signs * uses[:, : len(self._quotes)], spare)
            limits += new

    def _is_optimal(self, tolerance: float) -> bool:
        """The optimality conditions, on the instance's own numbers. Together they leave no duality gap.

        Every limit holds, and those with a shadow price are reached. A quote that is better than its path's
        price is filled, and one that is worse gets nothing.
        """
        quantities, count = self._quantities(), len(self._quotes)
        priced = {limit: price for limit, price in self._shadow_prices.items() if price}
        if self._test.overloaded(quantities) or not priced.keys() <= set(self._test.binding(quantities)):
            return False
        charges = np.array([price * self._test.use(limit)[:count] for limit, price in priced.items()])
        surplus = self._values - self._signs * charges.sum(axis=0)
        slight = min(tolerance, tolerances.REDUCED_COST) * (
            np.abs(self._values) + np.abs(charges).sum(axis=0)
        )
        content = (surplus <= slight) | (self._awards == self._asked)
        content &= (surplus >= -slight) | (self._awards == 0)
        return bool(content.all() and np.isfinite(self._awards).all())

    def _priced_awards(self) -> Awards:
        prices = np.zeros(len(self._existing))
        for limit, shadow_price in self._shadow_prices.items():
            prices += shadow_price * self._test.use(limit)
        quoted, _, asked, at_buses = np.split(
            prices, np.cumsum([len(self._quotes), len(self.data.rights), len(self.data.paths)])
        )
        return Awards(
            awards=self._awards,
            quote_prices=quoted,
            path_prices=asked,
            bus_prices={path.end: price for path, price in zip(self._to_buses, at_buses, strict=True)},
            loads=self._test.loads(self._quantities()),
            shadow_prices=self._shadow_prices,
        )

    @staticmethod
    def figures(result: epec.Result, benchmark: epec.Result | None) -> Figures:
        figures = {"summary": result.summary} if result.tables else {}
        for title, table, column in (
            ("bought", "bids", "award"),
            ("sold", "offers", "award"),
            ("prices", "paths", "price"),
        ):
            if (rows := result.tables.get(table)) is not None:
                labels = rows["from"] + " to " + rows["to"] + ", " + rows["kind"]
                figures[title] = dict(zip(rows.get("name", labels), rows[column], strict=True))
        return figures

    def _quantities(self) -> Any:
        quantities = self._existing.copy()
        quantities[: len(self._quotes)] = self._signs * self._awards
        return quantities

    def _remarks(self) -> list[str]:
        """Partly filled quotes fix the prices, unless the full limits have more freedom than they remove."""
        uses = np.array([self._test.use(limit) for limit in self._test.binding(self._quantities())])
        if not uses.size:
            return []
        room = np.minimum(self._awards, self._asked - self._awards)
        marginal = np.flatnonzero(room > tolerances.AWARD * self._awards)
        if _rank(uses[:, marginal]) == _rank(uses):
            return []
        return ["A limit is reached with no partly filled quote to price it, so other prices may also clear."]


def _rank(matrix: Any) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=tolerances.SENSITIVITY)) if matrix.size else 0
