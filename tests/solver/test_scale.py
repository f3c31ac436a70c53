"""No large number that cancels, or that is not paid, excuses a gain. The values are closed forms."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import epec


def leader_of(result):
    return next(iter(result.leaders.values()))


@pytest.mark.parametrize("origin", [1e4, 1e6, 1e9])
def test_a_far_origin_behind_an_idle_bound_at_zero(origin):
    """With the price 12 − total, the first mover earns x (12 − x) / 2: 18 at 6, and 17.875 at 5.5."""
    m = pyo.ConcreteModel()
    m.first, m.second = (pyo.Var(within=pyo.NonNegativeReals) for _ in range(2))
    x, y = m.first - origin, m.second - origin
    game = epec.Game(m)
    game.add_follower("second", m.second, maximize=(12 - x - y) * y)
    game.add_leader("first", m.first, maximize=(12 - x - y) * x)
    m.first.value = origin + 5.5
    refuted = epec.check(game)
    assert (refuted.status, leader_of(refuted).gain) == ("not_nash", approx(0.125, rel=1e-4))
    solved = epec.solve(game)
    assert (solved.status, leader_of(solved).objective) == ("nash", approx(18))


def test_a_large_trade_that_breaks_even():
    m = pyo.ConcreteModel()
    m.sold, m.bought = (pyo.Var(bounds=(2e8, None), initialize=2e8) for _ in range(2))
    m.x = pyo.Var(bounds=(0, 10), initialize=0)
    m.covered = pyo.Constraint(expr=m.sold <= m.bought)
    m.profit = pyo.Objective(expr=40 * m.sold - 40 * m.bought + (4 - m.x) * m.x, sense=pyo.maximize)
    result = epec.check(m)
    assert (result.status, leader_of(result).gain) == ("not_nash", approx(4, rel=1e-5))


@pytest.mark.parametrize("weight", [1e4, 1e8, 1e10])
def test_a_quadratic_penalty_hides_no_concave_term(weight):
    """Along x = y the cost rises at first, and then falls to −20 at the far end."""
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(bounds=(0, 100), initialize=0) for _ in range(2))
    m.cost = pyo.Objective(expr=weight * (m.x - m.y) ** 2 + 0.1 * m.x - 0.003 * m.x**2)
    result = epec.solve(m, time_limit=1)
    assert result.status == "nash" or weight > 1e4
    assert result.status != "nash" or leader_of(result).objective == approx(-20, rel=1e-4)


@pytest.mark.parametrize(("shedding", "extra"), [(1e3, 1e-2), (1e3, 1e-4), (1e9, 1e-2), (1e12, 1)])
def test_the_merit_order_holds_beside_a_high_price_of_shedding(shedding, extra):
    """The leader's own plant is the dearer, and runs only once the other's 6 are used: 4 − 1 at best."""
    m = pyo.ConcreteModel()
    m.line, m.shed = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, None))
    m.own, m.other = pyo.Var(bounds=(0, 6)), pyo.Var(bounds=(0, 6))
    m.balance = pyo.Constraint(expr=m.own + m.other + m.shed == 15)
    m.carried = pyo.Constraint(expr=m.own + m.other - m.line <= 0)
    game, cost = epec.Game(m), (20 + extra) * m.own + 20 * m.other + shedding * m.shed
    game.add_follower("pool", [m.own, m.other, m.shed], [m.balance, m.carried], minimize=cost)
    game.add_leader("owner", m.line, maximize=m.own - m.line / 10)
    result = epec.solve(game, time_limit=1)
    assert result.status == "nash" or shedding > 1e3
    assert result.status != "nash" or leader_of(result).objective == approx(3)


@pytest.mark.parametrize("beside", ["a price", "an equilibrium"])
def test_a_bounded_follower_without_a_fixed_point_is_not_unbounded(beside):
    m = pyo.ConcreteModel()
    m.y, m.z = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 1))
    game = epec.Game(m)
    if beside == "a price":  # it supplies half the price, which then rises further
        m.price = pyo.Expression(expr=2 + 4 * m.y)
        game.add_follower("taker", m.y, maximize=m.price * m.y - m.y**2, takes_as_given=m.price)
    else:
        m.copy = pyo.Constraint(expr=m.z == m.y)
        game.add_follower("follower", m.y, minimize=(m.y - 2) ** 2)
        game.add_equilibrium("copy", m.z, m.copy)
    assert epec.solve(game).status == "infeasible"


def test_an_infimum_is_approached_by_a_verified_point():
    """Dempe's problem, whose multiplier grows without end as the objective falls to 3.5² + 4²."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.2), pyo.Var(initialize=0.4)
    m.dual = pyo.Var(bounds=(0, None), initialize=3)
    m.slope = pyo.Constraint(expr=m.y + 2 * m.y * m.dual == 3)
    m.pair = Complementarity(expr=complements(m.x - m.y**2 >= 0, m.dual >= 0))
    m.cost = pyo.Objective(expr=(m.x - 3.5) ** 2 + (m.y + 4) ** 2)
    assert leader_of(epec.solve(m, local=True, starts=1)).objective == approx(28.25, rel=1e-4)
    assert m.x.value == approx(m.y.value**2, rel=1e-6, abs=0)
