import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import epec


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
    assert all(leader.gain_bound >= leader.gain for leader in result.leaders.values())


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
