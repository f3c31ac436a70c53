"""Price bidding: Hu and Ralph's games, closed forms, and bad input."""

import json

import pytest
from pytest import approx

import epec

MONOPOLY = """
model = "bidding"
demands = [{ name = "town", bus = "a", intercept = 100, slope = 1 }]
generators = [{ name = "g", bus = "a", owner = "F", cost = 10, capacity = 500 }]
"""
BERTRAND = """
model = "bidding"
demands = [{ bus = "a", quantity = 50 }]
generators = [
  { name = "cheap", bus = "a", owner = "F", cost = 10, capacity = 80 },
  { name = "dear", bus = "a", owner = "G", cost = 20, capacity = 80 },
]
market.bid_max = 100
"""
SEGMENTS = """
model = "bidding"
demands = [{ bus = "a", intercept = 100, slope = 1 }]
generators = [
  { name = "base", bus = "a", owner = "F", unit = "u", cost = 10, cost_slope = 0.5, capacity = 10 },
  { name = "peak", bus = "a", owner = "F", unit = "u", cost = 20, capacity = 90 },
]
"""


@pytest.fixture
def load(write):
    return lambda text, overrides=None: epec.load(write("market.toml", text), overrides=overrides)


def bids(result):
    return result.tables["bidders"]["bid"].tolist()


def test_two_buses_give_the_published_bids():
    result = epec.solve("hu-ralph-2bus")
    assert result.status == "nash"
    assert result.leaders["generator"].strategy == {"bid[generator]": approx(3.25)}
    assert result.leaders["consumer"].strategy == {"bid[consumer]": approx(7.75)}


def test_the_congested_line_gives_an_equilibrium_with_trade():
    result = epec.solve(epec.load("hu-ralph-2bus", "congested"))
    offer, bid = bids(result)
    assert result.status == "nash"
    assert bid - offer == approx(4, abs=1e-4)
    assert 7 - 1e-4 <= bid <= 8 + 1e-4


@pytest.mark.parametrize(
    ("bid", "status"), [(6.9, "not_nash"), (7, "nash"), (7.5, "nash"), (8, "nash"), (8.1, "not_nash")]
)
def test_the_continuum_has_the_published_ends(bid, status):
    point = {"bid[generator]": bid - 4, "consumer": bid}
    assert epec.check(epec.load("hu-ralph-2bus", "congested"), point).status == status


def test_an_equilibrium_without_trade_says_so():
    result = epec.check("hu-ralph-2bus", {"generator": 10, "consumer": 1})
    assert result.status == "nash"
    assert "No bidder trades" in result.warnings[-1]


def test_three_buses_give_the_published_bids():
    # Each firm offers q = 5 (p - a) and demand is 10 (4 - p), so p = 2 + (a0 + a1) / 4. A firm's residual
    # demand falls by 15 for a unit of price, so at its best q / 15 = p - cost - q / 5 = a - cost.
    # Together these give 15 a0 - a1 = 32 and 15 a1 - a0 = 20.
    result = epec.solve("hu-ralph-3bus")
    assert result.status == "nash"
    assert bids(result) == approx([125 / 56, 83 / 56])
    assert bids(result) == approx([2.2321, 1.4821], abs=5e-5), "as Hu and Ralph print them"


def test_the_congested_triangle_is_refuted_by_a_deviation_that_pays():
    instance = epec.load("hu-ralph-3bus", "congested")
    result = epec.solve(instance, starts=2)
    assert result.status == "not_nash"
    owner, leader = max(result.leaders.items(), key=lambda item: item[1].gain)
    point = {key: bid for one in result.leaders.values() for key, bid in one.strategy.items()}
    moved = epec.check(instance, point | leader.deviation.strategy)
    assert moved.leaders[owner].objective == approx(leader.objective + leader.gain)


def test_payment_rules_are_compared_with_the_truthful_outcome():
    # As bid, q = (a2 - a1) / 4 and the first-order conditions are a1 - 1 = a2 - a1 = 10 - a2.
    tables = epec.compare("hu-ralph-2bus").tables
    assert list(tables["bids"]) == ["nodal", "pay-as-bid", "competitive"]
    assert tables["bids"].to_numpy().ravel() == approx([3.25, 4, 1, 7.75, 7, 10])
    assert tables["summary"].loc["demand"].tolist() == approx([1.125, 0.75, 2.25])
    assert tables["summary"].loc["operator_margin"].tolist() == approx([0, 1.125, 0])
    assert tables["summary"].loc["average_price"].tolist() == approx([5.5, 6.25, 5.5])
    assert tables["profits"]["pay-as-bid"].tolist() == approx([2.25, 2.25])


@pytest.mark.parametrize("design", ["nodal", "pay-as-bid"])
def test_flat_offers(load, design):
    rule = {"market.design": design}
    assert bids(epec.solve(load(MONOPOLY, rule))) == approx([55])
    # Marginal revenue 100 - 2q meets marginal cost 10 + q at q = 30.
    rising = {"generators.g.cost_slope": 1, "generators.g.bid_slope": 0}
    assert bids(epec.solve(load(MONOPOLY, rule | rising))) == approx([70])
    duel = load(BERTRAND, rule)
    result = epec.solve(duel)
    assert result.status == "nash"
    assert result.leaders["F"].objective == approx(500)
    assert epec.check(duel, {"cheap": 20, "dear": 20}).status == "nash"
    assert epec.check(duel, {"cheap": 30, "dear": 30}).status == "not_nash"


def test_a_forward_contract_lowers_the_bid(load):
    # max (p - 10)(100 - p) + 30 (40 - p)
    contract = 'contracts = [{ name = "c", seller = "F", bus = "a", quantity = 30, strike = 40 }]'
    result = epec.solve(load(MONOPOLY + contract))
    assert bids(result) == approx([40])
    assert result.tables["firms"]["profit"].tolist() == approx([1800])


def test_a_buyer_holds_rights():
    # On the full line the right pays a2 - a1 - 4, which cancels the consumer's own price.
    rights = [{"name": "r", "owner": "consumer", "from": "1", "to": "2", "quantity": 1}]
    instance = epec.load("hu-ralph-2bus", "congested", {"rights": rights})
    result = epec.check(instance, {"generator": 1, "consumer": 10})
    firms = result.tables["firms"].set_index("owner")
    assert firms.loc["consumer", ["hedge_income", "profit"]].tolist() == approx([5, 6])
    assert result.leaders["consumer"].objective == approx(6)
    assert result.leaders["consumer"].gain == approx(0, abs=1e-8)
    assert result.warnings == ()


def test_a_units_offer_rises(load):
    result = epec.solve(load(SEGMENTS))
    assert result.status == "nash"
    assert result.tables["generators"]["output"].tolist() == approx([10, 30])
    assert epec.check(load(SEGMENTS), {"base": 58, "peak": 60}).status == "invalid_point"


def test_a_pivotal_firm_bids_the_limit_or_is_told_to_get_one(load):
    pivotal = {"generators.dear.capacity": 0}
    assert epec.solve(load(BERTRAND, pivotal | {"generators.cheap.bid_max": 70})).leaders[
        "F"
    ].objective == approx(3000)
    result = epec.solve(load(BERTRAND, pivotal | {"market.bid_max": "inf"}))
    assert result.leaders["F"].gain_unbounded
    assert "market.bid_max" in result.warnings[-1]


def test_the_command_checks_results_and_bids_by_name(cli, write):
    solved = cli("solve", "ieee-14-bidding", "--json")
    assert json.loads(solved.out)["status"] == "nash"
    assert cli("check", "ieee-14-bidding", "--point", write("result.json", solved.out)).status == 0
    truthful = write("bids.csv", "name,bid\ngenerator,1\nconsumer,10\n")
    assert cli("check", "hu-ralph-2bus", "--point", truthful).status == 1
    short = cli("check", "hu-ralph-2bus", "--point", write("short.json", '{"generator": 1}'))
    assert short.status == 2
    assert "no bid is given for consumer" in short.err
    assert (
        cli("check", "hu-ralph-2bus", "--point", truthful, "--set", "market.design=competitive").status == 2
    )


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        (MONOPOLY, {"generators.g.bid_min": 5, "market.bid_max": 4}, "no bid lies between"),
        (MONOPOLY, {"generators.g.bid_slope": -1}, "Write 0 or more"),
        (MONOPOLY, {"demands.town.owner": "n/a"}, "leave the owner out"),
        (MONOPOLY.replace('"town"', '"g"'), {"demands.g.owner": "D"}, "also called 'g'"),
        (BERTRAND, {"demands.a.owner": "D"}, "a fixed load has no price to bid"),
        (SEGMENTS, {"generators.peak.bid_max": 4}, "where the offer of 'base' ends"),
    ],
)
def test_bad_input_is_refused(load, text, overrides, message):
    with pytest.raises(epec.InstanceError, match=message):
        load(text, overrides)


def test_remarks_on_bid_keys(load):
    remarks = " ".join(load(MONOPOLY, {"generators.g.cost": -5, "demands.town.bid_max": 9}).data.remarks())
    assert "outside bid_min and bid_max for g." in remarks
    assert "no effect on town." in remarks


def test_with_tight_capacities_one_firm_bids_the_limit(load):
    # The other serves 80 at that price, and bids too low to be worth undercutting.
    result = epec.solve(load(BERTRAND, {"demands.a.quantity": 100}))
    assert result.status == "nash"
    assert result.summary["average_price"] == approx(100)
    assert sorted(result.tables["generators"]["output"]) == approx([20, 80])
