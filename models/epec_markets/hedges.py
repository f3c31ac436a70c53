"""What rights and contracts for differences add to a player's objective."""

from collections.abc import Mapping
from typing import Any

from epec_markets.schema import Market


def hedge_income(data: Market, owner: str, prices: Mapping[str, Any]) -> Any:
    """A player's income at these prices by bus, which may be numbers or expressions. Rights pay in full."""
    return sum(
        [
            *(row.payment(prices) for row in data.rights if row.owner == owner),
            *(row.payment(prices) for row in data.contracts if row.buyer == owner),
            *(-row.payment(prices) for row in data.contracts if row.seller == owner),
        ],
        0.0,
    )
