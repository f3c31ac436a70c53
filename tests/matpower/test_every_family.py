"""One market, from a MATPOWER case, through every family that clears energy.

Three buses form a triangle of equal reactances, and line 1-3 carries at most 40. So its flow is
(2 export₁ + export₂) / 3. Units at 10 and 20 set the prices at buses 1 and 2, which gives the line a shadow
price of 30 and bus 3 a price of 30. Demand is load × (60 - price) / 40: 37.5, 30 and 67.5. The unit at bus 3
runs at its capacity of 10, so export₁ + export₂ = 57.5, and the full line makes them 62.5 and -5.
"""

import numpy as np
import pytest
from pytest import approx

import epec

MARKET = """
model = "{model}"
bids = [
  {{ from = 1, to = 3, owner = "T", quantity = 99, min_factor = 1 }},
  {{ from = 1, to = 2, owner = "T", quantity = 99, min_factor = 1 }},
]

[network]
matpower = "mine.m"
owners = {{ A = ["g1", "g3"], B = ["g2"] }}
elasticity = 0.5
price = 20

[market]
bid_max = 40
bid_step = 5
belief_sd = 0
markups = [0, 0.5]

[learning]
epochs = 20
days = 20
draws = 2
"""
COSTS = {"g1": 10, "g2": 20, "g3": 25}
# What makes each family's firms trade at cost. Traders have no such design, and are checked at that point.
AT_COST = {
    "cournot": {"market.design": "competitive"},
    "bidding": {"market.design": "competitive"},
    "traders": {},
    "repeated": {f"generators.{name}.bid_max": cost for name, cost in COSTS.items()},
    "private-costs": {"market.design": "nodal", "market.bid_min": 0}
    | {f"generators.{name}.bid": cost for name, cost in COSTS.items()},
    "learning": {"market.design": "competitive"},
}
EXPECTED = {
    "buses": {
        "bus": ["1", "2", "3"],
        "price": [10, 20, 30],
        "demand": [37.5, 30, 67.5],
        "generation": [100, 25, 10],
        "export": [62.5, -5, -57.5],
    },
    "lines": {
        "name": ["1-2", "1-3", "2-3"],
        "from": ["1", "1", "2"],
        "to": ["2", "3", "3"],
        "flow": [22.5, 40, 17.5],
        "limit": [100, 40, 100],
        "shadow_price": [0, 30, 0],
    },
    "generators": {
        "name": ["g1", "g2", "g3"],
        "bus": ["1", "2", "3"],
        "owner": ["A", "B", "A"],
        "unit": [None] * 3,
        "output": [100, 25, 10],
        "capacity": [200, 200, 10],
        "profit": [-7, 0, 50],  # g1 has a fixed cost of 7
    },
    "firms": {"owner": ["A", "B"], "output": [110, 25], "capacity": [210, 200], "profit": [43, 0]},
}


@pytest.fixture
def market(case, write):
    case(
        bus=[(1, 30), (2, 30), (3, 90)],
        gen=[(1, 0, 200), (2, 0, 200), (3, 0, 10)],
        branch=[
            (*ends, 0.1, limit, 0, 0, 1, "-30 30") for *ends, limit in ((1, 2, 100), (1, 3, 40), (2, 3, 100))
        ],
        cost=["2 0 0 2 10 7", 20, 25],
    )
    return lambda model, overrides=None: epec.load(
        write("mine.toml", MARKET.format(model=model)), None, overrides
    )


@pytest.mark.parametrize("model", AT_COST)
def test_the_same_market_gives_the_same_tables(market, model):
    instance = market(model, AT_COST[model])
    if model == "traders":
        result = epec.check(instance, {"output": {"g1": 100, "g2": 25, "g3": 10}})
    else:
        result = epec.solve(instance)
    for name, columns in EXPECTED.items():
        table = result.tables[name]
        table = table[table["owner"] != "T"] if name == "firms" else table
        for column, cells in columns.items():
            is_text = not isinstance(cells[0], int | float)
            assert table[column].tolist() == (cells if is_text else approx(cells, abs=1e-6)), (name, column)


@pytest.mark.parametrize("model", AT_COST)
def test_strategic_firms_balance_power_and_money(market, model):
    result = epec.solve(market(model, {"market.bid_min": 5, "generators.g3.owner": "C"}), time_limit=5)
    buses, lines, plants = (result.tables[name] for name in ("buses", "lines", "generators"))
    assert plants["profit"].sum() > 43 + 1, "more than at cost"
    assert buses["export"].tolist() == approx((buses["generation"] - buses["demand"]).tolist(), abs=1e-6)
    assert lines["flow"][1] == approx(buses["export"] @ [2 / 3, 1 / 3, 0], abs=1e-6)
    if model != "learning":  # whose tables are means, and the rent is a product
        assert -buses["price"] @ buses["export"] == approx(lines["shadow_price"] @ lines["limit"], abs=1e-5)


@pytest.mark.parametrize("model", sorted(AT_COST.keys() - {"traders"}))
def test_an_angle_limit_holds_a_flow_as_a_rating_does(market, model):
    # With a reactance of 0.1, an angle of 4 is the same flow of 40.
    result = epec.solve(market(model, AT_COST[model] | {"lines.1-3.limit": 99, "lines.1-3.angle_max": 4}))
    assert result.tables["lines"]["shadow_price"].tolist() == approx([0, 30, 0], abs=1e-6)
    assert any(note.startswith("An angle limit holds the flow on 1-3") for note in result.warnings)


def test_an_auction_takes_the_network_alone(market, write):
    market("cournot")
    bid = '{ from = 1, to = 3, owner = "T", quantity = 99, price = 2 }'
    result = epec.solve(
        write("rights.toml", f'model = "ftr-auction"\nbids = [{bid}]\nnetwork.matpower = "mine.m"')
    )
    assert result.summary["bought"] == approx(60)  # two thirds of it fill line 1-3


@pytest.mark.parametrize(
    ("model", "overrides", "ignored"),
    [
        ("cournot", {"generators.g1.bid_slope": 1}, ["generators.bid_slope", "market.bid_max", "bids"]),
        ("cournot", {"demands.3.owner": "Smelter"}, ["demands.owner", "learning"]),
        ("bidding", {"lines.1-3.owner": "Grid"}, ["lines.owner", "market.bid_step", "market.markups"]),
        ("repeated", {"generators.g1.belief_mean": 12}, ["generators.belief_mean", "market.belief_sd"]),
    ],
)
def test_another_familys_strategy_gives_a_note_and_changes_nothing(market, model, overrides, ignored):
    result = epec.solve(market(model, AT_COST[model] | overrides))
    (note,) = [note for note in result.warnings if note.startswith("Ignored")]
    keys = note.partition(": ")[2].rstrip(".").split(", ")
    assert set(ignored) <= set(keys) and ("market.bid_max" in keys) == (model == "cournot")
    assert result.tables["firms"]["profit"].tolist() == approx([43, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("model", "overrides", "words"),
    [
        ("cournot", {"demands.3.variance": 4}, "variance.*no random demand"),
        ("cournot", {"demands.3.owner": "A"}, "owner.*surplus to 'A'"),
        ("bidding", {"cartels": [{"name": "both", "members": ["A", "B"]}]}, "cartels.*one owner"),
        ("traders", {"cartels": [{"name": "K", "members": ["A"]}], "demands.3.owner": "K"}, "surplus to 'K'"),
        ("traders", {"market.price_cap": 99}, "price_cap"),
        ("repeated", {"lines.1-3.shift": 1}, "no phase shifts"),
        ("repeated", {"market.bid_max": np.inf}, "bid_max.*finite"),
        ("private-costs", {"market.bid_min": -np.inf}, "bid_min.*finite"),
        ("learning", {"lines.1-3.angle_min": 1}, "angle_min.*must allow 0"),
        ("learning", {"lines.1-3.reactance": 0}, "cannot be zero"),
    ],
)
def test_what_would_change_the_economics_is_refused(market, model, overrides, words):
    with pytest.raises(epec.InstanceError, match=words):
        market(model, overrides)
