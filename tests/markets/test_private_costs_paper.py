"""Silva's cases. Figures are the thesis's, with misprints corrected, or independent recomputations."""

import pytest
from pytest import approx

import epec

IC = "incentive-compatible"
ROWS = ("generators.G1", "generators.G2", "demands.load")


def run(name, scenario=None, design=None, more=None):
    overrides = ({"market.design": design} if design else {}) | (more or {})
    result = epec.solve(epec.load(name, scenario, overrides))
    assert (result.status, result.convention) == ("simulated", "tie_rules")
    return result


def curve(result, player):
    return result.tables["expectations"].query("player == @player").set_index("bid")


def bids(result):
    return result.tables["bids"].set_index("name")["bid"]


@pytest.mark.parametrize(
    ("scenario", "design", "quotes", "quantities", "prices", "profits"),
    [
        (None, "pay-as-bid", (11, 12, 12), (2000, 900, 2000), (12, 12, 12), (10, 1.8, 18)),
        ("limited", "pay-as-bid", (9, 11, 14), (0, 1800, 900), (8, 11, 14), (0, 1.8, 6.3)),
        (None, "nodal", (8, 16, 20), (2000, 900, 2000), (16, 16, 16), (20, 5.4, 10)),
        ("limited", "nodal", (9, 11, 14), (0, 1800, 900), (8, 11, 14), (0, 1.8, 6.3)),
        ("g1-contract", None, (1, 25, 12), (900, 0, 0), (1, 25, 49), (38.7, 0, 0)),
        ("g1-contract", "nodal", (1, 25, 12), (900, 0, 0), (1, 25, 49), (-4.5, 0, 0)),
        ("g2-contract", None, (8, 8, 12), (0, 1800, 900), (4, 8, 12), (0, 3.6, 8.1)),
        ("load-contract-1", None, (13, 18, 25), (0, 1800, 900), (11, 18, 25), (0, 14.4, 9)),
        ("load-contract-2", None, (13, 18, 25), (0, 1800, 900), (11, 18, 25), (0, 14.4, 9)),
        (None, IC, (6, 10, 21), (2000, 900, 2000), (10, 10, 10), (17.9, 9.9, 26.4)),
        ("limited", IC, (6, 10, 21), (0, 1800, 900), (-1, 10, 21), (0, 6.3, 6.3)),
    ],
)
def test_three_bus_settlements(scenario, design, quotes, quantities, prices, profits):
    imposed = {f"{row}.bid": quote for row, quote in zip(ROWS, quotes, strict=True)}
    result = run("silva-3bus", scenario, design, imposed | {"market.periods": 1, "market.belief_sd": 0})
    assert list(result.tables["bids"]["quantity"]) == approx(quantities, abs=1e-6)
    assert list(result.tables["buses"]["price"]) == approx(prices)
    assert list(result.tables["players"]["profit"] / 1000) == approx(profits, abs=1e-9)
    summary = result.summary
    assert summary["efficiency_loss"] == approx(6300 if scenario == "g1-contract" else 0)
    assert summary["operator_budget"] == approx(
        summary["welfare"] + 900 * prices[2] - 1000 * sum(profits), abs=1e-6
    )


@pytest.mark.parametrize(
    ("scenario", "design", "last"),
    [
        (None, "pay-as-bid", (13, 14, 15)),
        (None, "nodal", (6, 15, 19)),
        ("limited", "pay-as-bid", (10, 12, 15)),
        ("limited", "nodal", (10, 12, 15)),
        ("g1-contract", None, (1, 11, 17)),
        ("g2-contract", None, (13, 11, 17)),
        ("load-contract-1", None, (9, 15, 25)),
        ("load-contract-2", None, (9, 15, 25)),
        (None, IC, (6, 10, 21)),
        ("limited", IC, (6, 10, 21)),
    ],
)
def test_three_bus_after_25_periods(scenario, design, last):
    result = run("silva-3bus", scenario, design)
    assert len(result.tables["periods"]) == 25
    assert tuple(bids(result)) == last


def test_two_bus_table():
    results = epec.compare(epec.load("silva-2bus", overrides={"market.draws": 8192}), ["pay-as-bid", IC])
    assert list(results.tables["bids"].loc["G2"]) == [30, 18]
    plain, informed = (curve(one, "G2").loc[[15, 18, 20, 25, 28, 30]] for one in results.results.values())
    assert list(plain["quantity"]) == approx([270, 270, 270, 264.29, 239.62, 209.80], abs=0.1)
    assert list(plain["profit"]) == approx([-810, 0, 540, 1850.05, 2396.23, 2517.54], abs=1)
    assert list(informed["information_payment"]) == approx(
        [3906.32, 3096.32, 2556.32, 1213.19, 450.51, 0], abs=0.3
    )
    assert list(informed["profit"]) == approx([3096.32, 3096.32, 3096.32, 3063.24, 2846.74, 2517.54], abs=1)


def only_unit_6(**costs):
    return {f"generators.{name}.bid": cost for name, cost in costs.items()}


@pytest.mark.parametrize(
    ("scenario", "best", "quantity", "information", "cost"),
    [
        (None, 7, [210.53, 107.78, 26.42, 7.65, 0.40, 0], [242.74, 82.38, 19.51, 3.33, 0.23, 0], 2787),
        (
            "a-only",
            18,
            [209.24, 124.8, 74.87, 71.32, 70, 70],
            [1105.39, 938.72, 843.41, 770.47, 700, 0],
            2892,
        ),
    ],
)
def test_fourteen_bus(scenario, best, quantity, information, cost):
    others = only_unit_6(G1=4.5, G2=8, G3=4, G8=8)
    assert bids(run("silva-14bus", scenario, more=others))["G6"] == best
    result = run("silva-14bus", scenario, IC, others)
    assert bids(result)["G6"] == 6
    assert result.summary["welfare"] == approx(-cost)
    rows = curve(result, "G6").loc[[4, 5, 6, 7, 8, 18]]
    assert (abs(rows["quantity"] - quantity) <= 0.1 + 4 * rows["quantity_error"]).all()
    assert (abs(rows["information_payment"] - information) <= 0.1 + 4 * rows["information_error"]).all()


def test_fourteen_bus_with_two_segments():
    others = only_unit_6(G1=11.5, G2=10.2, G3=10.7, G8=12.8) | {"market.draws": 1024}
    rows = curve(run("silva-14bus", "two-segments", more=others), "G6")
    assert rows.query("bid_2 == 11").loc[10.5, "profit"] == approx(rows["profit"].max())
    assert rows["profit"].max() > 0
    assert (rows.index <= rows["bid_2"]).all()
    assert list(bids(run("silva-14bus", "two-segments", IC, others))[["G6a", "G6b"]]) == [10.3, 10.7]


def test_interface_b_is_the_flow_on_its_two_lines():
    result = run("silva-14bus", more={"generators.*.belief_sd": 0})
    flow = result.tables["flows"].set_index("name")["flow"]
    assert flow["B"] == approx(flow["4-9"] + flow["7-9"])
