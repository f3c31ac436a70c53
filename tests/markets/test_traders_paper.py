"""The examples of Chitkara and Zhong, "Equilibrium Analysis in Imperfect Traders' and GenCos' Market".

Printed figures are from its Tables I to IV. Every other value is derived by the oracle, from the constraints
that are named here as binding. Example B's values are for a limit of 100 on line 1-3.
"""

import numpy as np
import pytest
from pytest import approx

import epec
from oracle.chitkara import auction, cournot, market, monopoly
from oracle.first_order import solve_linear

# Outputs, awards and flows (Tables II and IV); prices, units' profits, the sum of the profits on awards, and
# consumer surplus (Tables I and III). The printed outputs of B-I miss the printed demands, so each is
# replaced by its node's demand less the rights received, plus the rights sent.
PRINTED = {
    ("a", 1): (
        (472.3, 607.6), {"F2": 215.2, "G1": 152.7}, (-116.6, 98.6, -36.1),
        (15.0, 12.3, 15.0), (2362, 2584), 591, 2258,
    ),
    ("a", 2): (
        (513.4, 608.4), {"F1": 592.9, "F2": 216.8, "G1": 743.3}, (-116.8, 100, -33.6),
        (14.7, 12.3, 14.7), (2408, 2591), 526.9, 2476,
    ),
    ("a", 3): (
        (468.7, 718.7), {"F1": 676.1, "F2": 40.2, "F3": 178.5, "G1": 653.9}, (-118.7, 100, -37.5),
        (15.0, 11.5, 15.0), (2344, 2516), 141 + 625, 2594,
    ),
    ("b", 1): (
        (728.8 - 109.8 - 97.8, 395.6 + 1.2 + 109.8 + 97.8, 69.4 - 1.2), {"F2": 1.2, "F3": 109.8, "F4": 97.8},
        (-125, 83.7, -82.5), (14.17, 12.23, 14.45), (2173, 2557, 372), 405.137, 2865,
    ),
    ("b", 2): (
        (520.8, 604.2, 68.7), {"F3": 41.7, "F4": 166.7}, (-125, 83.3, -83.3),
        (14.17, 12.23, 14.5), (2170, 2555, 378), 403.65, 2864,
    ),
    ("b", 3): (
        (413.7, 706.9, 73.1), {"F2": 3.7, "F4": 203, "G1": 8}, (-125, 81.9, -86.3),
        (15.0, 11.5, 14.5), (2069, 2474, 402), 4 + 11 + 711, 2626,
    ),
}  # fmt: skip
# A player, and outputs and awards that pay it better. At factors of 0, it may pick any awards that fit.
DEVIATIONS = {
    ("a", 1): ("genco-1", (550, 607.6), {"F2": 55}),
    ("a", 2): ("gencos", (550, 600), {"F2": 150}),
    ("b", 1): ("genco-1", (550, 604.4, 0), {"F1": 120}),
    ("b", 2): ("gencos", (550, 600, 0), {"F2": 150}),
}
MONOPOLY = {"a": monopoly("a", full={"2-3": 100}), "b": monopoly("b", full={"1-2": -125, "1-3": -100})}
# Unit 1 is at capacity in most solutions, and example A has no third unit.
FIXED = {"a": {0: 550, 2: 0}, "b": {0: 550}}
ALL_ONES = cournot(False, FIXED["a"], full={"2-3": 100})


def point(instance, outputs, factor, awards=None):
    bids = [row.name for row in instance.data.bids]
    values = {f"output[unit-{number}]": output for number, output in enumerate(outputs, 1)}
    values |= {f"factor[{bid}]": factor for bid in bids}
    return values if awards is None else values | {f"award[{bid}]": awards.get(bid, 0) for bid in bids}


def better_profit(instance, example, case):
    """A player, and a profit that it can reach from the printed point."""
    if case == 3:
        return "cartel", MONOPOLY[example].cartel_profit
    player, outputs, awards = DEVIATIONS[example, case]
    settled = market(example, case).settle(point(instance, outputs, 0, awards))
    assert settled.violation == 0
    return player, settled.profits[player]


@pytest.mark.parametrize(("example", "case"), PRINTED)
def test_printed_points_add_up_and_are_refuted(example, case):
    outputs, awards, flows, prices, profits, trade, surplus = PRINTED[example, case]
    instance = epec.load(f"chitkara-{example}", scenario=f"case-{case}")
    quick = {"limits/totalnodes": 200}  # a refutation needs no closed gap
    result = epec.check(instance, point(instance, outputs, 0, awards), scip_options=quick)
    tables, summary = result.tables, result.summary

    # The paper rounds both the point and what follows from it, some of them to whole MW or dollars.
    assert tables["buses"].price.tolist() == approx(prices, abs=0.05)
    assert tables["lines"].flow.tolist() == approx(flows, abs=0.2)
    assert tables["generators"].profit.tolist() == approx(profits, abs=1.5)
    assert (summary["award_profit"], summary["consumer_surplus"]) == approx((trade, surplus), abs=1.5)

    # Rounded awards that overload a line are cut to fit. The oracle's accounts of those hold to the cent.
    fitted = dict(tables["bids"][["name", "award"]].values)
    assert fitted == approx(dict.fromkeys(fitted, 0) | awards, rel=1e-3, abs=1e-6)
    settled = market(example, case).settle(point(instance, outputs, 0, fitted))
    assert dict(tables["buses"][["bus", "price"]].values) == approx(settled.prices)
    assert tables["lines"].flow.tolist() == approx(settled.flows)
    assert dict(tables["firms"][["owner", "profit"]].values) == approx(settled.profits, abs=0.005)
    assert summary["consumer_surplus"] == approx(settled.consumer_surplus)

    player, profit = better_profit(instance, example, case)
    assert result.status == "not_nash"
    assert result.leaders[player].deviation.objective >= profit - 0.005 > settled.profits[player] + 3


def test_printed_outputs_of_b1_miss_the_printed_demand():
    """Table IV's outputs for case I come to 24.1 MW less than its demands."""
    instance = epec.load("chitkara-b", overrides={"bids.*.max_factor": 0})
    result = epec.check(instance, point(instance, (550, 551.3, 68.4), 0, PRINTED["b", 1][1]))
    assert result.summary["demand"] == approx(728.8 + 395.6 + 69.4 - 24.1, abs=0.05)


def assert_dispatch(result, expected):
    outputs = result.tables["generators"].output.tolist()
    assert result.status == "nash"
    assert outputs == approx(expected.outputs[: len(outputs)], abs=0.1)
    assert result.tables["buses"].price.tolist() == approx(expected.prices, abs=0.001)


@pytest.mark.parametrize("example", MONOPOLY)
def test_cartel_optimum_is_proved(example):
    result = epec.solve(epec.load(f"chitkara-{example}", scenario="case-3"), starts=1)
    assert_dispatch(result, MONOPOLY[example])
    assert result.leaders["cartel"].objective == approx(MONOPOLY[example].cartel_profit, abs=0.01)


def test_all_ones_point_is_an_equilibrium():
    instance = epec.load("chitkara-a")
    result = epec.check(instance, point(instance, ALL_ONES.outputs[:2], 1))
    assert result.status == "nash"
    assert max(leader.gain_bound for leader in result.leaders.values()) < 0.01
    assert any("reading P" in warning for warning in result.warnings)


def test_uniform_price_point_is_refuted():
    """Unit 2 just fills line 2-3, so all prices are equal. It would earn more at the all-ones point."""

    def uncongested(output):
        return auction(np.array([550, output, 0]))

    uniform = uncongested(*solve_linear(lambda z: uncongested(*z).beyond({"2-3": 100}), 1))
    instance = epec.load("chitkara-a")
    result = epec.check(instance, point(instance, uniform.outputs[:2], 1))
    assert result.tables["buses"].price.tolist() == approx([uniform.prices[0]] * 3, abs=0.001)
    assert result.status == "not_nash"
    assert result.leaders["genco-2"].gain > ALL_ONES.profits[1] - uniform.profits[1] - 0.01


@pytest.mark.parametrize(
    ("reading", "example", "case", "binding"),
    [
        ("P", "a", 1, {"fixed": FIXED["a"], "full": {"2-3": 100}}),
        ("P", "a", 2, {"fixed": FIXED["a"], "full": {"2-3": 100}}),
        ("P", "b", 3, {"fixed": {}, "full": {"1-2": -125}, "kink": {"1-3": -100}}),
        ("D", "a", 1, {"fixed": FIXED["a"]}),
        ("D", "a", 3, {"fixed": FIXED["a"]}),
        ("D", "b", 1, {"fixed": FIXED["b"]}),
        ("D", "b", 2, {"fixed": FIXED["b"]}),
    ],
)
def test_well_posed_variant(reading, example, case, binding):
    overrides = {"bids.*.min_factor": 1, "market.reading": reading}
    result = epec.solve(epec.load(f"chitkara-{example}", scenario=f"case-{case}", overrides=overrides))
    expected = cournot(cartel=case > 1, reading=reading, **binding)
    first, second, third = expected.profits
    profits = [first + third, second] if case == 1 else [first + second + third]
    assert_dispatch(result, expected)
    assert [leader.objective for leader in result.leaders.values()] == approx(profits, abs=0.01)
    assert result.summary["consumer_surplus"] == approx(expected.consumer_surplus, abs=0.01)


def test_well_posed_b1_has_only_a_near_equilibrium_inside_its_cycle():
    """Unit 2's best response jumps to and fro, as line 1-3 is congested or not.

    With lines 1-2 and 1-3 full, its node exports 200 MW, so it maximises (15 - 0.007 (x - 200) - 8) x at 600.
    GenCo 1 answers by just filling line 1-3, and unit 2 then does better to relieve that line.
    """
    low = 600
    answer = cournot(False, {1: low}, full={"1-2": -125}, kink={"1-3": -100}).outputs
    high = cournot(False, {0: answer[0], 2: answer[2]}, full={"1-2": -125}).outputs[1]
    instance = epec.load("chitkara-b", scenario="well-posed")
    assert epec.solve(instance, starts=1, tolerance=1e-6).status == "not_nash"
    near = epec.solve(instance, starts=1)
    assert low < near.tables["generators"].output[1] < high
    assert near.status == "nash" and "only within the tolerance" in near.warnings[0]


def test_without_generators_bids_a_trader_gains_by_bidding_less():
    instance = epec.load("chitkara-a", overrides={"market.design": "traders-only"})
    values = point(instance, ALL_ONES.outputs[:2], 1)
    result = epec.check(instance, {name: value for name, value in values.items() if "[G" not in name})
    assert result.status == "not_nash" and result.leaders["trader-3"].deviation.strategy["factor[F3]"] < 1
