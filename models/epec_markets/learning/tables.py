"""Long-run daily means under the learned policies, the policies themselves, and the learning curves."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epec.finite.equilibria import joint
from epec.finite.learning import Assessment, Learned
from epec.instance import Tables
from epec_markets.learning.energy import Energy
from epec_markets.learning.rights import Rights
from epec_markets.learning.schema import LearningMarket
from epec_markets.settlement.payments import Settlement
from epec_markets.settlement.tables import angle_remarks, market_tables


def tabulate(
    data: LearningMarket, energy: Energy, rights: Rights, learned: Learned, assessment: Assessment
) -> Tables:
    """The summary, the tables and the remarks on the run."""
    weights, outcomes = [], []
    for state, share in assessment.shares.items():
        chances = joint(learned.policy(state)).ravel()
        for cell in np.flatnonzero(chances).tolist():
            weights.append(share * chances[cell])
            outcomes.append(rights.outcome(state, cell))

    def mean(values: list[Any]) -> Any:
        return np.tensordot(weights, values, axes=1)

    offers = mean([outcome.epoch.chances for outcome in outcomes])
    awards = mean([outcome.awards for outcome in outcomes])
    energy_gain = mean([outcome.epoch.gain for outcome in outcomes])
    pool, settled = energy.pool, _mean_settlement(energy, offers)
    usual = market_tables(settled)
    firms: dict[Any, Any] = {
        "owner": data.players(),
        "markup": offers @ energy.markups,
        "output": offers @ energy.outputs,
        "rights": awards.sum(axis=1),
        "profit": assessment.average_reward
        - [pool.fixed_cost[pool.owned_by(name)].sum() for name in data.players()],
        "rights_gain": assessment.gain,
        "energy_gain": energy_gain,
    }
    firms |= {key: cells for key, cells in usual["firms"].items() if key not in firms}
    tables = {"firms": pd.DataFrame(firms), "buses": usual["buses"]}
    if data.paths:
        paths = {
            "name": [path.name for path in data.paths],
            "award": awards.sum(axis=0),
            "price": mean([outcome.prices for outcome in outcomes]),
            "spread": offers @ energy.spreads,
        }
        tables["paths"] = pd.DataFrame(paths)
        tables["bids"] = _bids(data, rights, learned, assessment)
        tables["rights_learning"] = curve(data, learned, "epoch")
    if len(offers) > 1:
        tables["energy_learning"] = curve(data, outcomes[int(np.argmax(weights))].epoch.learned, "day")
    summary: dict[str, float | None] = {
        "profit": float(tables["firms"]["profit"].sum()),
        "auction_revenue": float(mean([outcome.awards @ outcome.prices for outcome in outcomes]).sum()),
        "largest_rights_gain": float(assessment.gain.max()),
        "largest_energy_gain": float(energy_gain.max()),
    }
    tables |= {name: table for name, table in usual.items() if name not in tables}
    return Tables(summary, tables, (*rights.remarks, *angle_remarks(settled)))


def _mean_settlement(energy: Energy, chances: Any) -> Settlement:
    """Over the joint offers, by their chances, and over the draws of demand."""
    played = np.flatnonzero(chances)
    days = [energy.settle(offer) for offer in played.tolist()]
    keys = ("quantity", "price", "flow", "shadow_price")
    means = {key: chances[played] @ [getattr(day.cleared, key) for day in days] for key in keys}
    receipts = chances[played] @ [day.receipts.mean(axis=0) for day in days]
    cost = chances[played] @ [day.cost.mean(axis=0) for day in days]
    return Settlement(energy.pool, replace(days[0].cleared, **means), receipts, cost)


def curve(data: LearningMarket, learned: Learned, step: str) -> pd.DataFrame:
    """Each supplier's estimate of its average reward, after each round."""
    return pd.DataFrame(
        {
            step: point.steps,
            "exploration": point.exploration,
            **{f"reward {name}": g for name, g in zip(data.players(), point.average_reward, strict=True)},
        }
        for point in learned.curve
    )


def _bids(data: LearningMarket, rights: Rights, learned: Learned, assessment: Assessment) -> pd.DataFrame:
    state: Any
    rows = []
    for number, (state, share) in enumerate(sorted(assessment.shares.items(), key=lambda item: -item[1]), 1):
        for player, (name, mix) in enumerate(zip(data.players(), learned.policy(state), strict=True)):
            for action in np.flatnonzero(mix).tolist():
                for path, bid in zip(data.paths, rights.bids(state, player, action), strict=True):
                    rows.append((number, share, name, mix[action], path.name, *bid))
    return pd.DataFrame(rows, columns=["state", "share", "owner", "probability", "path", "quantity", "price"])
