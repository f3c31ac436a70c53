"""Numbers that never bind, and other units, in every family of markets."""

import math

import numpy as np
import pytest
from pytest import approx

import epec
from epec_markets.batch import BatchClearing, Trader
from epec_markets.clearing import batch
from epec_markets.ftr_auction.program import AuctionProgram
from epec_markets.network.schema import Line
from epec_markets.network.topology import Network

big = pytest.mark.parametrize("big", [99999, 1e9, 1e20])
units = pytest.mark.parametrize(("power", "money"), [(1e-12, 1e6), (1e9, 1e-12)])


def triangle(limit, idle=math.inf):
    """Two thirds of a transfer from 1 to 3 take the limited line, and one third of one from 2 to 3."""
    ends = [("1", "2", idle), ("2", "3", idle), ("1", "3", limit)]
    return [{"name": f"{a}-{b}", "from": a, "to": b, "reactance": 1, "limit": most} for a, b, most in ends]


def clearing(lines, traders):
    return BatchClearing(Network(list("123"), [Line(**line) for line in lines], []), traders)


@big
def test_a_batch_with_idle_limits_capacities_and_backstops(big):
    sellers = [Trader("1", 1, 0, big), Trader("2", 1, 0, big)]
    backstops = [Trader(bus, sign, 0, math.inf) for sign in (1, -1) for bus in "123"]
    bids = [[*pair, *[big] * 3, *[-big] * 3] for pair in ((6, 6.000001), (6.000001, 6), (6, 10))]
    cleared = clearing(triangle(50, big), sellers + backstops).clear(bids, [0, 0, 90])
    assert cleared.quantity[:, :2] == approx(np.array([[60, 30], [0, 90], [60, 30]]))
    assert cleared.price == approx(np.array([[6, 6.000001, 6.000002], [6, 6, 6], [6, 10, 14]]), rel=1e-9)


@units
def test_a_batch_in_other_units(power, money):
    sellers = [Trader("1", 1, 0, 200 * power), Trader("2", 1, 0, 200 * power)]
    loads = power * np.array([[0, 0, 90], [0, 0, 151]])
    cleared = clearing(triangle(50 * power), sellers).clear(money * np.array([[6, 10]] * 2), loads)
    assert cleared.feasible.tolist() == [True, False]
    assert cleared.quantity[0] / power == approx([60, 30])
    assert cleared.price[0] / money == approx([6, 10, 14])


@big
def test_ties_are_shared_beside_a_huge_capacity(big):
    sellers = [Trader("1", 1, *span) for span in ((0, 10), (0, 30), (4, 4 + big), (0, 3 * big))]
    cleared = clearing(triangle(50), sellers).clear([[2, 2, 3, 3], [3, 3, 2, 2]], [24, 0, 0])
    assert cleared.quantity == approx(np.array([[5, 15, 4, 0], [0, 0, 9, 15]]))


def repeated(lines, power=1, money=1, more=()):
    """A's bid sets the price at its bus, so each step of 0.01 earns it that much more on 60 units."""
    grid = {"bid_min": 11.98 * money, "bid_max": 12 * money, "bid_step": 0.01 * money}
    overrides = {
        "lines": lines,
        "demands": [
            {"bus": "3", "quantity": 90 * power},
            *({"bus": row["bus"], "quantity": 1} for row in more),
        ],
        "generators": [
            {"name": "A", "bus": "1", "owner": "A", "cost": 6 * money, "capacity": 200 * power, **grid},
            {"name": "B", "bus": "2", "cost": 13 * money, "capacity": 200 * power},
            *more,
        ],
        "market.design": "nodal",
    }
    return epec.load("minoia-2", overrides=overrides)


@pytest.mark.parametrize("big", [99999, 1e9])
def test_a_dear_island_hides_no_gain_on_a_grid(big):
    instance = repeated(
        triangle(50, big), more=[{"name": "far", "bus": "isle", "cost": big, "capacity": big}]
    )
    result = epec.check(instance, {"A": 11.99})
    assert result.status == "not_nash"
    assert result.leaders["A"].gain == approx(0.6)


@big
def test_repeated_play_with_idle_limits(big):
    result = epec.solve(repeated(triangle(50, big)))
    assert result.status == "nash"
    assert result.leaders["A"].objective == approx(60 * (12 - 6))


@pytest.mark.parametrize(("power", "money"), [(2**-40, 1e6), (1e9, 2**-40)])
def test_repeated_play_in_other_units(power, money):
    result = epec.solve(repeated(triangle(50 * power), power, money))
    assert result.status == "nash"
    assert result.leaders["A"].objective / power / money == approx(60 * (12 - 6), rel=2e-3)


@big
@pytest.mark.parametrize("design", ["nodal", "incentive-compatible"])
def test_private_costs(big, design):
    plain = epec.load("silva-2bus", overrides={"market.design": design, "market.draws": 32})
    served = {"name": "firm", "bus": "1", "intercept": big, "slope": 0, "max": 20}
    changes = {"market.price_cap": 2 * big, "market.price_floor": -big}
    changes |= {"demands": [served, {"bus": "2", "quantity": 250}]}
    expected, found = (
        epec.solve(one).tables["expectations"] for one in (plain, plain.vary(overrides=changes))
    )
    assert list(found["profit"]) == approx(list(expected["profit"]), abs=1e-9)


@big
def test_learning(big):
    plain = epec.load(
        "gupte-5bus", overrides={"learning": {"epochs": 100, "days": 30, "draws": 2}, "paths": []}
    )
    changes = {"market.price_cap": big, "market.price_floor": -big, "generators.*.capacity": big}
    changes |= {"lines.2-4.limit": big, "demands.*.max": big}
    plain = plain.vary(overrides={"market.markups": [0, 0.002]})
    expected, found = (epec.solve(one).tables["firms"] for one in (plain, plain.vary(overrides=changes)))
    assert list(found["profit"]) == approx(list(expected["profit"]), abs=1e-9)


@pytest.mark.parametrize("name", ["minoia-2", "silva-2bus", "gupte-5bus"])
def test_a_wrong_clearing_weakens_the_status(monkeypatch, name):
    solve = batch.BatchProgram.solve

    def overpriced(*arguments):
        found = solve(*arguments)
        found.multipliers *= 1.001
        return found

    monkeypatch.setattr(batch.BatchProgram, "solve", overpriced)
    result = epec.solve(name)
    assert (result.status, result.stopped) == ("unknown", "failed")


def auction(lines, *quotes, offers=()):
    def rows(given):
        return [dict(zip(("from", "to", "quantity", "price"), row, strict=True), owner="X") for row in given]

    held = [{key: row[key] for key in row if key != "price"} for row in rows(offers)]
    tables = {"buses": None, "lines": lines, "bids": rows(quotes), "offers": rows(offers), "rights": held}
    return epec.solve(epec.load("gupte-auction", overrides=tables))


@big
def test_an_auction_with_idle_quantities_and_limits(big):
    """Per unit of the line, the bids are worth 9, 9.003 and 3."""
    result = auction(triangle(50, big), ("1", "3", big, 6), ("2", "3", 30, 3.001), ("1", "2", big, 1))
    assert result.status == "optimal"
    assert list(result.tables["bids"]["award"]) == approx([60, 30, 0])
    assert list(result.tables["bids"]["clearing_price"]) == approx([6, 3, 3])


@big
def test_an_auction_with_quotes_at_any_price(big):
    """Two bids must be filled and two offers never are. The rest is as above."""
    bids = [("1", "3", 100, 6), ("2", "3", 30, 3.001), *[("1", "3", 10, big)] * 2]
    result = auction(triangle(50), *bids, offers=[("1", "3", 5, big)] * 2)
    assert result.status == "optimal"
    assert list(result.tables["bids"]["award"]) == approx([30, 30, 10, 10])


@units
def test_an_auction_in_other_units(power, money):
    result = auction(
        triangle(50 * power), ("1", "3", 99 * power, 6 * money), ("2", "3", 30 * power, 4 * money)
    )
    assert list(result.tables["bids"]["award"] / power) == approx([60, 30])


def test_huge_awards_hide_no_overload_and_no_small_holding():
    lines = [{"from": "1", "to": "2", "reactance": 1, "limit": 5}]
    result = auction(lines, ("1", "2", 1e9, 5), ("2", "1", 1e9, 1), ("1", "2", 50, 2))
    assert list(result.tables["bids"]["award"]) == approx([1e9, 1e9, 5], abs=1e-5)
    lines.append({"from": "3", "to": "4", "reactance": 1})
    result = auction(lines, ("1", "2", 50, 2), ("3", "4", 1e9, 1))
    assert list(result.tables["rights"]["quantity"]) == approx([5, 1e9])


@pytest.mark.parametrize(("awards", "prices"), [(1.001, 1), (0.999, 1), (1, 1.001), (1, 0.999), (1, 0)])
def test_a_wrong_award_or_price_weakens_the_status(monkeypatch, awards, prices):
    solve = AuctionProgram.solve

    def spoiled(program, time_limit):
        stopped = solve(program, time_limit)
        program.awards, program.shadow_prices = awards * program.awards, prices * program.shadow_prices
        return stopped

    monkeypatch.setattr(AuctionProgram, "solve", spoiled)
    assert auction(triangle(50), ("1", "3", 100, 6)).status == "unknown"


@big
@pytest.mark.parametrize(
    ("name", "design"),
    [("two-towns", design) for design in ("integrated", "separated", "competitive")]
    + [("hu-ralph-3bus", None)],
)
def test_games_with_idle_limits_and_capacities(name, design, big):
    plain = epec.load(name, overrides={"market.design": design} if design else {})
    data = plain.data
    changes = {f"lines.{row.name}.limit": big for row in data.lines if row.limit == math.inf}
    changes |= {f"generators.{row.name}.capacity": big for row in data.generators if row.capacity == math.inf}
    changes |= {f"demands.{row.name}.max": big for row in data.demands if row.curve and row.max == math.inf}
    changes["flowgates"] = [{"name": "idle", "limit": big, "factors": {data.lines[0].start: 1}}]
    expected, found = epec.solve(plain), epec.solve(plain.vary(overrides=changes))
    assert found.status == expected.status in ("nash", "optimal")
    assert found.summary == approx(expected.summary, abs=1e-6)


@big
def test_a_bottleneck_is_named_beside_huge_trades(big):
    changes = {
        "lines": triangle(20, big),
        "generators": [{"name": "g", "bus": "1", "cost": 1, "capacity": big}],
        "demands": [{"bus": "3", "quantity": 50}, {"bus": "1", "intercept": 9, "slope": 1, "max": big}],
    }
    result = epec.solve(epec.load("two-towns", overrides=changes))
    assert result.status == "infeasible"
    assert "line 1-3: at best, 20 is missing at bus 3" in " ".join(result.warnings)


@pytest.mark.parametrize("big", [1e9, 1e20])
def test_a_cartel_of_traders_with_an_idle_limit(big):
    expected, found = (
        epec.solve(epec.load("chitkara-a", "case-3", overrides={"lines.1-3.limit": limit}))
        for limit in (math.inf, big)
    )
    assert found.status == expected.status == "nash"
    assert found.leaders["cartel"].objective == approx(expected.leaders["cartel"].objective, rel=1e-5)
