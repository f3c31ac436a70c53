"""The oracle against closed forms and brute force."""

from itertools import product

import numpy as np
import pytest
from pytest import approx

from oracle import FEATURES, Infeasible, best_profit, clear, price_ranges, profit, random_case, random_market
from oracle.separated_oracle import with_fixed_exports
from oracle.traders_oracle import Traders


def unit(name, bus, capacity=50, **keys):
    return {"name": name, "bus": bus, "cost": 0, "capacity": capacity} | keys


def two_towns(limit):
    towns = ("north", "south")
    return {
        "lines": [{"from": "north", "to": "south", "reactance": 0.1, "limit": limit}],
        "demands": [{"bus": town, "intercept": 10, "slope": 1} for town in towns],
        "generators": [unit(town, town, owner=town) for town in towns],
    }


def triangle(curves, generators):
    """The network of Ehrenmann and Neuhoff, "A Comparison of Electricity Market Designs in Networks"."""
    return {
        "lines": [
            {"from": "1", "to": "3", "reactance": 1, "limit": 5},
            {"from": "1", "to": "2", "reactance": 1},
            {"from": "2", "to": "3", "reactance": 1},
        ],
        "demands": [
            {"bus": bus, "intercept": a, "slope": b, "min": -100, "max": 100}
            for bus, (a, b) in zip("123", curves, strict=True)
        ],
        "generators": generators,
    }


def fixed_load(fringe, **market):
    return {
        "demands": [{"bus": "a", "quantity": 10}],
        "generators": [unit("g", "a", 8, owner="F", cost=2), unit("fringe", "a", fringe, cost=5)],
        "market": market,
    }


EXAMPLE_1 = triangle([(0, 2), (8, 1), (10, 0)], [unit("s2", "2", owner="M")])
EXAMPLE_2 = triangle(
    [(0, 4), (40, 1), (80, 1)], [unit("s1", "1", owner="M"), unit("s2", "2", owner="M", cost_slope=3)]
)


@pytest.mark.parametrize(("limit", "output", "value"), [(1, 20 / 3, 200 / 9), (0.5, 4.75, 4.75**2)])
def test_two_towns(limit, output, value):
    best = best_profit(two_towns(limit), "north", {"south": 20 / 3})
    assert (best.value, best.bound) == approx((value, value), rel=1e-6)
    assert best.outputs == approx({"north": output}, abs=2e-3)


@pytest.mark.parametrize(
    ("data", "outputs", "prices", "value", "welfare"),
    [
        (EXAMPLE_1, {"s2": 16.5}, [1, 5.5, 10], 363 / 4, 1293 / 8),
        (EXAMPLE_2, {"s1": 5 / 34, "s2": 185 / 17}, [10, 660 / 17, 1150 / 17], 8375 / 34, 222000 / 289),
    ],
)
def test_ehrenmann_and_neuhoff(data, outputs, prices, value, welfare):
    clearing = clear(data, outputs)
    assert [clearing.prices[bus] for bus in "123"] == approx(prices, abs=1e-8)
    assert (clearing.welfare, clearing.flows[0], profit(data, "M", outputs)) == approx((welfare, 5, value))
    best = best_profit(data, "M", {})
    assert (best.value, best.bound) == approx((value, value), rel=1e-6)
    assert best.outputs == approx(outputs, abs=5e-3)


def test_pivotal_firm_is_unbounded_unless_capped():
    assert best_profit(fixed_load(6), "F", {}).status == "unbounded"
    assert profit(fixed_load(6), "F", {"g": 4}) == np.inf
    # The price at 4 is anything from 5 to the cap, and the firm takes the cap.
    assert best_profit(fixed_load(6, price_cap=20), "F", {}).value == approx(4 * 18)
    assert profit(fixed_load(6, price_cap=20), "F", {"g": 4}) == approx(4 * 18)


def test_unbounded_price_at_zero_output_earns_nothing():
    assert best_profit(fixed_load(10), "F", {}).value == approx(8 * 3)


@pytest.mark.parametrize("gap", [1e-3, 5e-5, 1e-6, -1e-6, -5e-5])
def test_prices_just_beside_a_kink(gap):
    # With no output in the south, the line fills when the north makes 2.
    north = 2 - gap
    flow = min(north / 2, 1)
    prices = clear(two_towns(1), {"north": north, "south": 0}).prices
    assert prices == approx({"north": 10 - north + flow, "south": 10 - flow}, abs=1e-8)
    assert clear(two_towns(1), {"north": 1 - gap, "south": 0}).prices["south"] == approx(
        9.5 + gap / 2, abs=1e-8
    )


def test_floor_takes_the_surplus():
    data = two_towns(1) | {"market": {"price_floor": -3}}
    assert clear(data, {"north": 20, "south": 2}).prices == approx({"north": -3, "south": 7})


def test_islands_clear_apart():
    data = two_towns(1) | {"lines": []}
    assert clear(data, {"north": 1, "south": 8}).prices == approx({"north": 9, "south": 2})
    assert best_profit(data, "north", {"south": 8}).value == approx(25)


def test_infeasible_market():
    assert best_profit(fixed_load(1), "F", {}).status == "infeasible"
    with pytest.raises(Infeasible):
        clear(fixed_load(1), {"g": 8})


def test_unsupported_keys_are_refused():
    with pytest.raises(ValueError, match="flowgates"):
        clear(two_towns(1) | {"flowgates": []}, {})
    with pytest.raises(ValueError, match="unknown features"):
        random_market(0, ["parallel"])


def test_cases_depend_on_the_seed_alone():
    assert random_case(3) == random_case(3) != random_case(4)


@pytest.mark.parametrize(
    ("seed", "features"), list(enumerate([(), *([f] for f in FEATURES), FEATURES, *[None] * 6]))
)
def test_best_profit_is_attained_and_beats_a_grid(seed, features):
    data, firm, outputs = random_case(seed, features)
    own = {g["name"]: g["capacity"] for g in data["generators"] if g.get("owner") == firm}
    best = best_profit(data, firm, outputs)
    if best.status == "unbounded":
        with pytest.raises(Infeasible):
            clear(data, outputs | dict.fromkeys(own, 0))
        return
    slack = 1e-6 * max(1, abs(best.value))
    assert best.bound == approx(best.value, abs=slack)
    assert profit(data, firm, outputs | best.outputs) == approx(best.value, abs=slack)
    steps = {1: 41, 2: 6}.get(len(own), 3)
    on_grid = []
    for point in product(*(np.linspace(0, capacity, steps) for capacity in own.values())):
        try:
            on_grid.append(profit(data, firm, outputs | dict(zip(own, point, strict=True))))
        except Infeasible:
            continue
    assert max(on_grid) <= best.bound + slack


def test_optimum_that_default_presolve_cuts_off():
    data, firm, outputs = random_case(1385)
    attained = profit(data, firm, outputs | {"g1": 5, "g2": 6})
    assert best_profit(data, firm, outputs).value >= attained


@pytest.mark.parametrize(("output", "market", "ends"), [(6, {}, (5, 5)), (4, {"price_cap": 20}, (5, 20))])
def test_price_ranges(output, market, ends):
    assert price_ranges(fixed_load(6, **market), {"g": output}, ["a"])["a"] == approx(ends)


def test_a_separated_firm_sees_its_own_demand_alone():
    # With an export of 7 it earns (8 - (x - 7)) x.
    local = with_fixed_exports(EXAMPLE_1, {"1": 4, "2": 7, "3": -11})
    assert best_profit(local, "M", {}).value == approx(7.5**2, rel=1e-6)


def one_path(reading="P", limit=100):
    """Power moves only on the maker's bid, from a bus with price 10 - q to one with price 30 - q."""
    return Traders(
        {
            "lines": [{"from": "n", "to": "s", "reactance": 1, "limit": limit}],
            "demands": [{"bus": "n", "intercept": 10, "slope": 1}, {"bus": "s", "intercept": 30, "slope": 1}],
            "generators": [unit("g", "n", owner="maker", cost=2)],
            "bids": [{"name": "b", "from": "n", "to": "s", "owner": "maker", "quantity": 100}],
            "market": {"reading": reading},
        }
    )


@pytest.mark.parametrize(("reading", "award"), [("P", 25), ("D", 12.5)])
def test_only_the_operators_award_leaves_no_regret(reading, award):
    # At output 30 the spread is 50 - 2 F. Reading P drives it to 0, and reading D maximises F × spread.
    market, point = one_path(reading), {"output[g]": 30, "factor[b]": 0.5}
    assert market.settle(point | {"award[b]": award}).regret == approx(0, abs=1e-9)
    assert market.settle(point | {"award[b]": award + 1}).regret > 1
    assert market.settle(point | {"award[b]": 32}).violation == approx(2)
    assert market.best_profit("maker", point, free=()).point["award[b]"] == approx(award)


@pytest.mark.parametrize(("limit", "value"), [(100, 4**2 + 14**2), (10, 4**2 + 18 * 10)])
def test_a_sole_player_earns_the_monopoly_profit_at_both_buses(limit, value):
    best = one_path(limit=limit).best_profit("maker", {})
    assert best.value == approx(value, rel=1e-5) and best.bound >= value - 1e-6
