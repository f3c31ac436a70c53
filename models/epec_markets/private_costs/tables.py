"""One period's payments, and the tables of a result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epec_markets import tolerances
from epec_markets.private_costs.expectation import Bidder, ClearingError, Expectations, is_dispatched
from epec_markets.private_costs.scheme import Scheme
from epec_markets.settlement.payments import Settlement
from epec_markets.settlement.tables import market_tables


@dataclass(frozen=True)
class Period:
    """What happened when the players' best bids met."""

    summary: dict[str, float | None]
    accounts: list[dict[str, Any]]  # by player
    bids: Any  # by participant
    settled: Settlement
    expected: dict[Bidder, Expectations]


def settle_period(scheme: Scheme, expected: dict[Bidder, Expectations], bids: Any, truthful: Any) -> Period:
    """`truthful` is the dispatch at cost."""
    pool, settled = scheme.pool, scheme.settle(bids[None])[0]
    if not settled.cleared.feasible:
        raise ClearingError("The players' best bids gave no dispatch.")
    quantity, receipts, costs = settled.cleared.quantity, settled.receipts, settled.cost + pool.fixed_cost
    accounts = []
    for bidder, found in expected.items():
        best = {key: float(cells[found.best]) for key, cells in found.columns.items()}
        paid = is_dispatched(quantity, bidder.own) and best["dispatch_probability"] > 0
        information = best.get("information_payment", 0.0) / best["dispatch_probability"] if paid else 0.0
        energy, rights = receipts[bidder.own].sum(), float(settled.hedge_income(bidder.name))
        accounts.append(
            {
                "player": bidder.name,
                "energy_payment": energy,
                "rights_payment": rights,
                "information_payment": information,
                "profit": energy + rights + information - costs[bidder.own].sum(),
                "expected_profit": best["profit"],
                "profit_error": best["profit_error"],
            }
        )
    rights = float(sum(right.payment(settled.prices) for right in pool.market.rights))
    information = sum(row["information_payment"] for row in accounts)
    loss, terms = map(float, scheme.extra_cost(pool.intercept, quantity, truthful))
    summary: dict[str, float | None] = {
        "welfare": float(-costs.sum()),
        "efficiency_loss": loss if abs(loss) > tolerances.CANCELLATION * terms else 0.0,
        "fixed_load_payment": float(-receipts[pool.of_kind("load")].sum()),
        "demand_payment": float(-receipts[pool.of_kind("demand", "disposal")].sum()),
        "generator_payment": float(receipts[pool.sign > 0].sum()),
        "rights_payment": rights,
        "information_payment": information,
        "operator_budget": float(-receipts.sum() - rights - information),
    }
    return Period(summary, accounts, bids, settled, expected)


def tabulate(periods: list[Period]) -> dict[str, pd.DataFrame]:
    """The last period in full, with what its bidders expected, and the course of all."""
    last, pool = periods[-1], periods[-1].settled.pool
    information = [row["information_payment"] for row in last.accounts]
    usual = market_tables(last.settled, **({"information_payment": information} if any(information) else {}))
    corridors = [one.name for one in (*pool.network.lines, *pool.network.flowgates)]
    tables = {
        "bids": _bids(last),
        "players": pd.DataFrame(last.accounts),
        "buses": usual.pop("buses"),
        "flows": pd.DataFrame({"name": corridors, "flow": last.settled.cleared.flow}),
        "expectations": _expectations(last.expected),
    }
    if len(periods) > 1:
        tables["periods"] = pd.DataFrame(
            {"period": number}
            | {
                f"bid[{one.name}]": bid
                for one, bid in zip(pool.participants, period.bids, strict=True)
                if one.owner
            }
            | {key: period.summary[key] for key in ("efficiency_loss", "operator_budget")}
            for number, period in enumerate(periods, 1)
        )
    return tables | usual


def _bids(period: Period) -> pd.DataFrame:
    """The participants with an owner, and then the others that trade on a bid."""
    cells = zip(period.settled.pool.participants, period.bids, period.settled.cleared.quantity, strict=True)
    rows = [
        (
            one.name if one.row else f"{one.kind} {one.bus}",
            one.owner,
            one.bus,
            one.side,
            one.intercept,
            bid,
            q,
        )
        for one, bid, q in cells
        if one.owner or (q and one.kind != "load")
    ]
    rows.sort(key=lambda row: row[1] is None)
    return pd.DataFrame(rows, columns=["name", "owner", "bus", "side", "truth", "bid", "quantity"])


def _expectations(expected: dict[Bidder, Expectations]) -> pd.DataFrame:
    """A shortened table shows the bids nearest to each player's best."""
    keys = ["bid", *(f"bid_{n}" for n in range(2, 1 + max(len(bidder.own) for bidder in expected)))]
    frames = [
        pd.DataFrame({"player": bidder.name, **dict(zip(keys, found.bids.T, strict=False)), **found.columns})
        for bidder, found in expected.items()
    ]
    table = pd.concat(frames, ignore_index=True)[["player", *keys, *next(iter(expected.values())).columns]]
    distance = np.concatenate([np.abs(np.arange(len(one.bids)) - one.best) for one in expected.values()])
    table.attrs["ranking"] = ("those around the best bids", np.argsort(distance, kind="stable").tolist())
    return table
