"""The nodal settlement, with a table of bidders and what paying them as bid changes.

welfare = consumer surplus + producer surplus + congestion rent + operator's margin
"""

import math
from collections.abc import Mapping

import pandas as pd

from epec_markets.bidding.schema import BiddingMarket
from epec_markets.hedges import hedge_income
from epec_markets.settlement import Outcome, settle

_COLUMNS = ["name", "bus", "owner", "side", "truthful", "bid", "quantity", "payment", "profit"]


def settle_bids(
    data: BiddingMarket, outcome: Outcome, bids: Mapping[str, float]
) -> tuple[dict[str, float | None], dict[str, pd.DataFrame]]:
    """The summary and the tables of a result. A bidder that is absent from `bids` was cleared truthfully."""
    summary, tables = settle(data, outcome)
    rows = []
    margins: dict[int, list[float]] = {1: [], -1: []}  # what sellers and buyers lose against nodal prices
    for one in data.bidders():
        bid, price = bids.get(one.name, one.truthful), outcome.price[one.bus]
        quantity = (outcome.output if one.sign > 0 else outcome.demand)[one.name]
        payment = one.payment(data.market.design, bid, price, quantity)
        profit = one.profit(payment, quantity)
        margins[one.sign].append(one.sign * (price * quantity - payment))
        if one.sign > 0:
            tables["generators"].loc[one.place[1], "profit"] = profit
        side = "sells" if one.sign > 0 else "buys"
        rows.append((one.name, one.bus, one.owner, side, one.truthful, bid, quantity, payment, profit))
    bidders = pd.DataFrame(rows, columns=_COLUMNS)

    sellers, buyers = math.fsum(margins[1]), math.fsum(margins[-1])
    for key, margin in (("producer_surplus", sellers), ("consumer_surplus", buyers)):
        summary[key] = (summary[key] or 0.0) - margin
    if summary["average_price"] is not None:
        summary["average_price"] += buyers / math.fsum(max(0.0, x) for x in outcome.demand.values())
    figures = list(summary.items())
    figures.insert(list(summary).index("welfare"), ("operator_margin", sellers + buyers))
    tables["firms"] = _firms(data, outcome, tables["firms"], bidders)
    return dict(figures), {"bidders": bidders, **tables}


def _firms(
    data: BiddingMarket, outcome: Outcome, sellers: pd.DataFrame, bidders: pd.DataFrame
) -> pd.DataFrame:
    """The firms, with those that only buy, and with the profits of all their bidders."""
    owners = data.players()
    firms = sellers.set_index("owner").reindex(owners, fill_value=0.0).reset_index()
    income = [hedge_income(data, owner, outcome.price) for owner in owners]
    profits = bidders.groupby("owner")["profit"].sum()
    firms["profit"] = [profits[owner] + hedged for owner, hedged in zip(owners, income, strict=True)]
    if "hedge_income" in firms:
        firms["hedge_income"] = income
    return firms
