"""A cleared auction as a summary and tables."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epec_markets import tolerances
from epec_markets.feasibility import Feasibility, Limit
from epec_markets.ftr_auction.schema import AuctionMarket, holding
from epec_markets.settlement.tables import ranked


@dataclass(frozen=True)
class Awards:
    """The auction's answer, as numbers. Quotes are the bids, then the offers."""

    awards: Any
    quote_prices: Any
    path_prices: Any
    bus_prices: dict[str, float]
    loads: Any
    shadow_prices: dict[Limit, float]


def tabulate(
    data: AuctionMarket, test: Feasibility, cleared: Awards
) -> tuple[dict[str, float | None], dict[str, pd.DataFrame]]:
    """The summary and the tables of a result."""
    quotes = pd.DataFrame([row.model_dump(by_alias=True) for row in (*data.bids, *data.offers)])
    quotes = quotes[["name", "owner", "from", "to", "kind", "quantity", "price"]].assign(
        award=cleared.awards, clearing_price=cleared.quote_prices
    )
    quotes["payment"] = quotes["award"] * quotes["clearing_price"]
    bids, offers = quotes[: len(data.bids)], quotes[len(data.bids) :].reset_index(drop=True)
    summary: dict[str, float | None] = {
        "bought": math.fsum(bids["award"]),
        "sold": math.fsum(offers["award"]),
        "value": math.fsum(bids["award"] * bids["price"]) - math.fsum(offers["award"] * offers["price"]),
        "revenue": math.fsum(bids["payment"]) - math.fsum(offers["payment"]),
    }
    tables = {
        name: ranked(table, "the largest awards", table["award"])
        for name, table in (("bids", bids), ("offers", offers))
    }
    buses = data.network().buses
    tables |= {
        "paths": _paths(data, cleared),
        "buses": pd.DataFrame({"bus": buses, "price": [cleared.bus_prices[bus] for bus in buses]}),
        "limits": _limits(test, cleared),
        "rights": _holdings(data, cleared),
    }
    return summary, tables


def _paths(data: AuctionMarket, cleared: Awards) -> pd.DataFrame:
    paths, prices = (*data.paths, *data.bids, *data.offers), (*cleared.path_prices, *cleared.quote_prices)
    rows = {(path.start, path.end, path.kind): price for path, price in zip(paths, prices, strict=True)}
    return pd.DataFrame(
        [(*key, price) for key, price in rows.items()], columns=["from", "to", "kind", "price"]
    )


def _limits(test: Feasibility, cleared: Awards) -> pd.DataFrame:
    """Every limit with a shadow price, and the tightest one of each other limited corridor."""
    shown = [limit for limit, price in cleared.shadow_prices.items() if price > 0]
    priced = {limit.corridor for limit in shown}
    for corridor in np.flatnonzero(np.isfinite(test.capacity).any(axis=0)).tolist():
        if corridor not in priced:
            spare = test.capacity[:, corridor, None] - cleared.loads[:, corridor]
            reverse, state = divmod(int(spare.argmin()), spare.shape[1])
            shown.append(Limit(reverse, corridor, state))
    table = pd.DataFrame(
        [
            (
                test.corridors[limit.corridor].name,
                test.table(limit.corridor)[:-1],
                "reverse" if limit.reverse else "forward",
                test.outages[limit.state],
                cleared.loads[limit],
                test.capacity[limit.reverse, limit.corridor],
                cleared.shadow_prices.get(limit, 0.0),
            )
            for limit in sorted(shown, key=lambda limit: (limit.corridor, limit.state))
        ],
        columns=["name", "kind", "direction", "outage", "flow", "limit", "shadow_price"],
    )
    return ranked(table, "the highest shadow prices", table["shadow_price"])


def _holdings(data: AuctionMarket, cleared: Awards) -> pd.DataFrame:
    """The rights held afterwards, in the columns that a market's `rights` table takes."""
    held = data.holdings()
    for index, (quote, award) in enumerate(zip((*data.bids, *data.offers), cleared.awards, strict=True)):
        held[holding(quote)] += award if index < len(data.bids) else -award
    before = data.holdings()
    return pd.DataFrame(
        [(*key, amount) for key, amount in held.items() if amount > tolerances.AWARD * before[key]],
        columns=["owner", "from", "to", "kind", "quantity"],
    )
