"""The auction's linear program.

    max  Σ price × bought - Σ price × sold
    s.t. Σ use × (existing + bought - sold) ≤ limit    for each limit of the feasibility test

A path's price is Σ shadow price × use. With outages there are about 2 × lines² limits and few bind, so a
limit enters the program only once an answer has broken it.
"""

import math
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
import pyomo.environ as pyo

import epec
from epec.instance import Figures, Problem
from epec_markets import tolerances
from epec_markets.algebra import add_rows, add_variables, linear
from epec_markets.ftr_auction.feasibility import Feasibility, Limit
from epec_markets.ftr_auction.schema import AuctionMarket
from epec_markets.ftr_auction.tables import Cleared, tabulate
from epec_markets.instruments import Path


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
        started = perf_counter()
        limits: list[Limit] = []
        warnings: dict[str, None] = {}
        settings, rounds = dict(options), 0
        while True:
            result, rounds = self._solve_within(limits, settings), rounds + 1
            broken = self._test.overloaded(self._quantities()) if result.has_point else []
            warnings |= dict.fromkeys(result.warnings)
            seconds = perf_counter() - started
            result = replace(result, seconds=seconds, iterations=rounds, warnings=tuple(warnings))
            if not broken:
                return result
            if not (new := [limit for limit in broken if limit not in self._shadow_prices]):
                return _unfinished(result, epec.Stopped.FAILED, "The solver's awards break a limit.")
            if options.time_limit is not None:
                settings["time_limit"] = options.time_limit - seconds
                if settings["time_limit"] <= 0:
                    reason = "Time ran out before the awards met every limit."
                    return _unfinished(result, epec.Stopped.TIME_LIMIT, reason)
            limits += new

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

    def _solve_within(self, limits: list[Limit], settings: dict[str, Any]) -> epec.Result:
        model, count = pyo.ConcreteModel(), len(self._quotes)
        bounds = {str(index): (0.0, quote.quantity) for index, quote in enumerate(self._quotes)}
        awards = list(add_variables(model, "award", bounds).values())
        rows = {}
        for index, limit in enumerate(limits):
            use = self._test.use(limit)
            spare = self._test.capacity[limit.reverse, limit.corridor] - use @ self._existing
            terms = [
                term for term in zip((self._signs * use[:count]).tolist(), awards, strict=True) if term[0]
            ]
            rows[str(index)] = (-math.inf, terms, max(float(spare), 0.0))  # negative only by rounding
        feasible = add_rows(model, "feasible", rows)
        values = (self._signs * [quote.price for quote in self._quotes]).tolist()
        game = epec.Game(model)
        operator = game.add_follower(
            "operator", awards, [feasible], maximize=linear(zip(values, awards, strict=True))
        )
        duals = operator.dual(feasible)
        result = epec.solve(game, **settings)
        if result.has_point:
            self._awards = np.clip([award.value for award in awards], 0.0, [q.quantity for q in self._quotes])
            self._shadow_prices = {limit: pyo.value(duals[str(i)]) for i, limit in enumerate(limits)}
        return result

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


def _unfinished(result: epec.Result, stopped: epec.Stopped, reason: str) -> epec.Result:
    return replace(result, status=epec.Status.UNKNOWN, stopped=stopped, reason=reason)
