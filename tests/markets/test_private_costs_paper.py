"""The cases of Silva, "Power System Market Implementation in a Deregulated Environment" (2000).

Each test says whether its figures are the thesis's, or how they are derived.
"""

import pytest
from pytest import approx

import epec
from oracle import silva

IC = "incentive-compatible"
ROWS = ("generators.G1", "generators.G2", "demands.load")
# The holder (G1, G2 or the load), the source of a right to bus 3, both counted from 0, and its quantity.
RIGHTS = {
    "g1-contract": (0, 0, 900),
    "g2-contract": (1, 1, 1800),
    "load-contract-1": (2, 0, 900),
    "load-contract-2": (2, 1, 1800),
}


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
    """The bids, dispatch, prices and profits (in thousands) of Tables 8-2 to 8-8, with these exceptions.

    With G1's contract the thesis misprints the price at bus 1. G1 earns 900 (1 - 6) on energy and
    900 (49 - 1) on the contract, and welfare falls from 900 × 21 - 1800 × 10 to -900 × 6. With G2's contract
    it misprints G2's profit, which is 1800 (8 - 10) + 1800 (12 - 8). The nodal design leaves G1's contract
    unpaid.

    The thesis gives no beliefs for its information payments. With rivals' bids known, each is the area under
    the owner's quantity as its bid worsens:

                free line                               limited line
        G1      2000 (10 - 6) + 900 (21 - 10)           0
        G2      900 (21 - 10)                           1800 (13.5 - 10)
        load    2000 (21 - 10) + 1100 (10 - 6)          900 (21 - 14)

    On the limited line, the dispatch changes where 900 × the load's bid = 1800 × G2's - 900 × G1's.
    """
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
    """The thesis does not give its beliefs, so the oracle simulates those that the bundled file assumes."""
    result = run("silva-3bus", scenario, design)
    assert len(result.tables["periods"]) == 25
    assert tuple(bids(result)) == last
    if design == IC:
        assert last == silva.TRUTH
    else:
        limited, right = scenario is not None, RIGHTS.get(scenario)
        assert last == silva.three_bus_bids(25, limited, design == "pay-as-bid", right)


def test_two_bus_table():
    """The best bids are the thesis's. The curves follow in closed form from the assumed loads."""
    results = epec.compare(epec.load("silva-2bus", overrides={"market.draws": 8192}), ["pay-as-bid", IC])
    assert list(results.tables["bids"].loc["G2"]) == [30, 18]
    quotes = [15, 18, 20, 25, 28, 30]
    plain, informed = (curve(one, "G2").loc[quotes] for one in results.results.values())
    quantity, information = silva.two_bus_curves(quotes)
    profit = (plain.index.to_numpy() - 18) * quantity
    assert list(plain["quantity"]) == approx(quantity, abs=0.1)
    assert list(plain["profit"]) == approx(profit, abs=1)
    assert list(informed["information_payment"]) == approx(information, abs=0.3)
    assert list(informed["profit"]) == approx(profit + information, abs=1)


def only_unit_6(**costs):
    return {f"generators.{name}.bid": cost for name, cost in costs.items()}


@pytest.mark.parametrize(
    ("scenario", "best", "cost"), [(None, 7, 600 * 4 + 86 * 4.5), ("a-only", 18, 600 * 4 + 16 * 4.5 + 70 * 6)]
)
def test_fourteen_bus(scenario, best, cost):
    """The best bids are the thesis's. At true costs, G3 and then G1 serve the load of 686 MW.

    Without interface B, G6 must serve the 70 MW of its area that interface A cannot bring in.
    """
    others = only_unit_6(G1=4.5, G2=8, G3=4, G8=8)
    assert bids(run("silva-14bus", scenario, more=others))["G6"] == best
    result = run("silva-14bus", scenario, IC, others)
    assert bids(result)["G6"] == 6
    assert result.summary["welfare"] == approx(-cost)
    rows = curve(result, "G6").loc[[4, 5, 6, 7, 8, 18]]
    quantity, information = silva.fourteen_bus_curves(rows.index, with_b=scenario is None)
    assert (abs(rows["quantity"] - quantity) <= 0.1 + 4 * rows["quantity_error"]).all()
    assert (abs(rows["information_payment"] - information) <= 0.1 + 4 * rows["information_error"]).all()


def test_fourteen_bus_with_two_segments():
    """The thesis's best bids are 10.5 and 11, at true costs of 10.3 and 10.7."""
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
