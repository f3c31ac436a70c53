"""The Cournot game: each firm maximises Σ (price at the bus × output - cost) over its generators,
plus the income from its rights and contracts.

integrated   Firms foresee the operator's whole clearing.
separated    Firms take the operator's exports as given, and foresee only the clearing at their own buses.
competitive  The operator dispatches every generator at cost.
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
from epec_markets.clearing.model import add_network, add_operator, build_clearing
from epec_markets.clearing.pool import Pool
from epec_markets.cournot.schema import CournotMarket
from epec_markets.network.flows import Flows
from epec_markets.problem import MarketGame, game_tables
from epec_markets.settlement.payments import hedge_income, settle


class Cournot(MarketGame):
    """The game of one instance."""

    def __init__(self, data: CournotMarket) -> None:
        self.data, self.pool, model = data, Pool(data), pyo.ConcreteModel()
        self.game, design = epec.Game(model), data.market.design
        plants = {k: row for k, row in enumerate(data.generators) if row.owner and design != "competitive"}
        self.output = add_variables(model, "output", {r.name: (r.min, r.capacity) for r in plants.values()})
        committed = {k: self.output[row.name] for k, row in plants.items()}

        flows, own_buses = add_network(model, self.pool), [row.bus for row in plants.values()]
        self.export = _add_schedule(model, flows, own_buses) if design == "separated" else {}
        self.clearing = build_clearing(model, self.pool, committed, flows=flows)
        self.operator = add_operator(self.game, "operator", self.clearing, anticipated=not self.export)
        prices = self.clearing.prices(self.operator)
        if self.export:
            model.local = pyo.Block()
            scheduled = Flows({bus: [(1.0, export)] for bus, export in self.export.items()})
            self.local = build_clearing(model.local, self.pool, committed, flows=scheduled)
            self.local_market = add_operator(self.game, "local", self.local)
            # A local price replaces the operator's, so hedges settle at the prices that results report.
            prices |= self.local.prices(self.local_market)

        firms = defaultdict(list)
        for row in plants.values():
            firms[str(row.owner)].append((row, self.output[row.name]))
        for owner, own in firms.items():
            terms = [prices[row.bus] * output for row, output in own]
            terms += [-row.cost * output for row, output in own if row.cost]
            terms += [(-row.cost_slope / 2 * output) * output for row, output in own if row.cost_slope]
            terms.append(hedge_income(data, owner, prices))
            self.game.add_leader(owner, variables=[output for _, output in own], maximize=sum(terms))

    def load_point(self, point: Point) -> Iterable[str]:
        dispatched = {**self.clearing.dispatched, **(self.local.dispatched if self.export else {})}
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
        if self.export:  # local prices and quantities replace the operator's
            local = self.local.read(solution.value, self.local_market)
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
    """Give the exports at these buses variables of their own, which the local markets take as given."""
    exports = add_variables(model, "export", dict.fromkeys(buses, FREE))
    if rows := {bus: (0.0, [*flows.exports[bus], (-1.0, export)], 0.0) for bus, export in exports.items()}:
        flows.constraints.append(add_rows(model, "schedule", rows))
    flows.variables += exports.values()
    flows.exports |= {bus: [(1.0, export)] for bus, export in exports.items()}
    return exports
