"""Numbers that never bind, and origins far away, change no verdict. The values are closed forms."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import epec

PLACEHOLDERS = [99999, 1e9, 1e20]
ORIGINS = [1e3, 1e5, -1e7]


def leader_of(result):
    (leader,) = result.leaders.values()
    return leader


def merit_order(large, size=1.0):
    """Demand is 7. The firm has 9 at cost 4, and rivals 3 at 10 and 5 at 12: it earns 42 by bidding 10."""
    m = pyo.ConcreteModel()
    m.bid, m.output = pyo.Var(bounds=(0, 50)), pyo.Var(range(4), bounds=(0, large))
    m.most = pyo.Constraint(range(3), rule=lambda m, i: m.output[i] <= size * (9, 3, 5)[i])
    m.balance = pyo.Constraint(expr=sum(m.output.values()) == 7 * size)
    m.idle = pyo.Constraint(expr=(-large, m.output[0] - m.output[2], large))
    game, cost = epec.Game(m), sum(c * m.output[i] for i, c in enumerate((m.bid, 10, 12, 500)))
    price = game.add_follower("pool", m.output, [m.most, m.balance, m.idle], minimize=cost).dual(m.balance)
    game.add_leader("firm", m.bid, maximize=(price - 4) * m.output[0])
    return m, game


@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
@pytest.mark.parametrize("large", PLACEHOLDERS)
def test_placeholders_in_a_dispatch(large, size):
    m, game = merit_order(large, size)
    m.bid.value = 9.9
    refuted = epec.check(game)
    assert (refuted.status, leader_of(refuted).gain) == ("not_nash", approx(0.7 * size))
    solved = epec.solve(game)
    assert (solved.status, solved.warnings) == ("nash", ())
    assert (leader_of(solved).objective, sum(m.output[:].value)) == approx((42 * size, 7 * size))
    assert leader_of(solved).scale < size


@pytest.mark.parametrize("large", PLACEHOLDERS)
def test_placeholders_on_everything_that_a_leader_can_reach(large):
    """Stackelberg's duopoly with the price 12 − total."""
    m = pyo.ConcreteModel()
    m.first, m.second, m.total = (pyo.Var(bounds=(0, large)) for _ in range(3))
    m.sum, m.budget = (
        pyo.Constraint(expr=m.total == m.first + m.second),
        pyo.Constraint(expr=m.total <= large),
    )
    game = epec.Game(m)
    game.add_follower("second", [m.second, m.total], m.sum, maximize=(12 - m.first - m.second) * m.second)
    game.add_leader("first", m.first, m.budget, maximize=(12 - m.total) * m.first)
    result = epec.solve(game)
    assert (result.status, leader_of(result).objective, m.second.value) == ("nash", approx(18), approx(3))


@pytest.mark.parametrize("large", PLACEHOLDERS)
@pytest.mark.parametrize("reward", [0, 1])
def test_a_placeholder_that_binds_is_a_bound_like_any_other(large, reward):
    """Above x = 2 the follower jumps to its bound."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 5), initialize=0), pyo.Var(bounds=(0, large))
    game = epec.Game(m)
    game.add_follower("follower", m.y, maximize=(m.x - 2) * m.y)
    game.add_leader("leader", m.x, maximize=m.x + reward * m.y)
    m.x.value = 2
    m.y.value = 0
    result = epec.check(game, time_limit=3)
    assert result.status in (("not_nash", "unknown", "stationary") if large == 1e20 else ("not_nash",))
    if large < 1e20:
        assert leader_of(result).gain == approx(3 + reward * large)


@pytest.mark.parametrize("large", [1e6, 1e9, 1e20])
@pytest.mark.parametrize("form", ["on", "off", "both"])
def test_a_big_m(large, form):
    """The best x is 2.5 for 6.25, less a fee of 1. Without the fee x stays under 1.1, for 4.29."""
    m = pyo.ConcreteModel()
    m.x, m.b = pyo.Var(bounds=(0, None)), pyo.Var(within=pyo.Binary)
    pays, m.rows = 1 - m.b if form == "off" else m.b, pyo.ConstraintList()
    m.rows.add(m.x - 1.1 - large * pays <= 0)
    if form == "both":
        m.rows.add(m.x - 2.1 + large * (1 - pays) >= 0)
    m.profit = pyo.Objective(expr=(5 - m.x) * m.x - pays, sense=pyo.maximize)
    result = epec.solve(m, time_limit=5)
    assert leader_of(result).objective == approx(5.25)
    if (form, large) == ("both", 1e20):
        assert result.status in ("stationary", "unknown") and "swamps" in result.reason
    else:
        assert result.status == "nash"


def cournot(origin, bounds):
    """With the price 9 − total, each firm makes 3 and earns 9."""
    m = pyo.ConcreteModel()
    box = {"narrow": (origin, origin + 9), "one side": (origin, None), "none": (None, None)}[bounds]
    m.q, m.d = pyo.Var([1, 2], bounds=box), pyo.Var()
    m.balance = pyo.Constraint(expr=(m.d - origin) - (m.q[1] - origin) - (m.q[2] - origin) == 0)
    game = epec.Game(m)
    benefit = 9 * (m.d - origin) - (m.d - origin) ** 2 / 2
    price = game.add_follower("market", m.d, m.balance, maximize=benefit).dual(m.balance)
    for i in m.q:
        game.add_leader(i, m.q[i], maximize=price * (m.q[i] - origin))
    return m, game


@pytest.mark.parametrize("bounds", ["narrow", "one side", "none"])
@pytest.mark.parametrize("origin", ORIGINS)
def test_a_far_origin(origin, bounds):
    m, game = cournot(origin, bounds)
    result = epec.solve(game)
    assert (result.status, m.q[1].value - origin) == ("nash", approx(3))
    assert all(one.objective == approx(9) and one.scale < 1 for one in result.leaders.values())
    m.q[1].value, m.d.value = origin + 3.1, None
    refuted = epec.check(game)
    assert (refuted.status, refuted.leaders["1"].gain) == ("not_nash", approx(0.01, rel=1e-5))
    assert refuted.leaders["1"].deviation.strategy["q[1]"] - origin == approx(3)


@pytest.mark.parametrize("bounds", ["narrow", "none"])
def test_a_far_origin_in_the_search_for_several_and_in_figures(bounds):
    m, game = cournot(1e6, bounds)
    (result,) = epec.equilibria(game, starts=2).results
    assert (result.leaders["2"].objective, m.q[2].value - 1e6) == approx((9, 3))
    assert epec.figures(epec.solve(game), game)


@pytest.mark.parametrize("origin", ORIGINS)
def test_a_chase_far_from_the_origin_has_no_equilibrium(origin):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(origin, origin + 2))
    game = epec.Game(m)
    game.add_leader("follows", m.x[1], minimize=(m.x[1] - m.x[2]) ** 2)
    game.add_leader("flees", m.x[2], maximize=(m.x[1] - m.x[2]) ** 2)
    assert epec.solve(game).status == "not_nash"
    mixed = epec.solve(game, method="mixed")
    assert (mixed.status, mixed.leaders["flees"].objective) == ("mixed_nash", approx(1, rel=1e-4))


@pytest.mark.parametrize("origin", ORIGINS)
def test_a_far_origin_in_a_complementarity(origin):
    """y = max(0, x − 1) from the origin, so that x = 2 is best."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(origin, origin + 5))
    m.pair = Complementarity(expr=complements(m.y >= origin, (m.y - origin) - m.x + 1 >= 0))
    game = epec.Game(m)
    game.add_equilibrium("lower", m.y, m.pair)
    game.add_leader("leader", m.x, minimize=(m.x - 3) ** 2 + (m.y - origin) ** 2)
    assert (epec.solve(game).status, m.x.value, m.y.value - origin) == ("nash", approx(2), approx(1))


@pytest.mark.parametrize("bounds", [(None, None), (0, None), (-1e9, 1e9)])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_an_objective_with_no_scale_of_its_own_excuses_no_gain(bounds, unit):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds, initialize=(1e5 + 1) * unit * 1e-4)
    m.cost = pyo.Objective(expr=(m.x / (unit * 1e-4) - 1e5) ** 2)
    result = epec.check(m)
    assert (result.status, leader_of(result).gain) == ("not_nash", approx(1))


def test_a_point_that_was_rounded_for_print_is_still_an_optimum():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1), initialize=0.333333)
    m.cost = pyo.Objective(expr=(m.x - 1 / 3) ** 2)
    assert epec.check(m).status == "nash"


@pytest.mark.parametrize("weight", [1e6, 1e9, 1e12])
def test_a_penalty_that_is_not_paid_excuses_no_gain(weight):
    m = pyo.ConcreteModel()
    m.x, m.short = pyo.Var(bounds=(0, 10), initialize=2.9), pyo.Var(bounds=(0, 10), initialize=0)
    m.need = pyo.Constraint(expr=m.x + m.short >= 1)
    m.profit = pyo.Objective(expr=(6 - m.x) * m.x - weight * m.short, sense=pyo.maximize)
    result = epec.check(m)
    assert (result.status, leader_of(result).gain) == ("not_nash", approx(0.01))


@pytest.mark.parametrize("most", [None, 1e13])
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("slight", [1e-7, 1e-10, 1e-12])
def test_a_slight_slope_or_curvature_adds_up(slight, power, most):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, most), initialize=2), pyo.Var(bounds=(0, most), initialize=0)
    m.cost = pyo.Objective(expr=1 + (m.x - m.y - 2) ** 2 - slight * m.x**power)
    result = epec.check(m, time_limit=1)
    assert result.status != "nash" and (most is None or result.status != "unbounded")


def test_a_ray_that_a_placeholder_ends_is_not_unbounded():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1e30), initialize=1)
    m.profit = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert epec.check(m).status == "not_nash"


def test_a_follower_is_convex_within_a_leaders_constraint():
    """y = 6 / (1 + x), so that x + y is least at x = √6 − 1."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(0, 10))
    m.low, m.high = pyo.Constraint(expr=2 * m.x >= 0), pyo.Constraint(expr=m.x <= 5)
    game = epec.Game(m)
    game.add_follower("follower", m.y, minimize=(1 + m.x) * m.y**2 / 2 - 6 * m.y)
    game.add_leader("leader", m.x, [m.low, m.high], minimize=m.x + m.y)
    assert (epec.solve(game).status, m.x.value) == ("nash", approx(6**0.5 - 1, rel=1e-3))


def test_a_constraint_on_an_integer_keeps_its_last_value():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.NonNegativeIntegers)
    m.most = pyo.Constraint(expr=0.1 * m.n <= 0.3)  # the quotient is just under 3
    m.count = pyo.Objective(expr=m.n, sense=pyo.maximize)
    assert (epec.solve(m).status, m.n.value) == ("nash", 3)


@pytest.mark.parametrize("large", PLACEHOLDERS)
@pytest.mark.parametrize(("value", "status"), [(0, "nash"), (0.05, "not_nash"), (-0.05, "invalid_point")])
def test_a_given_value_does_not_vanish_beside_a_placeholder(large, value, status):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, large))
    m.x.set_value(value, skip_validation=True)
    m.cost = pyo.Objective(expr=m.x)
    assert (epec.check(m).status, m.x.value) == (status, value)


@pytest.mark.parametrize("large", PLACEHOLDERS)
def test_a_price_cap_that_never_binds(large):
    """Ehrenmann and Neuhoff's first example has no shortage at any output."""
    plain, capped = (
        epec.solve(epec.load("ehrenmann-1").vary(None, change))
        for change in (None, {"market.price_cap": large})
    )
    assert (capped.status, capped.summary["welfare"]) == ("nash", approx(plain.summary["welfare"]))


@pytest.mark.parametrize("large", PLACEHOLDERS)
def test_an_exponent_gives_a_scale_where_only_placeholders_do(large):
    """The follower's first-order condition is y = x + 1."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, large))
    game = epec.Game(m)
    game.add_follower("follower", m.y, minimize=pyo.exp(m.y - m.x - 1) - m.y)
    game.add_leader("leader", m.x, minimize=1 + (m.y - 3) ** 2)
    assert (epec.solve(game, time_limit=5).status, m.x.value) == ("nash", approx(2))
