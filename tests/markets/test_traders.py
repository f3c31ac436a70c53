"""The traders' market on small cases with closed forms, its accounts, and its errors."""

import json
import random

import pytest
from pytest import approx

import epec

# Power moves only on the maker's bid, from a bus with price 10 - q to one with price 30 - q.
TWO_BUSES = """
model = "traders"
lines = [{ from = "n", to = "s", reactance = 1, limit = 100 }]
demands = [{ bus = "n", intercept = 10, slope = 1 }, { bus = "s", intercept = 30, slope = 1 }]
generators = [{ name = "7", bus = "n", owner = "maker", cost = 2, capacity = 50 }]
bids = [{ name = "b", from = "n", to = "s", owner = "maker", quantity = 100 }]
"""


@pytest.fixture
def two_buses(tmp_path):
    (tmp_path / "two.toml").write_text(TWO_BUSES)
    return epec.load(tmp_path / "two.toml")


def right(start, end, quantity, owner="genco-1", name="old"):
    return {"name": name, "from": start, "to": end, "quantity": quantity, "owner": owner}


def test_compare_shows_the_cost_of_barring_generators(two_buses):
    tables = epec.compare(two_buses, starts=1).tables
    assert tables["profits"].loc["maker"].to_dict() == approx({"open": 4**2 + 14**2, "traders-only": 4**2})
    assert tables["prices"].loc["s"].to_dict() == approx({"open": 16, "traders-only": 30})


def test_barred_generators_lose_their_existing_rights_income(two_buses):
    overrides = {"rights": [right("n", "s", 1, "maker")], "market.design": "traders-only"}
    result = epec.solve(two_buses.vary(overrides=overrides))
    assert result.leaders["maker"].objective == approx(4.5**2)  # (10 - (x - 1) - 2) x
    assert result.tables["rights"].owner.tolist() == ["(divested)"]


def test_reading_d_differentiates_through_the_spread(two_buses):
    """At output 30 the spread is 50 - 2 F. Reading P drives it to 0, and reading D maximises F × spread."""
    for reading, award in (("P", 25), ("D", 12.5)):
        instance = two_buses.vary(overrides={"market.reading": reading})
        result = epec.check(instance, {"output[7]": 30, "factor[b]": 0.5})
        assert result.tables["bids"].award[0] == approx(award)
        assert any(f"reading {reading}" in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_money_balances_and_objectives_are_the_settled_profits(two_buses, seed):
    """Odd seeds have a sole player, whose objective is written by strong duality."""
    draw = random.Random(seed).uniform
    overrides = {
        "rights": [right("n", "s", draw(0, 1), "maker"), right("s", "n", draw(0, 1), "fund", "back")],
        "lines.n-s.limit": draw(2, 4) if seed < 2 else 100,
        "bids.b.owner": "maker" if seed % 2 else "trader",
    }
    point = {"output": {"7": draw(6, 12)}, "factor": {"b": draw(0.2, 0.9)}}
    result = epec.check(two_buses.vary(overrides=overrides), point)
    total, buses = result.summary, result.tables["buses"]
    assert total["auction_revenue"] > 1
    rent = (buses.price * (buses.demand - buses.generation)).sum()
    assert rent == approx(total["auction_revenue"] + total["award_profit"] + total["rights_payments"])
    assert total["welfare"] == approx(total["consumer_surplus"] + total["producer_surplus"] + rent)
    profits = result.tables["firms"].set_index("owner").profit.to_dict()
    assert {name: leader.objective for name, leader in result.leaders.items()} == approx(profits)


@pytest.mark.parametrize("seed", range(5))
def test_feasible_rights_never_pay_more_than_the_rent(seed):
    draw = random.Random(seed)
    rights = [right(*draw.sample("123", 2), draw.uniform(0, 45), name=name) for name in "xy"]
    instance = epec.load("chitkara-a", scenario="well-posed", overrides={"rights": rights})
    total = epec.check(instance, {"output": {"unit-1": draw.uniform(200, 550), "unit-2": 800}}).summary
    assert total["rights_payments"] <= total["congestion_rent"]
    assert total["congestion_rent"] == approx(total["auction_revenue"] + total["rights_payments"])


def test_points_in_every_form(two_buses, tmp_path):
    (tmp_path / "p.csv").write_text("name,value\noutput[7],18\nfactor[b],0\naward[b],14\n")
    result = epec.check(two_buses, tmp_path / "p.csv")
    assert result.status == "nash" and result.leaders["maker"].objective == approx(212)
    (tmp_path / "p.json").write_text(json.dumps(result.to_dict()))
    assert epec.check(two_buses, tmp_path / "p.json").status == "nash"
    assert epec.check(two_buses, {"output[7]": 18, "factor[b]": 1, "award[b]": 14}).status == "invalid_point"


def test_only_a_rounding_overload_is_forgiven(two_buses):
    instance = two_buses.vary(overrides={"lines.n-s.limit": 10})
    near, far = (
        epec.check(instance, {"output[7]": 14, "factor[b]": 0, "award[b]": f}) for f in (10.004, 10.1)
    )
    assert near.tables["bids"].award[0] == approx(10, abs=1e-4) and "cut by" in " ".join(near.warnings)
    assert far.status == "invalid_point"


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"output": {"7": 1}}, "no factor is given for b"),
        ({"output": {"7": 1}, "factor": {"c": 1}}, "'c' is not among the bids"),
        ({"output": {"7": 1}, "factor": {"b": 1}, "awrd": {"b": 1}}, "awrd"),
        ({"output": {"7": 1}, "output[7]": 2, "factor[b]": 1}, "Make them agree"),
    ],
)
def test_bad_points(two_buses, point, message):
    with pytest.raises(epec.InstanceError, match=message):
        epec.check(two_buses, point)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"bids.F2.to": "9"}, "F2.*unknown path"),
        ({"rights": [right("1", "9", 1)]}, "old.*unknown path"),
        (
            {"rights": [right("1", "3", 1, name="x"), right("2", "3", 170)]},
            "old.*infeasible.*102.2 on line '2-3'",
        ),
        ({"bids.F2.min_factor": 2}, "F2.*min_factor"),
        ({"bids.F2.kind": "option"}, "F2.*option"),
        ({"generators.unit-2.owner": "none"}, "unit-2.*owner"),
        ({"demands": [{"bus": "1", "intercept": 9, "slope": 1}]}, "unit-2.*no demand curve"),
        ({"market.price_cap": 50}, "price_cap"),
        ({"cartels": [{"name": "ring", "members": ["genco1"]}]}, "ring.*Did you mean 'genco-1'"),
        ({"cartels": [{"name": n, "members": ["genco-1"]} for n in ("p", "ring")]}, "ring.*already in 'p'"),
        ({"cartels": [{"name": "genco-2", "members": ["genco-1"]}]}, "genco-2.*has this name"),
    ],
)
def test_errors_name_the_row(overrides, message):
    with pytest.raises(epec.InstanceError, match=message):
        epec.load("chitkara-a", overrides=overrides)


@pytest.mark.parametrize(
    "network",
    [
        {"lines": [{"from": a, "to": b, "reactance": 1, "limit": 10} for a, b in (("n", "m"), ("m", "s"))]},
        {"lines": [], "flowgates": [{"name": "gate", "limit": 5, "factors": {"n": 0.5}}]},
    ],
    ids=["transit-bus", "flowgate"],
)
def test_other_networks(two_buses, network):
    result = epec.solve(two_buses.vary(overrides=network), starts=1)
    assert result.status == "nash" and result.leaders["maker"].objective == approx(4**2 + 18 * 10)
