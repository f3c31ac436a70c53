"""The Cournot game: each firm maximises Σ (price at the bus × output - cost) over its generators,
plus the income from its rights and contracts.

integrated   Firms foresee the operator's whole clearing.
separated    Firms take the operator's exports as given, and foresee only the clearing at their own buses.
competitive  The operator dispatches every generator at cost.

The separated design has two followers. The operator moves at the same time as the firms, and schedules the
exports. The bus markets follow the firms: at each bus with a firm's generator they clear, in variables of
their own, the demand and the price takers that are there.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

import epec
from epec.instance import Point, Tables
from epec_markets.algebra import FREE, add_rows, add_variables
from epec_markets.clearing.diagnosis import has_endless_trade, pivotal_firms, why_not_cleared
from epec_markets.clearing.model import Quantities, add_network, add_operator, build_clearing
from epec_markets.clearing.pool import Pool
from epec_markets.cournot.schema import CournotMarket
from epec_markets.network.flows import Flows
from epec_markets.problem import MarketGame, game_tables
from epec_markets.rows import Generator
from epec_markets.settlement.payments import hedge_income, settle


class Cournot(MarketGame):
    """The game of one instance."""

    def __init__(self, data: CournotMarket) -> None:
        self.data, self.pool, model = data, Pool(data), pyo.ConcreteModel()
        self.game, design = epec.Game(model), data.market.design
        plants = {k: row for k, row in enumerate(data.generators) if row.owner and design != "competitive"}
        self.output = add_variables(model, "output", {r.name: (r.min, r.capacity) for r in plants.values()})
        strategic = {k: self.output[row.name] for k, row in plants.items()}
        self.is_separated = design == "separated" and bool(plants)

        flows = add_network(model, self.pool)
        self.export = (
            _add_schedule(model, flows, [r.bus for r in plants.values()]) if self.is_separated else {}
        )
        self.clearing = build_clearing(model, self.pool, strategic, flows=flows)
        self.operator = add_operator(self.game, "operator", self.clearing, anticipated=not self.is_separated)
        prices = self.clearing.prices(self.operator)
        if self.is_separated:  # hedges too settle at the bus markets' prices, which results report
            prices |= self._add_bus_markets(model, strategic)

        firms = defaultdict(list)
        for row in plants.values():
            firms[str(row.owner)].append(row)
        for owner, own in firms.items():
            outputs = [self.output[row.name] for row in own]
            self.game.add_leader(owner, outputs, maximize=self._profit(owner, own, prices))

    def _add_bus_markets(self, model: Any, strategic: Quantities) -> dict[str, Any]:
        """Add the second follower of the separated design, and give its prices."""
        model.local = pyo.Block()
        scheduled = Flows({bus: [(1.0, export)] for bus, export in self.export.items()})
        self.bus_clearing = build_clearing(model.local, self.pool, strategic, flows=scheduled)
        self.bus_markets = add_operator(self.game, "local", self.bus_clearing)
        return self.bus_clearing.prices(self.bus_markets)

    def _profit(self, owner: str, generators: list[Generator], prices: dict[str, Any]) -> Any:
        own = [(row, self.output[row.name]) for row in generators]
        terms = [prices[row.bus] * output for row, output in own]
        terms += [-row.cost * output for row, output in own if row.cost]
        terms += [(-row.cost_slope / 2 * output) * output for row, output in own if row.cost_slope]
        return sum([*terms, hedge_income(self.data, owner, prices)])

    def load_point(self, point: Point) -> Iterable[str]:
        dispatched = {
            **self.clearing.dispatched,
            **(self.bus_clearing.dispatched if self.is_separated else {}),
        }
        takers = {row.name: dispatched[k] for k, row in enumerate(self.data.generators) if k in dispatched}
        chosen, variables = self.output or takers, takers | self.output
        for name, value in point.values("output", "generators", variables, needed=chosen).items():
            # What price takers did in a result follows from the firms' outputs, and is found afresh.
            if name in chosen or not point.is_result:
                variables[name].set_value(value, skip_validation=True)
        # The operator may have several optimal schedules, and the verdict depends on which was chosen.
        for bus, value in point.column("buses", "bus", "export").items():
            if bus in self.export:
                self.export[bus].set_value(value)
        return ()

    def tabulate(self, solution: epec.Solution) -> Tables:
        cleared = self.clearing.read(solution.value, self.operator)
        if self.is_separated:  # the bus markets' prices and quantities replace the operator's
            local = self.bus_clearing.read(solution.value, self.bus_markets)
            is_local = np.isin(self.pool.buses, list(self.export))
            quantity = np.where(is_local[self.pool.bus], local.quantity, cleared.quantity)
            cleared = replace(
                cleared, quantity=quantity, price=np.where(is_local, local.price, cleared.price)
            )
        return game_tables(settle(self.pool, cleared))

    def advice(
        self, status: epec.Status, leaders: Mapping[str, epec.LeaderResult], tables: Tables
    ) -> Iterable[str]:
        pivotal = self._unbounded(status, leaders)
        if pivotal and self.data.market.price_cap is None and not has_endless_trade(self.data):
            yield pivotal_firms(pivotal)
        elif pivotal or status == epec.Status.UNBOUNDED:
            yield "Some trade has no limit. Give flat demand curves a max, and generators a finite capacity."
        elif status == epec.Status.INFEASIBLE:
            yield why_not_cleared(self.data)


def _add_schedule(model: Any, flows: Flows, buses: list[str]) -> dict[str, Any]:
    """Change `flows` so that the exports at these buses are variables, which bus markets take as given."""
    exports = add_variables(model, "export", dict.fromkeys(buses, FREE))
    if rows := {bus: (0.0, [*flows.exports[bus], (-1.0, export)], 0.0) for bus, export in exports.items()}:
        flows.constraints.append(add_rows(model, "schedule", rows))
    flows.variables += exports.values()
    flows.exports |= {bus: [(1.0, export)] for bus, export in exports.items()}
    return exports
