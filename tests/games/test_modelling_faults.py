"""Kinds of model that bilevel tools have been known to get wrong, and the classes of stationarity."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import epec


def bilevel(x_bounds, y_bounds=(0, None)):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=x_bounds), pyo.Var(bounds=y_bounds)
    m.rows = pyo.ConstraintList()
    return m, epec.Game(m)


def corner(objective, start=(None, None)):
    m = pyo.ConcreteModel()
    m.u, m.v = pyo.Var(initialize=start[0]), pyo.Var(initialize=start[1])
    m.pair = Complementarity(expr=complements(m.u >= 0, m.v >= 0))
    m.leader = pyo.Objective(expr=objective(m.u, m.v))
    return m


def optimum(subject, **options):
    result = epec.solve(subject, **options)
    assert result.status == "nash", result.reason
    return result.leaders["leader"].objective


@pytest.mark.parametrize("leader", [1, -1])
@pytest.mark.parametrize("follower", [1, -1])
def test_either_sense_at_either_level(leader, follower):
    m, game = bilevel((0, None))
    price, sense = 20 - m.x - m.y, {1: "maximize", -1: "minimize"}
    game.add_leader("leader", m.x, **{sense[leader]: leader * (price - 2) * m.x})
    game.add_follower("follower", m.y, **{sense[follower]: follower * (price - 5) * m.y})
    assert optimum(game) == pytest.approx(leader * 5.25 * 10.5)
    assert (m.x.value, m.y.value) == pytest.approx((10.5, 2.25))


@pytest.mark.parametrize(("upper", "expected"), [(50, 11), (None, 11), (3, 7)])
def test_a_followers_bounds_are_its_constraints(upper, expected):
    m, game = bilevel((1, 6), (0, upper))
    m.rows.add(m.y <= m.x + 4)
    game.add_leader("leader", m.x, minimize=m.x + 2 * m.y)
    game.add_follower("follower", m.y, m.rows, maximize=m.y)
    assert optimum(game) == pytest.approx(expected)


def test_the_follower_is_optimal_and_not_only_feasible():
    m, game = bilevel((0, 4))
    m.rows.add(m.y >= m.x - 1)
    m.rows.add(m.x + m.y <= 7)
    game.add_leader("leader", m.x, minimize=-m.x - 5 * m.y)
    game.add_follower("follower", m.y, m.rows, minimize=m.y)
    assert optimum(game) == pytest.approx(-19)


@pytest.mark.parametrize("factor", [1e-9, 1e-3, 1.0, 1e9])
def test_multipliers_of_any_size(factor):
    m, game = bilevel((0, 5))
    m.rows.add(factor * (m.y - m.x + 2) >= 0)
    game.add_leader("leader", m.x, maximize=m.x + m.y)
    game.add_follower("follower", m.y, m.rows, minimize=m.y)
    assert optimum(game) == pytest.approx(8)


def test_followers_compete_and_are_no_cartel():
    m, game = bilevel((0, None))
    m.other = pyo.Var(bounds=(0, None))
    margin = 30 - m.x - m.y - m.other - 6
    game.add_leader("leader", m.x, maximize=margin * m.x)
    game.add_follower("first", m.y, maximize=margin * m.y)
    game.add_follower("second", m.other, maximize=margin * m.other)
    assert optimum(game) == pytest.approx(48)


def test_an_integer_follower_is_refused():
    m, game = bilevel((1, 5))
    m.x.domain = m.y.domain = pyo.Integers
    m.rows.add(2 * m.y <= m.x)
    game.add_leader("leader", m.x, maximize=m.x - 3 * m.y)
    game.add_follower("follower", m.y, m.rows, maximize=m.y)
    with pytest.raises(epec.ModelError, match=r"\by\b"):
        epec.solve(game)


@pytest.mark.parametrize("start", [(None, None), (0, 2), (3, 2)])
def test_complementarity_is_kept_and_the_optimum_is_global(start):
    assert optimum(corner(lambda u, v: (u - 3) ** 2 + (v - 2) ** 2, start)) == pytest.approx(4)


def test_a_local_optimum_is_refuted():
    result = epec.check(corner(lambda u, v: (u - 3) ** 2 + (v - 2) ** 2, (0, 2)))
    leader = result.leaders["leader"]
    assert (result.status, leader.b_stationary, leader.gain) == ("not_nash", True, pytest.approx(5))


def test_a_mutable_parameter_is_read_at_each_solve():
    m, game = bilevel((None, None))
    m.p = pyo.Param(initialize=1, mutable=True)
    game.add_leader("leader", m.x, minimize=(m.x - 5) ** 2 + m.y**2)
    game.add_follower("follower", m.y, minimize=m.y**2 / 2 - (m.x - m.p) * m.y)
    assert optimum(game) == pytest.approx(8)
    m.p = 3
    assert optimum(game) == pytest.approx(2)


def test_an_optimum_need_not_be_strongly_stationary():
    m = corner(lambda u, v: u + v)
    m.w = pyo.Var()
    m.leader.expr -= m.w
    m.first, m.second = pyo.Constraint(expr=m.w <= 3 * m.u), pyo.Constraint(expr=m.w <= 3 * m.v)
    result = epec.solve(m)
    leader = result.leaders["leader"]
    assert (result.status, leader.stationarity, leader.b_stationary) == ("nash", "M", True)
    assert (m.u.value, m.v.value, m.w.value) == pytest.approx((0, 0, 0), abs=1e-8)


@pytest.mark.parametrize("factor", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize(
    ("gradient", "kind", "b_stationary"),
    [((1, 1), "S", True), ((-1, 0), "M", False), ((-1, -1), "C", False), ((-1, 1), "W", False)],
)
def test_stationarity_at_the_origin(gradient, kind, b_stationary, factor):
    result = epec.check(corner(lambda u, v: factor * (gradient[0] * u + gradient[1] * v), (0, 0)))
    leader = result.leaders["leader"]
    assert (leader.stationarity, leader.b_stationary) == (kind, b_stationary)
    assert (result.status == "nash") == b_stationary


def test_a_point_on_a_slope_has_no_class():
    leader = epec.check(corner(lambda u, v: u + v, (1, 0))).leaders["leader"]
    assert (leader.stationarity, leader.b_stationary) == (None, False)


@pytest.mark.parametrize(("centre", "expected"), [((1, 0), 0), ((1, 1), 1), ((1, -1), 1)], ids="MCW")
def test_local_responses_descend_from_a_point_that_fails_the_b_test(centre, expected):
    m = corner(lambda u, v: (u - centre[0]) ** 2 + (v - centre[1]) ** 2, (0, 0))
    assert epec.check(m).leaders["leader"].b_stationary is False
    assert optimum(m, method="gauss-seidel", responses="local", starts=1) == pytest.approx(expected, abs=1e-8)
