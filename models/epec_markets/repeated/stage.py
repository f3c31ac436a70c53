"""One stage of the repeated market, for many profiles of bids at once: dispatch, prices and rewards."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epec_markets.batch import BatchClearing, Cleared, Trader
from epec_markets.batch_pivoting import Floats
from epec_markets.repeated.schema import OPERATOR, Bidder, RepeatedMarket


class Stage:
    """A profile has one column for each of `bidders`. The traders are the generators, then demand curves."""

    def __init__(self, data: RepeatedMarket, bidders: Sequence[Bidder]) -> None:
        self._data, network = data, data.network()
        self.buses = list(network.buses)
        curves = [(row, row.curve) for row in data.demands if row.curve]
        traders = [Trader(row.bus, 1, row.min, row.capacity, row.cost_slope) for row in data.generators]
        traders += [Trader(row.bus, -1, row.min, row.max, slope) for row, (_, slope) in curves]
        self._truthful = [row.cost for row in data.generators] + [value for _, (value, _) in curves]
        self._slopes = np.array([trader.slope for trader in traders])
        self._at = {bus: np.array([trader.bus == bus for trader in traders]) for bus in self.buses}
        self._loads = [
            sum(row.quantity or 0.0 for row in data.demands if row.bus == bus and not row.curve)
            for bus in self.buses
        ]
        self._offers = {b.place[1]: column for column, b in enumerate(bidders) if b.place[0] == "generators"}
        self._toll = next((column for column, b in enumerate(bidders) if b.place[0] == "lines"), None)
        networks = [network]
        if self._toll is not None:  # one clearing for each direction of flow
            line = data.lines[0]
            one_way = {"reverse_limit": 0.0}, {"limit": 0.0, "reverse_limit": -line.bounds[0]}
            networks = [replace(network, lines=[line.model_copy(update=limits)]) for limits in one_way]
        self._clearings = [BatchClearing(each, traders, lowest_prices=True) for each in networks]

    def clear(self, profiles: Floats) -> Cleared:
        """Dispatch and price each profile."""
        bids = np.tile(self._truthful, (len(profiles), 1))
        bids[:, list(self._offers)] = profiles[:, list(self._offers.values())]
        if self._toll is None:
            return self._clearings[0].clear(bids, self._loads)
        toll = profiles[:, self._toll]
        cleared = self._dispatch(bids, toll)
        return replace(cleared, price=self._prices(bids, toll, cleared))

    def _dispatch(self, bids: Floats, toll: Floats) -> Cleared:
        """With the direction fixed, the toll just adds to the bids at the exporting bus."""
        line = self._data.lines[0]
        out, back = (
            clearing.clear(bids + np.outer(toll, self._at[bus]), self._loads)
            for clearing, bus in zip(self._clearings, (line.start, line.end), strict=True)
        )
        # Cost is convex in the flow, so an optimum away from zero on one side is the optimum overall.
        outward = ((out.flow[:, 0] > 0) | ~back.feasible)[:, None]
        quantity, flow = (
            np.where(outward, out.quantity, back.quantity),
            np.where(outward, out.flow, back.flow),
        )
        return Cleared(quantity, out.price, flow, out.feasible | back.feasible)

    def _prices(self, bids: Floats, toll: Floats, cleared: Cleared) -> Floats:
        """The highest accepted bid at each bus. An import bids the other bus's price plus the toll."""
        line, flow = self._data.lines[0], cleared.flow[:, 0]
        accepted = np.where(cleared.quantity > 0, bids + self._slopes * cleared.quantity, -np.inf)
        highest = {bus: accepted[:, at].max(axis=1, initial=-np.inf) for bus, at in self._at.items()}
        price = {bus: np.where(np.isfinite(bid), bid, 0.0) for bus, bid in highest.items()}
        for bus, other, imports in ((line.end, line.start, flow > 0), (line.start, line.end, flow < 0)):
            price[bus] = np.where(imports, np.maximum(highest[bus], price[other] + toll), price[bus])
        return np.column_stack([price[bus] for bus in self.buses])

    def accounts(self, profiles: Floats, cleared: Cleared) -> dict[str, Floats]:
        """Each party's income and, in a second column, its outlay as a negative amount.

        All of them add up to the demand curves' benefit less the cost of production.
        """
        data, accounts = self._data, defaultdict[str, Floats](lambda: np.zeros((len(profiles), 2)))
        price = dict(zip(self.buses, np.nan_to_num(cleared.price.T), strict=True))  # no price, no trade
        quantities, rent = iter(cleared.quantity.T), np.zeros(len(profiles))
        for unit in data.generators:
            output: Any = next(quantities)
            party = unit.owner or f"generator[{unit.name}]"
            accounts[party] += np.column_stack([price[unit.bus] * output, -unit.total_cost(output)])
            rent -= price[unit.bus] * output
        if self._toll is not None:
            tolls = profiles[:, self._toll] * np.abs(cleared.flow[:, 0])
            accounts[str(data.lines[0].owner)][:, 0] += tolls
            rent -= tolls
        for load in data.demands:
            amount: Any = next(quantities) if load.curve else load.quantity
            account = accounts[f"load[{load.name}]"]
            account[:, 0], account[:, 1] = load.benefit(amount), -price[load.bus] * amount
            rent += price[load.bus] * amount
        accounts[OPERATOR][:, 0] = rent
        return dict(accounts)
