"""One period's settlement, and the tables of a result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epec_markets import tolerances
from epec_markets.network.topology import Network
from epec_markets.private_costs.expectation import ClearingError, Curve, Player, is_dispatched
from epec_markets.private_costs.payments import Pool, worth


@dataclass(frozen=True)
class Period:
    """What happened when the players' best bids met."""

    summary: dict[str, float | None]
    accounts: list[dict[str, Any]]
    dispatch: list[dict[str, Any]]
    price: Any
    flow: Any


def settle(pool: Pool, curves: dict[Player, Curve], bids: Any, truthful: Any) -> Period:
    """Fixed loads pay their bus's price under every design. `truthful` is the dispatch at cost."""
    cleared = pool.clear(bids[None])
    if not cleared.feasible.all():
        raise ClearingError("The players' best bids gave no dispatch.")
    quantity, price = cleared.quantity[0], cleared.price[0]
    receipts, costs = pool.receipts(bids[None], cleared)[0], pool.cost(pool.truth, quantity)
    accounts = []
    for player, curve in curves.items():
        best = {key: float(column[curve.best]) for key, column in curve.columns.items()}
        paid = is_dispatched(cleared.quantity, player.own)[0] and best["dispatch_probability"] > 0
        information = best.get("information_payment", 0.0) / best["dispatch_probability"] if paid else 0.0
        energy, rights = receipts[player.own].sum(), float(pool.rights_income(player.name, price))
        accounts.append(
            {
                "player": player.name,
                "energy_payment": energy,
                "rights_payment": rights,
                "information_payment": information,
                "profit": energy + rights + information - costs[player.own].sum(),
                "expected_profit": best["profit"],
                "profit_error": best["profit_error"],
            }
        )
    fixed = float(worth(pool.loads, price).sum())
    holders = dict.fromkeys(right.owner for right in pool.rights)
    rights = float(sum(pool.rights_income(owner, price) for owner in holders))
    information = sum(row["information_payment"] for row in accounts)
    loss, terms = map(float, pool.extra_cost(pool.truth, quantity, truthful))
    summary: dict[str, float | None] = {
        "welfare": float(-costs.sum()),
        "efficiency_loss": loss if abs(loss) > tolerances.CANCELLATION * terms else 0.0,
        "fixed_load_payment": fixed,
        "demand_payment": float(-receipts[pool.signs < 0].sum()),
        "generator_payment": float(receipts[pool.signs > 0].sum()),
        "rights_payment": rights,
        "information_payment": information,
        "operator_budget": float(fixed - receipts.sum() - rights - information),
    }
    dispatch = [
        {
            "name": pool.names[index],
            "owner": pool.owners[index],
            "bus": trader.bus,
            "side": "sells" if trader.sign > 0 else "buys",
            "truth": pool.truth[index],
            "bid": bids[index],
            "quantity": quantity[index],
        }
        for index, trader in enumerate(pool.traders)
        if pool.owners[index] or quantity[index]
    ]
    return Period(summary, accounts, dispatch, price, cleared.flow[0])


def tabulate(
    network: Network, pool: Pool, periods: list[Period], curves: dict[Player, Curve]
) -> dict[str, pd.DataFrame]:
    """The last period in full, and the course of all."""
    last, corridors = periods[-1], [*network.lines, *network.flowgates]
    tables = {
        "bids": pd.DataFrame(last.dispatch),
        "players": pd.DataFrame(last.accounts),
        "buses": pd.DataFrame({"bus": pool.buses, "price": last.price}),
        "flows": pd.DataFrame({"name": [one.name for one in corridors], "flow": last.flow}),
        "expectations": _expectations(curves),
    }
    if len(periods) > 1:
        tables["periods"] = pd.DataFrame(
            {"period": number}
            | {f"bid[{row['name']}]": row["bid"] for row in period.dispatch if row["owner"]}
            | {key: period.summary[key] for key in ("efficiency_loss", "operator_budget")}
            for number, period in enumerate(periods, 1)
        )
    return tables


def _expectations(curves: dict[Player, Curve]) -> pd.DataFrame:
    """A shortened table shows the bids nearest to each player's best."""
    keys = ["bid", *(f"bid_{n}" for n in range(2, 1 + max(len(player.own) for player in curves)))]
    frames = [
        pd.DataFrame({"player": player.name, **dict(zip(keys, curve.bids.T, strict=False)), **curve.columns})
        for player, curve in curves.items()
    ]
    table = pd.concat(frames, ignore_index=True)[["player", *keys, *next(iter(curves.values())).columns]]
    distance = np.concatenate([np.abs(np.arange(len(one.bids)) - one.best) for one in curves.values()])
    table.attrs["ranking"] = ("those around the best bids", np.argsort(distance, kind="stable").tolist())
    return table
