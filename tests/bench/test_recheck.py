"""Planted wrong answers. On the thin line, a firm at (20/3, 20/3) gains 0.340278 on a profit of 200/9."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
from pytest import approx

import epec
from epec.bench.cases import SuiteCase
from epec.bench.suite import Expect
from epec.bench.trial import judge
from epec.cli.bench import _build

GAMES = Path(__file__).parents[2] / "benchmarks" / "suites" / "games.py"
SYMMETRIC = {"north": 20 / 3, "south": 20 / 3}
WIDE, THIN = (partial(epec.load, "two-towns", scenario) for scenario in (None, "thin"))


def judged(subject, result, **options):
    return judge(SuiteCase("case", "auto", subject, epec.Options(**options), Expect(), []), result)


def changed(result, status=None, **fields):
    """With these fields in every leader."""
    leaders = {name: replace(leader, **fields) for name, leader in result.leaders.items()}
    return replace(result, status=epec.Status(status or result.status), leaders=leaders)


def assert_wrong(row, words):
    assert row.outcome == "wrong" and words in " ".join(row.notes)


def test_an_honest_refutation_is_confirmed():
    row = judged(THIN, epec.check(THIN(), SYMMETRIC))
    assert (row.outcome, row.recheck_status, row.stationarity) == ("ok", "not_nash", "S")
    assert [row.gain, row.recheck_gain, row.recheck_gain_bound] == approx([0.340278 * 9 / 200] * 3, rel=1e-5)
    assert max(row.feasibility, row.complementarity) < 1e-9


@pytest.mark.parametrize("status", ["nash", "stationary"])
def test_a_refutable_point_claimed_as_stable(status):
    row = judged(THIN, changed(epec.check(THIN(), SYMMETRIC), status, gain=0.0, gain_bound=None))
    assert_wrong(row, f"It claims {status}, and the re-check finds not_nash")


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"status": "not_nash"}, "the re-check finds nash"),
        ({"objective": 23.0}, "is 22.222222, not 23"),
        ({"gain": 1.0}, "is said to gain 1"),
        ({"strategy": {"output[west]": 1.0}}, "does not name its variables"),
    ],
)
def test_false_statements_about_an_equilibrium(fields, words):
    assert_wrong(judged(WIDE, changed(epec.solve(WIDE()), **fields)), words)


def test_a_false_bound():
    row = judged(THIN, changed(epec.check(THIN(), SYMMETRIC), gain=0.1, gain_bound=0.1))
    assert_wrong(row, "above the claimed bound")


def test_a_false_class_of_stationarity():
    result = epec.check(WIDE(), {"north": 3, "south": 3})
    assert judged(WIDE, result).outcome == "ok"
    assert_wrong(judged(WIDE, changed(result, stationarity="S")), "S-stationary")
    assert_wrong(judged(WIDE, changed(result, b_stationary=True)), "B-stationary")


def test_a_strategy_that_the_response_does_not_fit():
    result = epec.solve(WIDE())
    result.leaders["north"].strategy["output[north]"] = 7.0
    row = judged(WIDE, result)
    assert_wrong(row, "invalid_point")
    assert row.feasibility > 1e-3


def test_a_response_that_is_feasible_but_not_complementary():
    # At x = (-1, -1) the pair is y ⊥ y - 2, and y = 3 leaves both sides positive.
    subject = partial(_build, f"{GAMES}:ex_001")
    result = epec.solve(subject())
    result._vector[result._vector > 1] = 3
    row = judged(subject, result)
    assert_wrong(row, "invalid_point")
    assert row.feasibility < 1e-9 and row.complementarity > 0.01


def test_a_table_that_is_not_of_the_point():
    result = epec.solve(WIDE())
    result.tables["buses"].loc[0, "price"] = 4
    assert_wrong(judged(WIDE, result), "tables.buses.north.price is given as 4, and is 3.3333333")


def test_mixtures():
    # Pang and Fukushima's second leader must play 0 and 1 equally often.
    subject = partial(_build, f"{GAMES}:pang_fukushima")
    result = epec.solve(subject(), method="mixed")
    row = judged(subject, result)
    assert (row.outcome, row.recheck_status, row.supports[1]) == ("ok", "mixed_nash", 2)
    for weights, words in (((0.8, 0.2), "finds not_nash"), ((0.5, 0.4), "no distribution")):
        second = result.leaders["2"]
        support = tuple(replace(one, probability=p) for one, p in zip(second.support, weights, strict=True))
        leaders = result.leaders | {"2": replace(second, support=support)}
        assert_wrong(judged(subject, replace(result, leaders=leaders)), words)


def test_a_game_on_grids_is_checked_by_its_own_family():
    subject = partial(epec.load, "minoia-2", "lmp-50")
    assert judged(subject, epec.solve(subject())).recheck_status == "nash"
    at_cost = changed(epec.check(subject(), {"A1": 2, "B1": 3}), "nash", gain=0.0, gain_bound=0.0)
    assert_wrong(judged(subject, at_cost), "A1 gains 90")


def test_a_proof_that_the_recheck_cannot_repeat_is_no_pass():
    subject = partial(_build, f"{GAMES}:outrata3")
    script = subject()
    for x, value in zip(script.game.model.x.values(), (0, 10, 0, 10), strict=True):
        x.set_value(value)
    row = judged(subject, epec.check(script), time_limit=1e-9)
    assert (row.status, row.outcome) == ("nash", "unconfirmed")


@pytest.mark.parametrize(
    ("subject", "words"),
    [
        (partial(epec.load, "gupte-auction"), "has no test of a point"),
        (
            partial(epec.load, "minoia-2", overrides={"demands.B.quantity": 126}),
            "infeasible comes with no point",
        ),
    ],
)
def test_what_cannot_be_checked_says_so(subject, words):
    row = judged(subject, epec.solve(subject()))
    assert row.outcome == "unchecked" and words in row.notes[0]


def test_a_recheck_that_fails_keeps_the_verdict_and_is_no_pass():
    row = judged(partial(epec.load, "moved-away.toml"), epec.solve(WIDE()))
    assert (row.status, row.outcome) == ("nash", "error") and "moved-away.toml" in row.notes[0]
