"""The market's settlement, with the auction's.

congestion rent = auction revenue + profits on awards + payments to existing rights
"""

import math
from collections.abc import Mapping

import pandas as pd

from epec_markets.hedges import hedge_income
from epec_markets.settlement import Outcome, descending, ranked, settle
from epec_markets.traders.schema import TradersMarket

_COLUMNS = ["name", "from", "to", "owner", "factor", "award", "spread", "payment", "profit"]


def settle_awards(
    data: TradersMarket, outcome: Outcome, factors: Mapping[str, float], awards: Mapping[str, float]
) -> tuple[dict[str, float | None], dict[str, pd.DataFrame]]:
    """The summary and the tables of a result."""
    summary, tables = settle(data, outcome)
    rows = []
    for bid in data.bids:
        factor, award = factors[bid.name], awards[bid.name]
        spread = outcome.price[bid.end] - outcome.price[bid.start]
        money = factor * spread * award, (1 - factor) * spread * award
        rows.append((bid.name, bid.start, bid.end, bid.owner, factor, award, spread, *money))
    bids = pd.DataFrame(rows, columns=_COLUMNS)
    tables["bids"] = ranked(bids, "the largest awards", descending(bids["award"]))
    summary["auction_revenue"] = math.fsum(bids["payment"])
    summary["award_profit"] = math.fsum(bids["profit"])

    players, sums = data.players(), ["output", "capacity", "profit"]
    firms = tables["generators"].groupby("owner")[sums].sum().reindex(players, fill_value=0.0)
    firms = firms.rename(columns={"profit": "energy_profit"})
    firms["award_profit"] = [math.fsum(bids["profit"][bids["owner"] == owner]) for owner in players]
    if data.rights or data.contracts:
        firms["hedge_income"] = [hedge_income(data, owner, outcome.price) for owner in players]
    firms["profit"] = firms.drop(columns=["output", "capacity"]).sum(axis=1)
    tables["firms"] = firms.reset_index()
    if data.rights:  # they move power, so each earns its own spread and none is prorated
        del tables["rights"]["prorated"]
    return summary, tables
