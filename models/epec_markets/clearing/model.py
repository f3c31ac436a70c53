"""The system operator's (ISO's) clearing of one hour, as a follower in a game.

    max   - Σ cost_k(q_k)                           declared welfare, over the dispatched participants k
    s.t.  export_b - Σ_{k at b} sign_k × q_k = - load_b      balance at each bus b
          low_k ≤ q_k ≤ high_k                               for the dispatched ones
          the exports are those of a lossless DC flow within the network's limits

The operator dispatches generators (sign 1), demand curves (sign -1), and unlimited supply at a price cap
(the backstop) or demand at a floor (disposal). A buyer's cost is minus its benefit: see pool.py. The outputs
of *strategic* generators, which Cournot firms choose, are parameters: they enter the balances alone. One more
unit on the right of a balance is one more unit of free supply, so its dual is the bus's price.

Each step writes on the Pyomo block that it is given. Several hours are several blocks, with one operator.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import epec
from epec_markets.algebra import Terms, Value, add_rows, add_variables, linear
from epec_markets.clearing.cleared import Cleared
from epec_markets.clearing.pool import Pool
from epec_markets.network.flows import Flows, add_flow_limits, add_flows

# Both are keyed by a participant's place in the pool.
Quantities = Mapping[int, Any]  # a variable
Curves = Mapping[int, tuple[Any, float]]  # a declared intercept, which may be a variable, and a slope

_NONE: Mapping[int, Any] = {}
_VARIABLES = {"demand": "demand", "generator": "dispatch", "backstop": "backstop", "disposal": "disposal"}


@dataclass(frozen=True)
class Clearing:
    """One hour of the operator's problem."""

    pool: Pool
    dispatched: Quantities  # what the operator chooses
    strategic: Quantities  # what others choose
    balance: Any
    welfare: Any
    flows: Flows

    def prices(self, operator: epec.Follower) -> dict[str, Any]:
        """By bus. One with no variable in its balance has none."""
        return operator.dual(self.balance)

    def read(self, value: Value, operator: epec.Follower) -> Cleared:
        """The clearing at one point of the game. A bus with no price has NaN."""
        quantity = np.where(self.pool.of_kind("load"), self.pool.low, 0.0)
        for k, variable in (*self.dispatched.items(), *self.strategic.items()):
            quantity[k] = value(variable)
        prices = self.prices(operator)
        price = np.array([value(prices[bus]) if bus in prices else np.nan for bus in self.pool.buses])
        flow, shadow_price = self.flows.read(value, operator)
        return Cleared(quantity, price, flow, np.array(True), shadow_price)


def build_clearing(
    block: Any,
    pool: Pool,
    strategic: Quantities = _NONE,
    declared: Curves = _NONE,
    flows: Flows | None = None,
) -> Clearing:
    """The operator dispatches all but the `strategic` participants, on their true or `declared` curves.

    `flows` replaces the pool's own network. Buses that it leaves out take no part.
    """
    if flows is None:
        flows = add_network(block, pool)
    dispatched = add_quantities(block, pool, flows, strategic)
    balance = add_balances(block, pool, flows, {**dispatched, **strategic})
    return Clearing(pool, dispatched, strategic, balance, declared_welfare(pool, dispatched, declared), flows)


def add_operator(game: epec.Game, name: str, *hours: Clearing, anticipated: bool = True) -> epec.Follower:
    """The follower who maximises the welfare of all these hours."""
    return game.add_follower(
        name,
        variables=[[*hour.dispatched.values(), *hour.flows.variables] for hour in hours],
        constraints=[[hour.balance, *hour.flows.constraints] for hour in hours],
        maximize=sum((hour.welfare for hour in hours[1:]), hours[0].welfare),
        anticipated=anticipated,
    )


def add_network(block: Any, pool: Pool) -> Flows:
    """DC flows within their limits, on the islands that have a demand or a generator."""
    flows = add_flows(block, pool.network, set(pool.market.occupied()))
    add_flow_limits(block, flows)
    return flows


def add_quantities(block: Any, pool: Pool, flows: Flows, strategic: Quantities) -> Quantities:
    """low ≤ q ≤ high, for each participant that the operator dispatches."""
    quantities: dict[int, Any] = {}
    for kind, component in _VARIABLES.items():
        chosen = {
            k: one
            for k, one in enumerate(pool.participants)
            if one.kind == kind and one.bus in flows.exports and k not in strategic
        }
        variables = add_variables(
            block, component, {one.name: (one.low, one.high) for one in chosen.values()}
        )
        quantities |= {k: variables[one.name] for k, one in chosen.items()}
    return quantities


def add_balances(block: Any, pool: Pool, flows: Flows, quantities: Quantities) -> Any:
    """export - Σ sign × q = - load, at each bus."""
    terms: dict[str, Terms] = {bus: list(export) for bus, export in flows.exports.items()}
    load: dict[str, float] = defaultdict(float)
    for k, one in enumerate(pool.participants):
        if one.kind == "load":
            load[one.bus] += one.low
        elif k in quantities:
            terms[one.bus].append((-float(one.sign), quantities[k]))
    # A bus with no variable has no price. Its row stays only if it makes the market infeasible.
    rows = {bus: (-load[bus], row, -load[bus]) for bus, row in terms.items() if row or load[bus]}
    return add_rows(block, "balance", rows)


def declared_welfare(pool: Pool, quantities: Quantities, declared: Curves) -> Any:
    """- Σ (sign × intercept × q + slope × q² / 2)"""
    numbers, products = [], []
    for k, q in quantities.items():
        one = pool.participants[k]
        intercept, slope = declared.get(k, (one.intercept, one.slope))
        if slope:
            products.append((-slope / 2 * q) * q)
        if k in declared:
            products.append((-one.sign * intercept) * q)
        elif intercept:
            numbers.append((-one.sign * intercept, q))
    return sum(products, linear(numbers))
