"""The Cournot game: each firm maximises Σ (price at the bus × output - cost) over its generators,
plus the income from its rights and contracts.

integrated   Firms foresee the operator's whole clearing.
separated    Firms take the operator's exports as given, and foresee only the clearing at their own buses.
competitive  The operator dispatches every generator at cost.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo

import epec
from epec.instance import Figures, Point
from epec_markets.algebra import add_rows, add_variables
from epec_markets.clearing import Clearing, record_flows
from epec_markets.comparison import market_figures
from epec_markets.cournot.schema import CournotMarket
from epec_markets.diagnosis import has_endless_trade, pivotal_firms, why_not_cleared
from epec_markets.hedges import hedge_income
from epec_markets.market_game import MarketGame, Settled
from epec_markets.network.model import Flows
from epec_markets.rows import Generator
from epec_markets.settlement import Outcome, settle


class Cournot(MarketGame):
    """The game of one instance."""

    data: CournotMarket

    def __init__(self, data: CournotMarket) -> None:
        self.data = data
        model = pyo.ConcreteModel()
        self.game = epec.Game(model)
        strategic = [row for row in data.generators if row.owner and data.market.design != "competitive"]
        self.output = add_variables(model, "output", {row.name: (row.min, row.capacity) for row in strategic})
        self.strategies = self.output
        self.flows = Flows(model, data.network(), set(data.occupied()))
        self.export: dict[str, Any] = {}
        if strategic and data.market.design == "separated":
            self.clearings = self._separated(model, [row.bus for row in strategic])
        else:
            flows = self.flows
            self.clearings = [
                Clearing(
                    self.game,
                    "operator",
                    model,
                    data,
                    flows.exports,
                    self.output,
                    flows.variables,
                    flows.constraints,
                )
            ]
        # A local price replaces the operator's, so hedges settle at the prices that results report.
        prices = {bus: price for clearing in self.clearings for bus, price in clearing.prices.items()}
        self._add_firms(strategic, prices)

    def _separated(self, model: Any, buses: list[str]) -> list[Clearing]:
        """The operator's clearing, and the local one at the buses where firms produce."""
        flows = self.flows
        self.export = add_variables(model, "export", dict.fromkeys(buses, (-math.inf, math.inf)))
        rows = {bus: (0.0, [*flows.exports[bus], (-1.0, export)], 0.0) for bus, export in self.export.items()}
        scheduled = {bus: [(1.0, export)] for bus, export in self.export.items()}
        operator = Clearing(
            self.game,
            "operator",
            model,
            self.data,
            flows.exports | scheduled,
            self.output,
            variables=[*flows.variables, *self.export.values()],
            constraints=[*flows.constraints, add_rows(model, "schedule", rows)],
            anticipated=False,
        )
        model.local = pyo.Block()
        return [operator, Clearing(self.game, "local", model.local, self.data, scheduled, self.output)]

    def _add_firms(self, strategic: list[Generator], prices: dict[str, Any]) -> None:
        firms = defaultdict(list)
        for row in strategic:
            firms[str(row.owner)].append((row, self.output[row.name]))
        for owner, plants in firms.items():
            terms = [prices[row.bus] * output for row, output in plants]
            terms += [-row.cost * output for row, output in plants if row.cost]
            terms += [(-row.cost_slope / 2 * output) * output for row, output in plants if row.cost_slope]
            terms.append(hedge_income(self.data, owner, prices))
            self.game.add_leader(owner, variables=[output for _, output in plants], maximize=sum(terms))

    def check(self, point: Point, options: epec.Options) -> epec.Result:
        dispatch = {name: v for clearing in self.clearings for name, v in clearing.dispatch.items()}
        chosen = self.output or dispatch
        variables = dispatch | self.output
        for name, value in point.values("output", "generators", variables, needed=chosen).items():
            # What price takers did in a result follows from the firms' outputs, and is found afresh.
            if name in chosen or not point.is_result:
                variables[name].set_value(value, skip_validation=True)
        # The operator may have several optimal schedules, and the verdict depends on which was chosen.
        for bus, value in point.column("buses", "bus", "export").items():
            if bus in self.export:
                self.export[bus].set_value(value)
        return epec.check(self.game, **dict(options))

    def _settled(self) -> Settled:
        outcome = Outcome()
        for clearing in self.clearings:  # local prices and quantities replace the operator's
            clearing.record(outcome)
        record_flows(self.flows, self.clearings[0].follower, outcome)
        return settle(self.data, outcome)

    @staticmethod
    def drawings(result: epec.Result, data: Any) -> Iterable[Any]:
        from epec_markets.drawings import market_drawings

        return market_drawings(result, data)

    @staticmethod
    def figures(result: epec.Result, benchmark: epec.Result | None) -> Figures:
        return market_figures(result, benchmark)

    def _advice(self, result: epec.Result) -> list[str]:
        capped = self.data.market.price_cap is not None
        pivotal = self._unbounded(result)
        if pivotal and not capped and not has_endless_trade(self.data):
            return [pivotal_firms(pivotal)]
        if pivotal or result.status == epec.Status.UNBOUNDED:
            return [
                "Some trade has no limit. Give flat demand curves a max, and generators a finite capacity."
            ]
        if result.status == epec.Status.INFEASIBLE:
            return [why_not_cleared(self.data)]
        return []
