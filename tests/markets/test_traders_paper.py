"""Chitkara and Zhong's examples. Example B's values are for a limit of 100 on line 1-3.

The printed points are reconstructed from the paper's tables. The equilibria come from independent global
best responses, and the cartel optima from the convex monopoly problem.
"""

import pytest
from pytest import approx

import epec

# outputs; awards; prices; flows; units' profits; profits on awards; consumer surplus; a gain that is known
PRINTED = {
    ("a", 1): (
        (472.34, 607.58), {"F2": 215.16, "G1": 152.66}, (15, 12.253, 15), (-116.60, 98.56, -36.06),
        (2361.7, 2584.1), 591.0, 2257.7, ("genco-1", 718),
    ),
    ("a", 2): (
        (513.43, 608.40), {"F1": 592.88, "F2": 216.81, "G1": 743.3}, (14.689, 12.259, 14.689),
        (-116.81, 100, -33.62), (2407.6, 2591.1), 526.9, 2475.8, ("gencos", 29.1),
    ),
    ("a", 3): (
        (468.75, 718.75), {"F1": 676.15, "F2": 40.25, "F3": 178.5, "G1": 653.9}, (15, 11.5, 15),
        (-118.75, 100, -37.5), (2343.75, 2515.63), 765.7, 2593.75, ("cartel", 3.12),
    ),
    ("b", 1): (
        (521.23, 604.37, 68.15), {"F2": 1.202, "F3": 109.76, "F4": 97.77}, (14.170, 12.231, 14.452),
        (-125, 83.73, -82.53), (2173.5, 2556.8, 371.5), 405.14, 2864.6, ("genco-1", 896),
    ),
    ("b", 2): (
        (520.83, 604.17, 68.75), {"F3": 41.67, "F4": 166.67}, (14.167, 12.229, 14.5), (-125, 83.33, -83.33),
        (2170.1, 2555.1, 378.1), 403.65, 2864.2, ("gencos", 89.5),
    ),
    ("b", 3): (
        (413.77, 706.88, 73.10), {"F2": 3.68, "F4": 203.20, "G1": 8.03}, (15, 11.5, 14.5),
        (-125, 81.88, -86.23), (2068.8, 2474.1, 402.1), 726.2, 2626.6, ("cartel", 6.8),
    ),
}  # fmt: skip


def point(instance, outputs, factor, awards=None):
    bids = [row.name for row in instance.data.bids]
    values = {
        "output": {f"unit-{number}": output for number, output in enumerate(outputs, 1)},
        "factor": dict.fromkeys(bids, factor),
    }
    return values if awards is None else values | {"award": dict.fromkeys(bids, 0) | awards}


@pytest.mark.parametrize(("example", "case"), PRINTED)
def test_printed_points_add_up_and_are_refuted(example, case):
    outputs, awards, prices, flows, profits, trade, surplus, (player, gain) = PRINTED[example, case]
    instance = epec.load(f"chitkara-{example}", scenario=f"case-{case}")
    quick = {"limits/totalnodes": 200}  # a refutation needs no closed gap
    result = epec.check(instance, point(instance, outputs, 0, awards), scip_options=quick)
    assert result.tables["buses"].price.tolist() == approx(prices, abs=0.005)
    assert result.tables["lines"].flow.tolist() == approx(flows, abs=0.05)
    assert result.tables["generators"].profit.tolist() == approx(profits, abs=0.5)
    assert result.summary["award_profit"] == approx(trade, abs=0.5)
    assert result.summary["consumer_surplus"] == approx(surplus, abs=0.5)
    assert result.status == "not_nash"
    assert result.leaders[player].gain >= gain and result.leaders[player].deviation


def test_printed_outputs_of_b1_miss_the_printed_demand():
    instance = epec.load("chitkara-b", overrides={"bids.*.max_factor": 0})
    result = epec.check(instance, point(instance, (550, 551.3, 68.4), 0, PRINTED["b", 1][1]))
    assert result.summary["demand"] == approx(1193.8 - 24.1, abs=0.05)


@pytest.mark.parametrize(
    ("example", "profit", "outputs", "prices"),
    [
        ("a", 5628.125, (459.375, 721.875), (15, 11.5, 15.5)),
        ("b", 5678.125, (400, 700, 93.75), (15, 11.5, 14.5)),
    ],
)
def test_cartel_optimum_is_proved(example, profit, outputs, prices):
    result = epec.solve(epec.load(f"chitkara-{example}", scenario="case-3"), starts=1)
    assert result.status == "nash"
    assert result.leaders["cartel"].objective == approx(profit, abs=0.01)
    assert result.tables["generators"].output.tolist() == approx(outputs, abs=0.1)
    assert result.tables["buses"].price.tolist() == approx(prices, abs=0.001)


def test_all_ones_point_is_an_equilibrium():
    instance = epec.load("chitkara-a")
    result = epec.check(instance, point(instance, (550, 30175 / 49), 1))
    assert result.status == "nash"
    assert max(leader.gain_bound for leader in result.leaders.values()) < 0.01
    assert any("reading P" in warning for warning in result.warnings)


def test_uniform_price_point_is_refuted():
    instance = epec.load("chitkara-a")
    result = epec.check(instance, point(instance, (550, 295.963), 1))
    assert result.tables["buses"].price.tolist() == approx([14.4348] * 3, abs=0.001)
    assert result.status == "not_nash" and result.leaders["genco-2"].gain > 693


@pytest.mark.parametrize(
    ("reading", "example", "case", "outputs", "prices", "profits", "surplus"),
    [
        ("P", "a", 1, (550, 30175 / 49), (14.3001, 12.2351, 15.3326), (2365.06, 2608.04), 2712.75),
        ("P", "a", 2, (550, 29350 / 49), (14.3072, 12.3509, 15.2854), (4975.04,), 2665.70),
        ("P", "b", 3, (496.426, 591.963, 105.361), (14.2286, 12.2563, 13.5711), (5100.35,), 2877.86),
        ("D", "a", 1, (550, 685.654), (14.3224, 11.6226, 16.5224), (2377.32, 2483.86), 2905.05),
        ("D", "a", 3, (550, 592.827), (14.4880, 12.1131, 16.6880), (4906.71,), 2562.80),
        ("D", "b", 1, (550, 672.395, 78.562), (14.2059, 11.5526, 13.2635), (2648.21, 2388.72), 3230.75),
        ("D", "b", 2, (550, 569.672, 68.596), (14.4069, 12.1131, 13.8631), (5100.48,), 2785.87),
    ],
)
def test_well_posed_variant(reading, example, case, outputs, prices, profits, surplus):
    overrides = {"bids.*.min_factor": 1, "market.reading": reading}
    result = epec.solve(epec.load(f"chitkara-{example}", scenario=f"case-{case}", overrides=overrides))
    assert result.status == "nash"
    assert result.tables["generators"].output.tolist() == approx(outputs, abs=0.1)
    assert result.tables["buses"].price.tolist() == approx(prices, abs=0.001)
    assert [leader.objective for leader in result.leaders.values()] == approx(profits, abs=0.01)
    assert result.summary["consumer_surplus"] == approx(surplus, abs=0.01)


def test_well_posed_b1_has_only_a_near_equilibrium_inside_its_cycle():
    """The specification's best responses go to and fro between outputs of 600 and 602.79."""
    instance = epec.load("chitkara-b", scenario="well-posed")
    assert epec.solve(instance, starts=1, tolerance=1e-6).status == "not_nash"
    near = epec.solve(instance, starts=1)
    assert 600 < near.tables["generators"].output[1] < 602.79
    assert near.status == "nash" and "only within the tolerance" in near.warnings[0]


def test_without_generators_bids_a_trader_gains_by_bidding_less():
    instance = epec.load("chitkara-a", overrides={"market.design": "traders-only"})
    bids = {"F1": 1, "F2": 1, "F3": 1}
    result = epec.check(instance, point(instance, (550, 30175 / 49), 1) | {"factor": bids})
    assert result.status == "not_nash" and result.leaders["trader-3"].deviation.strategy["factor[F3]"] < 1
