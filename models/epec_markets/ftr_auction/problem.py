"""The auction.

    max  Σ price × bought - Σ price × sold
    s.t. Σ use × (existing + bought - sold) ≤ limit    for each limit of the feasibility test

A path's price is Σ shadow price × use. With outages there are about 2 × lines² limits and few bind, so a
limit enters the program only once an answer has broken it.
"""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

import epec
from epec.instance import Figures, Problem
from epec_markets import tolerances
from epec_markets.ftr_auction.feasibility import Feasibility, Limit
from epec_markets.ftr_auction.program import Program, typical
from epec_markets.ftr_auction.schema import AuctionMarket
from epec_markets.ftr_auction.tables import Cleared, tabulate
from epec_markets.instruments import Path

_REASONS = {
    epec.Stopped.TIME_LIMIT: "Time ran out before the awards met every limit.",
    epec.Stopped.FAILED: "HiGHS gave no awards that could be confirmed as feasible and optimal.",
}


class Auction(Problem):
    """The auction of one instance."""

    def __init__(self, data: AuctionMarket) -> None:
        self.data = data
        network = data.network()
        self._quotes = [*data.bids, *data.offers]
        self._signs = np.array([1.0] * len(data.bids) + [-1.0] * len(data.offers))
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
        started, count = perf_counter(), len(self._quotes)
        quantities = np.array([quote.quantity for quote in self._quotes])
        program = Program(
            self._signs * [quote.price for quote in self._quotes],
            quantities,
            power=min(typical(quantities), typical(np.append(self._test.capacity, typical(quantities)))),
        )
        limits: list[Limit] = []
        rounds = 0
        while True:
            left = None if options.time_limit is None else options.time_limit - (perf_counter() - started)
            in_time = left is None or left > 0
            stopped = program.solve(left, options.tolerance) if in_time else epec.Stopped.TIME_LIMIT
            self._awards, rounds = program.awards, rounds + 1
            if stopped != epec.Stopped.CONVERGED:
                break
            self._shadow_prices = dict(zip(limits, program.shadow_prices.tolist(), strict=True))
            broken = self._test.overloaded(self._quantities())
            if not (new := [limit for limit in broken if limit not in self._shadow_prices]):
                stopped = epec.Stopped.FAILED if broken else stopped
                break
            uses = np.array([self._test.use(limit) for limit in new])
            spare = [
                self._test.capacity[limit.reverse, limit.corridor] for limit in new
            ] - uses @ self._existing
            program.restrict(
                self._signs * uses[:, :count], np.maximum(spare, 0.0)
            )  # negative by rounding only
            limits += new
        return epec.Result(
            status=epec.Status.UNKNOWN if stopped in _REASONS else epec.Status.OPTIMAL,
            reason=_REASONS.get(stopped),
            stopped=stopped,
            method="simplex",
            seconds=perf_counter() - started,
            tolerance=options.tolerance,
            iterations=rounds,
        )

    def describe(self, result: epec.Result) -> epec.Result:
        if not result.has_point:
            return result
        prices = np.zeros(len(self._existing))
        for limit, shadow_price in self._shadow_prices.items():
            prices += shadow_price * self._test.use(limit)
        quoted, _, asked, at_buses = np.split(
            prices, np.cumsum([len(self._quotes), len(self.data.rights), len(self.data.paths)])
        )
        cleared = Cleared(
            awards=self._awards,
            quote_prices=quoted,
            path_prices=asked,
            bus_prices={path.end: price for path, price in zip(self._to_buses, at_buses, strict=True)},
            loads=self._test.loads(self._quantities()),
            shadow_prices=self._shadow_prices,
        )
        summary, tables = tabulate(self.data, self._test, cleared)
        return replace(result, summary=summary, tables=tables, warnings=(*result.warnings, *self._remarks()))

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
        room = np.minimum(self._awards, [quote.quantity for quote in self._quotes] - self._awards)
        marginal = np.flatnonzero(room > tolerances.AWARD * self._awards.max())
        if _rank(uses[:, marginal]) == _rank(uses):
            return []
        return ["A limit is reached with no partly filled quote to price it, so other prices may also clear."]


def _rank(matrix: Any) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=tolerances.SENSITIVITY)) if matrix.size else 0
