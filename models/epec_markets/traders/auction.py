"""The operator's auction, as a follower.

    max  Σ factor × spread × award
    s.t. demand = output + rights received - rights sent     at each bus
         the flows of all rights lie within the limits,  0 ≤ award ≤ quantity,  min ≤ demand ≤ max

Reading P takes the spreads as given. Reading D differentiates through them.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

import epec
from epec_markets.algebra import FREE, Terms, Value, add_rows, add_variables, linear
from epec_markets.clearing.cleared import Cleared
from epec_markets.clearing.pool import Pool
from epec_markets.network.flows import add_flows
from epec_markets.traders.schema import TradersMarket

_ROOM = 0.01  # share of a spread's range that is added at each end
_Rows = dict[str, tuple[float, Terms, float]]


class RightsAuction:
    """`outputs` holds the generators' variables, and `factors` a variable or a number for each bid."""

    def __init__(
        self, game: epec.Game, data: TradersMarket, outputs: Mapping[str, Any], factors: Mapping[str, Any]
    ) -> None:
        self._data, self._outputs, self._factors = data, outputs, factors
        self._model = model = game.model
        self.award = add_variables(model, "award", {row.name: (0.0, math.inf) for row in data.bids})
        self.demand = add_variables(model, "demand", {row.bus: FREE for row in data.demands})
        curves = {row.bus: row.curve for row in data.demands if row.curve}
        model.price = pyo.Expression(
            list(curves), rule=lambda _, bus: curves[bus][0] - curves[bus][1] * self.demand[bus]
        )
        self.prices: dict[str, Any] = dict(model.price.items())
        self.spreads = {row.name: self.prices[row.end] - self.prices[row.start] for row in data.bids}
        self.margins = {name: (1 - factors[name]) * spread for name, spread in self.spreads.items()}
        self._flows = add_flows(model, data.network(), set(data.occupied()))

        self._rows = {"balance": self._balances(), "delivery": self._deliveries(), **self._limits()}
        rows = {name: add_rows(model, name, group) for name, group in self._rows.items() if group}
        fixed = {(row.min_factor, row.max_factor) for row in data.bids}
        self.has_equal_factors = len(fixed) <= 1 and all(low == high for low, high in fixed)
        value, given = self._uniform_value() if self.has_equal_factors else self._general_value(game)
        self._operator = follower = game.add_follower(
            "operator",
            variables=[*self.award.values(), *self.demand.values(), *self._flows.variables],
            constraints=[*rows.values(), *self._flows.constraints],
            maximize=value,
            takes_as_given=given,
        )
        self._duals = {name: follower.dual(component) for name, component in rows.items()}
        for name, component in rows.items():
            if (table := name.rpartition("_")[0]) in ("lines", "flowgates"):
                self._flows.limits.append((table, component))

    def _received(self) -> tuple[dict[str, Terms], dict[str, float]]:
        """What the awards, and what the existing rights, bring to each bus."""
        awarded: dict[str, Terms] = defaultdict(list)
        held: dict[str, float] = defaultdict(float)
        for bid in self._data.bids:
            awarded[bid.end].append((1.0, self.award[bid.name]))
            awarded[bid.start].append((-1.0, self.award[bid.name]))
        for right in self._data.rights:
            held[right.end] += right.quantity
            held[right.start] -= right.quantity
        return awarded, held

    def _supply(self, bus: str) -> Terms:
        return [(1.0, self._outputs[row.name]) for row in self._data.generators if row.bus == bus]

    def _balances(self) -> _Rows:
        awarded, held = self._received()
        return {
            bus: (held[bus], [(1.0, q), *((-a, v) for a, v in awarded[bus] + self._supply(bus))], held[bus])
            for bus, q in self.demand.items()
        }

    def _deliveries(self) -> _Rows:
        """The network carries just the rights. An island's first row would repeat its others."""
        (awarded, held), exports = self._received(), self._flows.exports
        return {
            bus: (-held[bus], exports[bus] + awarded[bus], -held[bus])
            for island in self._data.network().islands()
            for bus in island[1:]
            if bus in exports
        }

    def _limits(self) -> dict[str, _Rows]:
        """One side to a row, so that dual × bound is linear."""
        data = self._data
        ranges: dict[str, _Rows] = {"lines": {}, "flowgates": {}}
        for (table, name), (corridor, terms) in self._flows.corridors.items():
            ranges[table][name] = (corridor.bounds[0], terms, corridor.bounds[1])
        ranges["demand"] = {
            row.bus: (row.min, [(1.0, self.demand[row.bus])], row.max) for row in data.demands
        }
        ranges["award"] = {
            row.name: (-math.inf, [(1.0, self.award[row.name])], row.quantity) for row in data.bids
        }
        limits: dict[str, _Rows] = defaultdict(dict)
        for table, group in ranges.items():
            for name, (lower, terms, upper) in group.items():
                if terms and lower > -math.inf:
                    limits[f"{table}_min"][name] = (lower, terms, math.inf)
                if terms and upper < math.inf:
                    limits[f"{table}_max"][name] = (-math.inf, terms, upper)
        return limits

    def _uniform_value(self) -> tuple[Any, list[Any]]:
        """With one factor, Σ spread × award is Σ price × import, whose conditions are monotone."""
        factor, (_, held) = next(iter(self._factors.values()), 1.0), self._received()
        value = sum(
            factor * self.prices[bus] * (q - linear(self._supply(bus)) - held[bus])
            for bus, q in self.demand.items()
        )
        return value, list(self.prices.values()) if factor and self._data.market.reading == "P" else []

    def _general_value(self, game: epec.Game) -> tuple[Any, list[Any]]:
        """Spreads and margins become variables, which leaves branch and bound only products of two.

        They are not the operator's, so it takes them as given.
        """
        model, spreads = self._model, self.spreads
        spread = add_variables(model, "spread", self._spread_bounds())
        self.margins = margin = add_variables(model, "margin", dict.fromkeys(spreads, FREE))
        model.spread_is = pyo.Constraint(list(spreads), rule=lambda _, n: spread[n] == spreads[n])
        model.margin_is = pyo.Constraint(
            list(spreads), rule=lambda _, n: margin[n] == (1 - self._factors[n]) * spread[n]
        )
        game.add_equilibrium("spreads", [spread, margin], [model.spread_is, model.margin_is])
        value = sum((spread[name] - margin[name]) * award for name, award in self.award.items())
        if self._data.market.reading == "P":
            return value, []
        # The product rule's other half: the spreads move while the weighted awards stand still.
        model.weight = pyo.Expression(list(spreads), rule=lambda _, n: self._factors[n] * self.award[n])
        return value + sum(model.weight[name] * spreads[name] for name in spreads), [model.weight]

    def _spread_bounds(self) -> dict[str, tuple[float, float]]:
        """What the demand curves imply, widened so that no bound is ever met."""
        data = self._data
        supply = sum(row.capacity for row in data.generators)
        prices = {}
        for row in data.demands:
            intercept, slope = row.curve or (0.0, 0.0)
            most = min(row.max, supply - sum(other.min for other in data.demands if other is not row))
            prices[row.bus] = [intercept - (slope * q if slope else 0.0) for q in (most, row.min)]
        bounds = {}
        for bid in data.bids:
            low, high = prices[bid.end][0] - prices[bid.start][1], prices[bid.end][1] - prices[bid.start][0]
            room = _ROOM * (high - low)
            bounds[bid.name] = (low - room, high + room) if low < high else FREE
        return bounds

    def revenue_by_duality(self) -> Any:
        """Σ factor × spread × award, as the dual's value. It holds for reading P with unequal factors.

        Only the limits on demand depend on the outputs, so the one product left is of known sign.
        """
        duals, (_, held) = self._duals, self._received()
        value = sum(duals["delivery"][bus] * row[0] for bus, row in self._rows["delivery"].items())
        for group, rows in self._rows.items():
            for name, (lower, _, upper) in rows.items() if group.endswith(("_min", "_max")) else ():
                bound = lower if group.endswith("_min") else upper
                if group.startswith("demand"):
                    bound = bound - linear(self._supply(name)) - held[name]
                value += duals[group][name] * bound
        return value

    def read(self, value: Value, pool: Pool) -> Cleared:
        """The prices, quantities and flows at one point of the game."""
        quantity = [self._outputs[p.name] if p.sign > 0 else self.demand[p.bus] for p in pool.participants]
        price = [value(self.prices[bus]) if bus in self.prices else np.nan for bus in pool.buses]
        flow, shadow_price = self._flows.read(value, self._operator)
        return Cleared(np.array([*map(value, quantity)]), np.array(price), flow, np.array(True), shadow_price)
