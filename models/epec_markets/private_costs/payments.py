"""The pool: it clears batches of bids, and pays for energy and rights under one design."""

import math
from typing import Any

import numpy as np

from epec_markets.batch import BatchClearing, Cleared, Trader
from epec_markets.private_costs.schema import PrivateMarket


class Pool:
    """Traders are the segments, in order, and then the price takers."""

    def __init__(self, data: PrivateMarket) -> None:
        self.design, network = data.market.design, data.network()
        rows = [
            (row.name, row.owner, row.cost, Trader(row.bus, 1, row.min, row.capacity, row.cost_slope))
            for row in data.generators
        ]
        rows += [
            (row.name, row.owner, row.curve[0], Trader(row.bus, -1, row.min, row.max, row.curve[1]))
            for row in data.demands
            if row.curve
        ]
        for name, sign, price in (
            ("backstop", 1, data.market.price_cap),
            ("disposal", -1, data.market.price_floor),
        ):
            if price is not None:
                rows += [
                    (f"{name} {bus}", None, price, Trader(bus, sign, 0, math.inf)) for bus in network.buses
                ]
        rows.sort(key=lambda row: row[1] is None)
        self.names, self.owners = [row[0] for row in rows], [row[1] for row in rows]
        self.truth, self.traders = np.array([row[2] for row in rows]), [row[3] for row in rows]
        self.signs = np.array([float(trader.sign) for trader in self.traders])
        self._slopes = np.array([trader.slope for trader in self.traders])
        self._clearing = BatchClearing(network, self.traders)
        self.buses = self._clearing.buses
        self._at = np.array([self.buses.index(trader.bus) for trader in self.traders])
        self.loads = np.zeros(len(self.buses))
        for row in data.demands:
            if row.curve is None:
                self.loads[self.buses.index(row.bus)] += row.quantity or 0.0
        self.rights = data.rights if self.design == "congestion-contracts" else []

    def clear(self, bids: Any) -> Cleared:
        """The dispatch that maximises welfare as bid."""
        return self._clearing.clear(bids, self.loads)

    def cost(self, bids: Any, quantity: Any) -> Any:
        """The area under each trader's curve at these intercepts. A buyer's is negative."""
        return (self.signs * bids + self._slopes * quantity / 2) * quantity

    def extra_cost(self, bids: Any, quantity: Any, truthful: Any) -> tuple[Any, Any]:
        """The dispatch's cost as bid less that of the `truthful` one, and the size of that sum's terms.

        A trader whose cost is the same in both adds nothing to either, however large that cost.
        """
        here, there = self.cost(bids, quantity), self.cost(self.truth, truthful)
        return (here - there).sum(axis=-1), ((np.abs(here) + np.abs(there)) * (here != there)).sum(axis=-1)

    def receipts(self, bids: Any, cleared: Cleared) -> Any:
        """What each trader gets for energy. A buyer's is negative."""
        if self.design in ("pay-as-bid", "incentive-compatible"):
            return self.cost(bids, cleared.quantity)
        return worth(self.signs * cleared.quantity, cleared.price[:, self._at])

    def rights_income(self, owner: str, price: Any) -> Any:
        """A right pays on its whole quantity, whatever the dispatch. Only obligations take batches."""
        prices = dict(zip(self.buses, price.T, strict=True))
        return sum(right.payment(prices) for right in self.rights if right.owner == owner)


def worth(quantity: Any, price: Any) -> Any:
    """No trade is worth nothing, even at a bus with no price."""
    return quantity * np.where(quantity == 0, 0.0, price)
