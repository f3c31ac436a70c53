"""Private costs: truthfulness on random networks, standard errors, limits and bad input."""

import json
import signal

import numpy as np
import pytest
from pytest import approx
from scipy.stats import truncnorm

import epec

IC = {"market.design": "incentive-compatible"}


def random_market(seed, folder):
    """A ring with a chord. One firm has two plants, one demand bids, and a price cap keeps it feasible."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 7))

    def bus():
        return int(rng.integers(size))

    tables = {
        "lines": [
            {"from": a, "to": b, "reactance": rng.uniform(0.5, 2), "limit": rng.uniform(10, 60)}
            for a, b in [*((n, (n + 1) % size) for n in range(size)), (0, 2)]
        ],
        "generators": [
            {"name": f"g{n}", "bus": bus(), "owner": owner, "cost": rng.uniform(0, 20)}
            | {"capacity": rng.uniform(20, 90), "cost_slope": 0.05 * (seed % 2)}
            for n, owner in enumerate("aabc")
        ],
        "demands": [
            {"bus": bus(), "quantity": rng.uniform(20, 80)},
            {"name": "d", "bus": bus(), "owner": "d", "intercept": rng.uniform(5, 20), "slope": 0, "max": 50},
        ],
    }
    text = 'model = "private-costs"\n'
    for table, rows in tables.items():
        for row in rows:
            text += f"[[{table}]]\n" + "".join(f"{key} = {json.dumps(x)}\n" for key, x in row.items())
    text += "[market]\nbid_min = 0\nbid_max = 20\nbid_step = 5\nbelief_sd = 5\ndraws = 64\nprice_cap = 40\n"
    (path := folder / "market.toml").write_text(text)
    return path


@pytest.mark.parametrize("seed", range(8))
def test_truth_is_a_best_bid_and_never_loses_money(seed, tmp_path):
    path = random_market(seed, tmp_path)
    result = epec.solve(epec.load(path, overrides=IC))
    bids, players = result.tables["bids"], result.tables["players"]
    assert list(bids["bid"]) == list(bids["truth"])
    assert (players[["profit", "expected_profit"]] >= -1e-9).all(axis=None)
    best = result.tables["expectations"].groupby("player", sort=False)["profit"].max()
    assert list(players["expected_profit"]) == approx(list(best))
    assert best.max() > 0
    assert result.summary["efficiency_loss"] == 0
    shaded = epec.solve(path).tables["bids"]
    assert list(shaded["bid"]) != list(shaded["truth"])


def test_the_information_payment_integrates_quantity_and_is_paid_on_dispatch(tmp_path):
    """Quantity is monotone in the bid, so two Riemann sums enclose the integral."""
    fine = {"generators.g2.bid_step": 0.25, "demands.d.bid_step": 0.25}
    result = epec.solve(epec.load(random_market(2, tmp_path), overrides=IC | fine))
    for player, order in ("b", -1), ("d", 1):
        rows = result.tables["expectations"].query(f"player == '{player}'")[::order]
        widths, quantity = np.abs(np.diff(rows["bid"])), rows["quantity"].to_numpy()
        paid = rows["information_payment"].to_numpy()[1:]
        assert paid[-1] > 0
        assert (np.cumsum(widths * quantity[:-1]) <= paid + 1e-6).all()
        assert (np.cumsum(widths * quantity[1:]) >= paid - 1e-6).all()

    # G1 runs when G2 bids over 20, and then sells 120 at any bid up to G2's.
    result = epec.solve(
        epec.load("silva-2bus", overrides=IC | {"generators.G1.bid": 20, "generators.G2.bid": 25})
    )
    over_20 = truncnorm(0, 2.5, 20, 4).mean() - 20
    assert result.tables["players"]["information_payment"][0] == approx(120 * over_20, rel=0.01)


@pytest.mark.parametrize("expectation", ["sobol", "monte-carlo"])
def test_standard_errors_match_the_actual_errors(expectation):
    overrides = {"market.expectation": expectation, "market.draws": 256, "generators.G1.bid": 28}
    instance = epec.load("silva-2bus", overrides=overrides | {"generators.G2.bid": 28})
    rows = [epec.solve(instance, seed=seed).tables["expectations"].iloc[1] for seed in [*range(30), 0]]
    exact = 150 + 120 * truncnorm(-10 / 3, 8 / 3, 30, 3).sf(28)
    actual = np.mean([(row["quantity"] - exact) ** 2 for row in rows])
    assert 0.6 < np.sqrt(actual / np.mean([row["quantity_error"] ** 2 for row in rows])) < 1.6
    assert rows[0].equals(rows[-1])


def test_compare_shows_every_design():
    comparison = epec.compare(epec.load("silva-2bus", overrides={"market.draws": 256}))
    loss = comparison.tables["summary"].loc["efficiency_loss"]
    assert list(loss.index) == ["pay-as-bid", "nodal", "congestion-contracts", "incentive-compatible"]
    assert (loss["pay-as-bid"], loss["incentive-compatible"]) == approx((120 * (28 - 18), 0))
    json.dumps(comparison.to_dict(), allow_nan=False)


@pytest.mark.parametrize("stop", [lambda: True, lambda: signal.raise_signal(signal.SIGINT)])
def test_an_interrupt_keeps_the_finished_periods(stop):
    result = epec.solve("silva-3bus", callback=lambda step: step.iteration == 4 and stop())
    assert (result.status, result.stopped, len(result.tables["periods"])) == ("unknown", "interrupted", 3)


def test_time_limit():
    result = epec.solve("silva-14bus", time_limit=1e-9)
    assert (result.status, result.stopped, result.tables) == ("unknown", "time_limit", {})


def test_a_load_that_cannot_be_served():
    assert epec.solve(epec.load("silva-2bus", overrides={"demands.2.quantity": 900})).status == "infeasible"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"market.bid_step": 0.1}, f"{3 * 241**3:,} clearings.*sobol"),
        ({"market.bid_step": 1e-200}, "too large"),
        ({"market.bid_step": 0}, "bid_step"),
        ({"market.expectation": "sobol", "market.draws": 1000}, "Write 1024"),
        ({"market.belief_sd": "none"}, "needs belief_sd"),
        ({"market.bid_max": 20}, "true value 21"),
        ({"generators.G1.bid": 0}, "bid 0 is not between"),
        ({"generators.G1.min": -5}, "cannot be negative"),
        ({"demands.load.max": "inf"}, "finite min and max"),
        ({"demands.fixed.owner": "x"}, "no price to bid"),
        ({"demands.fixed.bid": 3}, "no owner"),
        ({"demands.load.name": "G1"}, "same name"),
    ],
)
def test_bad_input(overrides, message):
    with pytest.raises(epec.InstanceError, match=message):
        epec.load("silva-3bus", overrides=overrides)


def test_a_failed_clearing_is_reported(monkeypatch):
    def fail(*_):
        raise ArithmeticError("no convergence")

    monkeypatch.setattr("epec_markets.batch.BatchClearing.clear", fail)
    result = epec.solve("silva-2bus")
    assert (result.status, result.stopped) == ("unknown", "failed")
    assert "no convergence" in result.reason
