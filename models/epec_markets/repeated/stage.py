"""One stage of the repeated market, for many profiles of bids at once: dispatch, prices and rewards.

`profiles` has shape (batch, bids), with a column for each generator or line that bids.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epec_markets.clearing.cleared import Cleared, Floats
from epec_markets.clearing.pool import BatchPool, Pool
from epec_markets.repeated.schema import OPERATOR, GridBid, RepeatedMarket
from epec_markets.settlement.payments import Settlement, settle


class Stage:
    """The clearing of the nodal design, or of the active one, in which the line's owner bids a toll."""

    def __init__(self, data: RepeatedMarket, bids: Sequence[GridBid]) -> None:
        self.pool, self._lines = Pool(data), data.lines
        self._offers = {b.place[1]: column for column, b in enumerate(bids) if b.place[0] == "generators"}
        self._toll = next((column for column, b in enumerate(bids) if b.place[0] == "lines"), None)
        networks = [self.pool.network]
        if self._toll is not None:  # one clearing for each direction of flow
            line = data.lines[0]
            one_way = {"reverse_limit": 0.0}, {"limit": 0.0, "reverse_limit": -line.bounds[0]}
            networks = [replace(networks[0], lines=[line.model_copy(update=limits)]) for limits in one_way]
        self._clearings = [BatchPool(self.pool, network, lowest_prices=True) for network in networks]

    def settle(self, profiles: Floats) -> Settlement:
        """Dispatch, price and pay each profile."""
        bids = np.tile(self.pool.intercept, (len(profiles), 1))
        bids[:, list(self._offers)] = profiles[:, list(self._offers.values())]
        if self._toll is None:
            return settle(self.pool, self._clearings[0].clear(bids))
        toll = profiles[:, self._toll]
        quantity, flow, feasible = self._dispatch(bids, toll)
        price = self._prices(bids, toll, quantity, flow[:, 0])
        # These prices are no multipliers, so the line has no shadow price.
        return settle(self.pool, Cleared(quantity, price, flow, feasible, np.full(flow.shape, np.nan)))

    def _sells_at(self, bus: str) -> np.ndarray:
        return (self.pool.bus == self.pool.buses.index(bus)) & (self.pool.sign > 0)

    def _dispatch(self, bids: Floats, toll: Floats) -> tuple[Floats, Floats, np.ndarray]:
        """With the direction fixed, the toll just adds to the offers at the exporting bus."""
        out, back = (
            clearing.clear(bids + np.outer(toll, self._sells_at(bus)))
            for clearing, bus in zip(self._clearings, (self._lines[0].start, self._lines[0].end), strict=True)
        )
        # Cost is convex in the flow, so an optimum away from zero on one side is the optimum overall.
        outward = ((out.flow[:, 0] > 0) | ~back.feasible)[:, None]
        quantity = np.where(outward, out.quantity, back.quantity)
        return quantity, np.where(outward, out.flow, back.flow), out.feasible | back.feasible

    def _prices(self, bids: Floats, toll: Floats, quantity: Floats, flow: Floats) -> Floats:
        """The highest accepted offer at each bus. An import offers the other bus's price plus the toll."""
        line, buses = self._lines[0], self.pool.buses
        accepted = np.where(quantity > 0, bids + self.pool.slope * quantity, -np.inf)
        highest = {bus: accepted[:, self._sells_at(bus)].max(axis=1, initial=-np.inf) for bus in buses}
        price = {bus: np.where(np.isfinite(bid), bid, 0.0) for bus, bid in highest.items()}
        for bus, other, imports in ((line.end, line.start, flow > 0), (line.start, line.end, flow < 0)):
            price[bus] = np.where(imports, np.maximum(highest[bus], price[other] + toll), price[bus])
        return np.column_stack([price[bus] for bus in buses])

    def tolls(self, profiles: Floats, settled: Settlement) -> dict[str, Floats]:
        """The income of the line's owner, if it bids."""
        if self._toll is None:
            return {}
        return {str(self._lines[0].owner): profiles[:, self._toll] * np.abs(settled.cleared.flow[:, 0])}

    def accounts(self, profiles: Floats, settled: Settlement, fixed_costs: bool) -> dict[str, Floats]:
        """Each party's receipts and minus its cost, as (batch, 2). Together they are the stage's welfare."""
        pool, accounts = self.pool, defaultdict[str, Floats](lambda: np.zeros((len(profiles), 2)))
        terms = np.stack([settled.receipts, -settled.cost - fixed_costs * pool.fixed_cost], axis=2)
        for k in np.flatnonzero(pool.of_kind("generator")):
            accounts[pool.participants[k].owner or f"generator[{pool.participants[k].name}]"] += terms[:, k]
        tolls = self.tolls(profiles, settled)
        for owner, income in tolls.items():
            accounts[owner][:, 0] += income
        for k in sorted(
            np.flatnonzero(pool.of_kind("demand", "load")), key=lambda k: pool.participants[k].place
        ):
            accounts[f"load[{pool.participants[k].name}]"] += terms[:, k]
        accounts[OPERATOR][:, 0] = settled.congestion_rent - sum(tolls.values())
        return dict(accounts)
