"""The payment scheme: it clears batches of bids, and pays for energy and rights under one design.

Bids have shape (batch, participants), in the pool's order.
"""

from typing import Any

import numpy as np

from epec_markets.clearing.pool import BatchPool, Pool
from epec_markets.private_costs.schema import PrivateMarket
from epec_markets.settlement.payments import Settlement, settle


class Scheme:
    """Fixed loads pay their bus's price under every design."""

    def __init__(self, data: PrivateMarket) -> None:
        self.design = data.market.design
        pays_rights = self.design == "congestion-contracts"
        self.pool = pool = Pool(data if pays_rights else data.model_copy(update={"rights": []}))
        self._clearing = BatchPool(pool)
        self._as_bid = (
            ~pool.of_kind("load") if self.design in ("pay-as-bid", "incentive-compatible") else None
        )

    def settle(self, bids: Any) -> Settlement:
        """The dispatch that maximises welfare as bid, and what it pays for energy."""
        return settle(self.pool, self._clearing.clear(bids), self._as_bid, bids)

    def extra_cost(self, bids: Any, quantity: Any, truthful: Any) -> tuple[Any, Any]:
        """The dispatch's cost as bid less that of the `truthful` one, and the size of that sum's terms.

        A participant whose cost is the same in both adds nothing to either, however large that cost.
        """
        here, there = self.pool.cost(quantity, bids), self.pool.cost(truthful)
        return (here - there).sum(axis=-1), ((np.abs(here) + np.abs(there)) * (here != there)).sum(axis=-1)
