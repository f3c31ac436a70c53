"""Gupte's two tiers: the market's rules against closed forms, and the conduct of a run."""

import signal

import numpy as np
import pytest

import epec
from epec.finite.learning import Learned
from epec_markets.accounts import settle_accounts
from epec_markets.learning.energy import Energy
from epec_markets.learning.rights import Rights


def shares_of_line():
    """The flow on line 1-2 of a unit sent from each bus to bus 2.

    The lines make one loop. Its far side is 1-3-4, and then 4-2 in parallel with 4-5-2. A unit splits between
    the two ways round in inverse proportion to their reactances.
    """
    line, to_3, to_4, direct, to_5, last = 0.0281, 0.0108, 0.0297, 0.0304, 0.0297, 0.0064
    parallel = 1 / (1 / direct + 1 / (to_5 + last))
    to_bus_2 = [to_3 + to_4 + parallel, 0, to_4 + parallel, parallel, parallel * last / (to_5 + last)]
    return np.array(to_bus_2) / (line + to_bus_2[0])


SHARES = shares_of_line()
LINE = 300 / SHARES[0]  # the rights from 1 to 2 that line 1-2 can carry
SMALL = {
    "learning.epochs": 400,
    "learning.days": 100,
    "learning.draws": 20,
    "learning.quantity_levels": 2,
    "learning.price_levels": 3,
    "market.markups": [0, 0.6],
}


def small(scenario=None, **overrides):
    return epec.load("gupte-5bus", scenario=scenario, overrides=SMALL | overrides)


@pytest.mark.parametrize(("scenario", "bases"), [("ideal-a", [450, 500, 600]), ("ideal-b", [300, 350, 400])])
def test_ideal_market(scenario, bases):
    """Line 1-2 is full, and the costs of 18.75 and 25 set the prices at its ends. That fixes all the rest."""
    spread = 25 - 18.75
    prices = 25 - spread * SHARES / SHARES[0]
    demands = bases - 2.5 * prices[2:]
    first = (300 + SHARES[2:] @ demands) / SHARES[0]  # the output that fills the line
    result = epec.solve(small(scenario))
    assert (result.status, result.convention) == ("simulated", "tie_rules")
    assert result.tables["buses"]["price"].tolist() == pytest.approx(prices)
    assert result.tables["firms"]["output"].tolist() == pytest.approx([first, demands.sum() - first])
    # The line is sold out, and its rent goes to the suppliers or to the auction.
    assert result.tables["paths"].iloc[0]["award"] == pytest.approx(LINE)
    assert result.summary["profit"] + result.summary["auction_revenue"] == pytest.approx(spread * LINE)


def test_settlement_with_contracts_and_rights():
    """With a small fixed load, the cheaper supplier meets all of it at its offer."""
    hedges = {"contracts": [{"seller": "supplier-1", "bus": "3", "quantity": 90, "strike": 10}]}
    hedges["rights"] = [{"owner": "supplier-1", "from": "1", "to": "2", "quantity": 80}]
    data = small(demands=[{"bus": "3", "quantity": 100, "variance": 45}], **hedges).data
    energy = Energy(data, 0)
    energy.clear(lambda: False)
    load, prices = 100 + energy.noise[1, 0], dict.fromkeys("12345", 30.0)
    position = {"owner": "supplier-1", "bus": "1", "day_ahead": 100, "real_time": load}
    paid = settle_accounts([position], prices, prices, **hedges).accounts["supplier-1"].total
    assert energy.profits[-1, 0] == pytest.approx([paid - 18.75 * load, 0])


def test_monopolist_learns_the_best_markup():
    """With demand 450 - 2.5 × price and cost 60, the best price is 120."""
    instance = small(
        demands=[{"bus": "3", "intercept": 180, "slope": 0.4}],
        generators=[{"name": "g", "bus": "1", "owner": "m", "cost": 60, "capacity": 1000}],
        paths=[],
        **{"market.markups": [0, 0.5, 1, 1.5]},
    )
    firm = epec.solve(instance).tables["firms"].iloc[0]
    assert firm[["markup", "profit", "energy_gain"]].tolist() == pytest.approx([1, 60 * 150, 0])


def test_a_seed_repeats():
    first, again, other = (epec.solve(small(), seed=seed).to_dict()["tables"] for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("options", "stopped"),
    [
        ({"time_limit": 1e-6}, "time_limit"),
        ({"callback": lambda step: True}, "interrupted"),
        ({"callback": lambda step: signal.raise_signal(signal.SIGINT)}, "interrupted"),
    ],
)
def test_a_run_cut_short_claims_nothing(options, stopped):
    result = epec.solve(small(), **options)
    assert (result.status, result.stopped, result.summary) == ("unknown", stopped, {})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"learning.price_levels": 1000}, "1,000,000 joint bids"),
        ({"market.markups": np.arange(400.0).tolist()}, "160,000 joint offers"),
        ({"learning.days": 3}, "cannot try each of 4"),
        ({"demands.3.variance": -1}, "variance"),
        ({"paths": [{"from": "1", "to": "9"}]}, "no bus '9'"),
        ({"demands": [{"bus": "3", "quantity": 5000}]}, "cannot always clear"),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(epec.InstanceError, match=message):
        epec.solve(small(**overrides))


@pytest.mark.parametrize(
    ("state", "bids", "awards", "price"),
    [
        ((600, 300, 6), (2, 2), [2 / 3 * LINE, 1 / 3 * LINE], 6),  # a tie
        ((600, 300, 6), (1, 2), [LINE - 300, 300], 3),
        ((100, 300, 6), (1, 2), [100, 300], 0),
        ((600, 300, 6), (0, 1), [0, 300], 0),
    ],
)
def test_auction_rules(state, bids, awards, price):
    """The actions are no bid, and all of the output at half or all of the spread."""
    data = small("ideal-a").data
    energy = Energy(data, 0)
    energy.clear(lambda: False)
    outcome = Rights(data, energy, lambda game: Learned(game.actions), 0).outcome(
        state, 3 * bids[0] + bids[1]
    )
    assert outcome.awards[:, 0] == pytest.approx(awards, rel=1e-5)
    assert outcome.reward == pytest.approx((6.25 - price) * np.array(awards), abs=0.01)
