"""Welfare-maximising clearing.

    max  Σ benefit(demand) - Σ cost(dispatch) - cap × Σ backstop + floor × Σ disposal
    s.t. demand + disposal + export - dispatch - backstop - committed output = -fixed load   at each bus

One more unit on the right is one more unit of free supply, so the dual of a bus's row is its price.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

import epec
from epec_markets.algebra import Terms, add_rows, add_variables, evaluate, linear
from epec_markets.network.model import Flows
from epec_markets.rows import Generator
from epec_markets.schema import Market
from epec_markets.settlement import Outcome

Curves = Mapping[str, tuple[Any, float]]  # an intercept, which may be a variable, and a slope, by name

CANNOT_CLEAR = (
    "The market cannot clear: compare fixed loads and minimum outputs with capacities and line limits. "
    "With market.price_cap and market.price_floor set, the result shows where it fails."
)


class Clearing:
    """The price takers at some buses, and each bus's balance, as a follower in a game.

    `exports` says what leaves each bus, and `outputs` holds the variables of the generators that others
    control; every other generator is dispatched at cost. `variables` and `constraints` are further parts
    of the follower's problem, such as the network's. `offers` and `bids` replace the true curves of some
    generators and demands by declared ones.
    """

    def __init__(
        self,
        game: epec.Game,
        name: str,
        block: Any,
        data: Market,
        exports: Mapping[str, Terms],
        outputs: Mapping[str, Any],
        variables: Sequence[Any] = (),
        constraints: Sequence[Any] = (),
        anticipated: bool = True,
        offers: Curves | None = None,
        bids: Curves | None = None,
    ) -> None:
        self._exports, self._outputs = exports, outputs
        self._offers, self._bids = offers or {}, bids or {}
        self._demands = [row for row in data.demands if row.bus in exports]
        self._generators = [row for row in data.generators if row.bus in exports]
        takers = [row for row in self._generators if row.name not in outputs]
        cap, floor = data.market.price_cap, data.market.price_floor
        anywhere = dict.fromkeys(exports, (0.0, math.inf))

        self.demand = add_variables(
            block, "demand", {r.name: (r.min, r.max) for r in self._demands if r.curve}
        )
        self.dispatch = add_variables(
            block, "dispatch", {row.name: (row.min, row.capacity) for row in takers}
        )
        self.backstop = add_variables(block, "backstop", anywhere if cap is not None else {})
        self.disposal = add_variables(block, "disposal", anywhere if floor is not None else {})

        balance = add_rows(block, "balance", self._balances())
        own = [
            v for group in (self.demand, self.dispatch, self.backstop, self.disposal) for v in group.values()
        ]
        self.follower = game.add_follower(
            name,
            variables=[*own, *variables],
            constraints=[balance, *constraints],
            maximize=self._welfare(takers, cap or 0.0, floor or 0.0),
            anticipated=anticipated,
        )
        self.prices: dict[str, Any] = self.follower.dual(balance)

    def _balances(self) -> dict[str, tuple[float, Terms, float]]:
        uses = {bus: list(terms) for bus, terms in self._exports.items()}
        fixed = dict.fromkeys(uses, 0.0)
        for demand in self._demands:
            if demand.name in self.demand:
                uses[demand.bus].append((1.0, self.demand[demand.name]))
            else:
                fixed[demand.bus] += demand.quantity or 0.0
        for generator in self._generators:
            uses[generator.bus].append((-1.0, self._output(generator)))
        for bus, variable in self.backstop.items():
            uses[bus].append((-1.0, variable))
        for bus, variable in self.disposal.items():
            uses[bus].append((1.0, variable))
        # A bus with no variable has no price. Its row stays only if it makes the market infeasible.
        return {bus: (-fixed[bus], terms, -fixed[bus]) for bus, terms in uses.items() if terms or fixed[bus]}

    def _welfare(self, takers: Sequence[Generator], cap: float, floor: float) -> Any:
        offers, bids = self._offers, self._bids
        curves = [
            (*curve, self.demand[row.name])
            for row in self._demands
            if (curve := row.curve) and row.name not in bids
        ]
        curves += [
            (-row.cost, row.cost_slope, self.dispatch[row.name]) for row in takers if row.name not in offers
        ]
        curves += [(-cap, 0.0, variable) for variable in self.backstop.values()]
        curves += [(floor, 0.0, variable) for variable in self.disposal.values()]
        declared = [(value, slope, self.demand[name]) for name, (value, slope) in bids.items()]
        declared += [(-value, slope, self.dispatch[name]) for name, (value, slope) in offers.items()]
        products = [(-slope / 2 * variable) * variable for _, slope, variable in curves + declared if slope]
        products += [value * variable for value, _, variable in declared]
        return sum(products, linear((value, variable) for value, _, variable in curves if value))

    def _output(self, generator: Generator) -> Any:
        return (self._outputs if generator.name in self._outputs else self.dispatch)[generator.name]

    def record(self, outcome: Outcome) -> None:
        """Write the solved prices and quantities at these buses into an outcome."""
        outcome.price.update({bus: pyo.value(price) for bus, price in self.prices.items()})
        outcome.output.update({row.name: self._output(row).value for row in self._generators})
        for row in self._demands:
            outcome.demand[row.name] = self.demand[row.name].value if row.curve else row.quantity or 0.0
        outcome.backstop.update({bus: variable.value for bus, variable in self.backstop.items()})
        outcome.disposal.update({bus: variable.value for bus, variable in self.disposal.items()})


def record_flows(flows: Flows, operator: epec.Follower, outcome: Outcome) -> None:
    """Write the solved exports, flows and shadow prices into an outcome."""
    outcome.export.update({bus: evaluate(terms) for bus, terms in flows.exports.items()})
    for table, corridors in flows.flows.items():
        duals = operator.dual(flows.limits[table]) if table in flows.limits else {}
        for name, terms in corridors.items():
            outcome.flow[table, name] = evaluate(terms)
            outcome.shadow_price[table, name] = abs(pyo.value(duals[name])) if name in duals else 0.0
