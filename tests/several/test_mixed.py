from itertools import permutations

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import epec
from epec.certify.mixture import MixedProfile
from epec.driver.preparation import prepare
from epec.driver.subject import Subject
from epec.methods.mixed.expected import ExpectedObjective
from epec.methods.mixed.restricted import RestrictedGame
from epec.runtime.budget import Budget


def town_profit(own, rival, limit=0.5):
    """The closed-form clearing of two towns: the line evens out the outputs as far as it can."""
    return own * np.maximum(10 - own + np.clip((own - rival) / 2, -limit, limit), -10)


def support(leader):
    return [(point.probability, *point.strategy.values()) for point in leader.support]


@pytest.fixture(scope="module")
def thin():
    return epec.solve(epec.load("two-towns", "thin"), method="mixed")


def test_thin_line_has_a_mixed_equilibrium(thin):
    assert thin.status == "mixed_nash"
    grid = np.linspace(0, 20, 400_001)
    for name, rival in (("north", "south"), ("south", "north")):
        own, others = support(thin.leaders[name]), support(thin.leaders[rival])
        assert sum(p for p, _ in own) == approx(1)
        expected = sum(p * q * town_profit(x, y) for p, x in own for q, y in others)
        best = sum(q * town_profit(grid, y) for q, y in others).max()
        assert thin.leaders[name].objective == approx(expected)
        assert best - expected <= thin.leaders[name].gain_bound + 1e-9 <= 1e-5 * expected + 1e-9


@pytest.mark.parametrize("start", [0.5, 3.0, 4.9, 5.3, 9.0])
def test_a_search_through_the_regions_ends_at_a_local_maximum_of_the_expected_profit(start):
    responder, *_ = prepare(Subject.of_instance(epec.load("two-towns", "thin")).game, Budget(epec.Options()))
    compiled, rivals, chances = responder.compiled, np.array([2.0, 4.75, 7.0]), np.array([0.2, 0.5, 0.3])
    units = compiled.scaling.units[compiled.strategies]
    strategy, value = ExpectedObjective.of(responder).optimise(
        0, np.c_[np.full(3, start), rivals] / units, chances
    )
    output = strategy[0] * units[0]
    before, left, peak, right = (
        chances @ town_profit(own, rivals) for own in (start, output - 1e-4, output, output + 1e-4)
    )
    assert -value * compiled.scaling.sizes[compiled.leaders[0].objective] == approx(peak)
    assert peak > max(before, left, right)


def test_expected_prices_and_their_spread(thin):
    draws = [
        (p * q, town_profit(x, y) / x)
        for p, x in support(thin.leaders["north"])
        for q, y in support(thin.leaders["south"])
    ]
    weights, prices = np.array(draws).T
    row = thin.tables["spread"].set_index(["figure", "name"]).loc["prices", "north"]
    assert (row["low"], row["high"], row["expected"]) == approx(
        (prices.min(), prices.max(), weights @ prices)
    )
    assert row["standard_deviation"] == approx(np.sqrt(weights @ (prices - weights @ prices) ** 2))


def test_check_says_that_it_judges_one_outcome_of_a_mixture(thin):
    (note,) = epec.check(epec.load("two-towns", "thin"), thin).warnings
    assert "Only its likeliest outcome was judged" in note


def test_pang_and_fukushima():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([1, 2], bounds=(0, 1)), pyo.Var()
    m.pair = Complementarity(expr=complements(m.y >= 0, m.y + m.x[1] + m.x[2] - 1 >= 0))
    game = epec.Game(m)
    game.add_equilibrium("lower", m.y, m.pair)
    game.add_leader("one", m.x[1], minimize=m.x[1] / 2 + m.y)
    game.add_leader("two", m.x[2], minimize=-m.x[2] / 2 - m.y)
    result = epec.solve(game, method="mixed")
    one, two = result.leaders.values()
    assert result.status == "mixed_nash"
    assert (one.objective, two.objective) == approx((0.5, -0.5), abs=1e-4)
    assert sum(p * x for p, x in support(one)) == approx(0.5, abs=1e-4)
    assert np.array(sorted((x, p) for p, x in support(two))) == approx(
        np.array([[0, 0.5], [1, 0.5]]), abs=1e-4
    )


def test_matching_pennies_with_binary_leaders():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], domain=pyo.Binary)
    match = (2 * m.x[1] - 1) * (2 * m.x[2] - 1)
    game = epec.Game(m)
    game.add_leader("even", m.x[1], maximize=match + 2)
    game.add_leader("odd", m.x[2], maximize=2 - match)
    result = epec.solve(game, method="mixed", starts=1)
    assert result.status == "mixed_nash"
    assert [p for leader in result.leaders.values() for p, _ in support(leader)] == approx([0.5] * 4)


def test_short_of_the_tolerance_the_bound_is_reported():
    result = epec.solve(epec.load("two-towns", "thin"), method="mixed", max_iterations=2, tolerance=1e-8)
    assert result.status == "not_nash"
    grid = np.linspace(0, 20, 400_001)
    for own, rival in permutations(result.leaders.values()):
        others = support(rival) if rival.support else [(1, *rival.strategy.values())]
        best = sum(q * town_profit(grid, y) for q, y in others).max()
        assert own.gain_bound == approx(best - own.objective, abs=1e-4)


def test_a_pure_equilibrium_is_reported_as_one():
    result = epec.solve("two-towns", method="mixed")
    assert result.status == "nash" and result.leaders["north"].support is None


def test_games_that_it_does_not_apply_to():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(0, 1))
    m.shared = pyo.Constraint(expr=m.x[1] + m.x[2] <= 1)
    game = epec.Game(m)
    for i in m.x:
        game.add_leader(i, m.x[i], m.shared, maximize=m.x[i])
    with pytest.raises(epec.OptionError, match=r"shared.*infeasible"):
        epec.solve(game, method="mixed")
    with pytest.raises(epec.OptionError, match="separated"):
        epec.solve(epec.load("ehrenmann-1", overrides={"market.design": "separated"}), method="mixed")


def chase(bonus=0, curved=False):
    """One seeks and one flees on [0, 1]: the seeker stays at 1/2, and the other goes to either end."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1], bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    game, gap = epec.Game(m), (m.x[0] - m.x[1]) ** 2
    m.rule = pyo.Constraint(expr=m.y**3 + m.y == 1 if curved else m.y <= 2)
    game.add_follower("third", m.y, m.rule, minimize=0 * m.y + m.x[0])
    game.add_leader("seek", m.x[0], maximize=2 - gap + bonus * m.y)
    game.add_leader("flee", m.x[1], maximize=2 + gap)
    return game


def test_an_indifferent_follower_gives_the_response_that_supports_the_mixture():
    result = epec.solve(chase(bonus=1), method="mixed", starts=1)
    assert result.status == "mixed_nash"
    assert [leader.objective for leader in result.leaders.values()] == approx([2.75, 2.25], abs=1e-4)
    assert [outcome.values["y"] for outcome in result.outcomes[:2]] == approx([1, 1], abs=1e-4)


def test_a_follower_that_is_not_proved_convex_costs_the_proof():
    result = epec.solve(chase(curved=True), method="mixed", starts=1)
    assert result.status == "unknown" and result.leaders["flee"].support
    assert all(leader.gain_bound is None and leader.deviation is None for leader in result.leaders.values())


def test_an_undefined_outcome_ends_the_search_and_keeps_the_pure_point():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], domain=pyo.Binary)
    game, match = epec.Game(m), (2 * m.x[0] - 1) * (2 * m.x[1] - 1)
    game.add_leader("even", m.x[0], maximize=2 + match)
    game.add_leader("odd", m.x[1], maximize=2 - match + pyo.log(1.5 - m.x[0] - m.x[1]) / 100)
    result = epec.solve(game, method="mixed", starts=1)
    assert (result.status, result.stopped) == ("not_nash", "failed")
    assert "objective of odd is not defined" in result.warnings[-1]


@pytest.mark.parametrize("unit", [1e-4, 1, 1e5])
def test_three_players_in_a_ring_in_any_unit(unit):
    # Two copy their neighbour and the third opposes it, with biases: x = 1 pays p − bias against chance p.
    m = pyo.ConcreteModel()
    m.x, bias = pyo.Var(range(3), domain=pyo.Binary), [0.2, 0.4, 0.7]
    game = epec.Game(m)
    for i, sign in enumerate([1, 1, -1]):
        game.add_leader(i, m.x[i], maximize=unit * (1 + sign * m.x[i] * (m.x[(i + 1) % 3] - bias[i])))
    result = epec.solve(game, method="mixed", starts=1)
    assert result.status == "mixed_nash"
    assert [sum(p * x for p, x in support(one)) for one in result.leaders.values()] == approx([0.7, 0.2, 0.4])
    assert [one.objective for one in result.leaders.values()] == approx([unit] * 3)


@pytest.mark.parametrize(("chance", "is_kept"), [(1e-3, True), (1e-6, False)])
def test_an_unbounded_gain_in_a_rare_outcome_is_not_lost(chance, is_kept):
    """Only the outcome (1, 1) pays w. A solver would overlook it at a chance of 1e-12, so it must go."""
    m = pyo.ConcreteModel()
    m.x, m.w = pyo.Var([0, 1], bounds=(0, 1)), pyo.Var(bounds=(0, None))
    game = epec.Game(m)
    for i in m.x:
        game.add_leader(i, m.x[i], maximize=1 + 0 * m.x[i])
    game.add_leader("third", m.w, maximize=1 + m.w * m.x[0] * m.x[1])
    responder, z, _ = prepare(game, Budget(epec.Options()))
    restricted = RestrictedGame(responder, 0 * z)
    for place in (0, 1):
        restricted._mixes[place] = {0: 1 - chance, restricted.add(place, np.ones(1)): chance}
    profile = MixedProfile(responder, restricted.mixture(merged=False))
    assert any(point[:2].all() for _, point in profile.outcomes()) == is_kept
    assert profile.gains().bounds[2] == (np.inf if is_kept else 0)
