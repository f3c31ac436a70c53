"""Steep penalties and near ties weaken a verdict at worst. The values are closed forms."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import epec


def objective(result):
    return next(iter(result.leaders.values())).objective


def assert_right_or_weak(result, right, must_prove=False):
    assert result.status in (("nash",) if must_prove else ("nash", "stationary", "unknown"))
    assert result.status != "nash" or objective(result) == approx(right, rel=1e-5)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("penalty", [1e3, 1e5, 1e7, 1e9, 1e12])
def test_a_leader_can_make_a_follower_pay_its_penalty(penalty, whole):
    """The follower fills what is left of 3, and pays for any excess. The leader does best at 7, with 14."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 7), within=pyo.Integers if whole else pyo.Reals, initialize=3)
    m.y, m.excess = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, None))
    m.room = pyo.Constraint(expr=m.x + m.y - m.excess <= 3)
    game = epec.Game(m)
    game.add_follower("follower", [m.y, m.excess], m.room, minimize=penalty * m.excess - m.y)
    game.add_leader("leader", m.x, maximize=2 * m.x - 3 * m.y)
    assert_right_or_weak(epec.solve(game, time_limit=2), 14, must_prove=penalty <= (1e5 if whole else 1e9))


@pytest.mark.parametrize("extra", [1e-3, 1e-5, 1e-8, 1e-9])
def test_a_tie_breaker_breaks_the_tie(extra):
    """The leader's plant is the dearer, so that it runs only above 6: it earns 4 − 1 at best."""
    m = pyo.ConcreteModel()
    m.demand, m.own, m.other = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 6)), pyo.Var(bounds=(0, 6))
    m.balance = pyo.Constraint(expr=m.own + m.other - m.demand == 0)
    game = epec.Game(m)
    game.add_follower("pool", [m.own, m.other], m.balance, minimize=(20 + extra) * m.own + 20 * m.other)
    game.add_leader("owner", m.demand, maximize=m.own - m.demand / 10)
    assert_right_or_weak(epec.solve(game, time_limit=2), 3, must_prove=extra >= 1e-5)


def test_a_slight_curvature_is_no_tie():
    """Two equal roads share the traffic equally, however empty they are."""
    m = pyo.ConcreteModel()
    m.x, m.flow = pyo.Var(bounds=(0, 1), initialize=0), pyo.Var(range(2), bounds=(0, None), initialize=1)
    m.total = pyo.Constraint(expr=m.flow[0] + m.flow[1] == 2)
    game = epec.Game(m)
    game.add_follower(
        "drivers", m.flow, m.total, minimize=sum(f + 10 * (f / 300) ** 5 for f in m.flow.values())
    )
    game.add_leader("town", m.x, minimize=1 + m.x + m.flow[0])
    assert_right_or_weak(epec.check(game, time_limit=2), 2)


def shortfall(cost, start):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 50), initialize=dict(enumerate(start)))
    m.most = pyo.Constraint(expr=m.x[0] + m.x[1] <= sum(start))
    m.cost = pyo.Objective(expr=cost(*m.x.values()) + 1e9 * (sum(start) - m.x[0] - m.x[1]))
    return m


def test_a_penalty_that_cancels_excuses_no_gain():
    result = epec.check(shortfall(lambda x, y: 3 * x + y, (50, 0)))
    assert (result.status, result.leaders["cost"].gain) == ("not_nash", approx(100))


def test_a_penalty_turns_no_residual_into_a_gain():
    model = shortfall(lambda x, y: pyo.exp(x) + pyo.exp(y), (1, 1))
    assert epec.check(model, time_limit=2).status in ("nash", "stationary")


def test_a_penalty_on_a_product_hides_no_corner():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1e5), initialize=1e5), pyo.Var(bounds=(0, 1e5), initialize=0)
    m.profit = pyo.Objective(expr=m.x + 3 * m.y - 1e9 * m.x * m.y, sense=pyo.maximize)
    assert epec.check(m, time_limit=2).status != "nash"


def test_constraints_that_only_touch_leave_no_room_to_deviate():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=2), pyo.Var(initialize=0)
    m.disc, m.wall = pyo.Constraint(expr=m.x**2 + m.y**2 <= 4), pyo.Constraint(expr=m.x >= 2)
    m.height = pyo.Objective(expr=1 + m.y, sense=pyo.maximize)
    assert_right_or_weak(epec.check(m, time_limit=2), 1)


@pytest.mark.parametrize("value", [3e6 + 1, 3e6 - 0.4])
def test_a_large_integer_cannot_be_out_by_one(value):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(0, 3e6))
    m.n.set_value(value, skip_validation=True)
    m.count = pyo.Objective(expr=m.n, sense=pyo.maximize)
    assert epec.check(m).status == "invalid_point"


def test_a_response_without_multipliers_is_not_invalid():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2), initialize=0), pyo.Var(initialize=0)
    m.within = pyo.Constraint(expr=m.y**2 - m.x <= 0)  # at x = 0, y = 0 is the only choice
    game = epec.Game(m)
    game.add_follower("follower", m.y, m.within, maximize=m.y)
    game.add_leader("leader", m.x, minimize=2 + m.x)
    assert_right_or_weak(epec.check(game, time_limit=2), 2)
