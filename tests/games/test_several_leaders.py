"""Small games with several leaders, whose answers are known from closed forms or from the literature."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import epec

METHODS = {
    "auto": {},
    "penalty": {"method": "penalty"},
    "seidel": {"method": "gauss-seidel"},
    "seidel-local": {"method": "gauss-seidel", "responses": "local"},
    "jacobi": {"method": "jacobi", "damping": 0.5},
    "jacobi-local": {"method": "jacobi", "responses": "local", "damping": 0.5},
}
QUICK = {name: options for name, options in METHODS.items() if name != "jacobi-local"}
quick_methods = pytest.mark.parametrize("options", QUICK.values(), ids=QUICK)


def values(variable):
    return [member.value for member in variable.values()]


def two_towns(limit):
    """After Borenstein, Bushnell and Stoft: price 10 - demand and one zero-cost firm in each town."""
    m = pyo.ConcreteModel()
    m.q = pyo.Var([0, 1], bounds=(0, 20))
    m.demand = pyo.Var([0, 1])
    m.flow = pyo.Var(bounds=(-limit, limit))
    m.balance = pyo.Constraint([0, 1], rule=lambda m, i: m.demand[i] + (1 - 2 * i) * m.flow == m.q[i])
    game = epec.Game(m)
    welfare = sum(10 * d - d**2 / 2 for d in m.demand.values())
    game.add_follower("operator", [m.demand, m.flow], m.balance, maximize=welfare)
    for i in m.q:
        game.add_leader(f"firm{i}", m.q[i], maximize=(10 - m.demand[i]) * m.q[i])
        m.q[i].value = 20 / 3
    return m, game


@quick_methods
def test_two_towns_with_a_wide_line(options):
    m, game = two_towns(2.0)
    m.q.set_values({0: 6.0, 1: 7.0})
    result = epec.solve(game, **options)
    assert result.status == "nash"
    assert values(m.q) == pytest.approx([20 / 3] * 2, abs=1e-5)
    assert result.leaders["firm0"].objective == pytest.approx(200 / 9)


@pytest.mark.parametrize(("limit", "status"), [(0.01, "not_nash"), (0.571, "not_nash"), (0.572, "nash")])
def test_two_towns_are_stationary_at_any_limit_but_nash_only_above_the_threshold(limit, status):
    result = epec.check(two_towns(limit)[1])
    assert result.status == status
    assert all(leader.b_stationary for leader in result.leaders.values())


def test_a_firm_gains_by_letting_a_thin_line_fill():
    firm = epec.check(two_towns(0.5)[1]).leaders["firm0"]
    assert firm.gain == pytest.approx(4.75**2 - 200 / 9)
    assert firm.deviation.strategy == pytest.approx({"q[0]": 4.75})
    assert firm.deviation.response["flow"] == pytest.approx(-0.5)


@pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)
def test_macepec_ex_001(options):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1]), pyo.Var()
    m.pair = Complementarity(expr=complements(m.y >= 0, m.x[0] + m.x[1] + m.y >= 0))
    game = epec.Game(m)
    game.add_equilibrium("lower", m.y, m.pair)
    for i in m.x:
        game.add_leader(f"leader{i}", m.x[i], minimize=(m.x[i] + 1) ** 2)
    assert epec.solve(game, **options, starts=1).status == "nash"
    assert [*values(m.x), m.y.value] == pytest.approx([-1, -1, 2], abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [*METHODS.values(), {"method": "jacobi"}, {"method": "penalty", "price_consistent": True}],
    ids=[*METHODS, "jacobi-undamped", "price-consistent"],
)
@pytest.mark.parametrize("tuned", [True, False], ids=["linear", "nonlinear"])
def test_pang_and_fukushima_is_never_nash(options, tuned):
    """The nonlinear form has the same responses, and takes the general path."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1], bounds=(0, 1)), pyo.Var()
    slack = m.y + m.x[0] + m.x[1] - 1
    m.pair = Complementarity(expr=complements(m.y >= 0, (slack if tuned else slack + slack**3) >= 0))
    game = epec.Game(m)
    game.add_equilibrium("lower", m.y, m.pair)
    game.add_leader("first", m.x[0], minimize=m.x[0] / 2 + m.y)
    game.add_leader("second", m.x[1], minimize=-m.x[1] / 2 - m.y)
    result = epec.solve(game, **options, **({"starts": 2, "max_iterations": 4} if options else {}))
    assert result.status == "not_nash"
    a, b = values(m.x)
    y = max(0, 1 - a - b)
    gains = [a / 2 + y - (1 - b) / 2, max(1 / 2, 1 - a) - b / 2 - y]
    assert [leader.gain for leader in result.leaders.values()] == pytest.approx(gains, abs=1e-5)
    assert max(gains) >= 0.125 - 1e-6


def outrata(objectives):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(4), bounds=(0, 10)), pyo.Var(range(4))
    a, y = sum(m.x.values()) / 4, m.y
    slacks = [
        (1 + 0.2 * a) * y[0] - (3 + 1.333 * a) - 0.333 * y[2] + 2 * y[0] * y[3],
        (1 + 0.1 * a) * y[1] - a + y[2] + 2 * y[1] * y[3],
        0.333 * y[0] - y[1] + 1 - 0.1 * a,
        9 + 0.1 * a - y[0] ** 2 - y[1] ** 2,
    ]
    m.pairs = Complementarity(range(4), rule=lambda m, i: complements(y[i] >= 0, slacks[i] >= 0))
    game = epec.Game(m)
    game.add_equilibrium("lower", m.y, m.pairs)
    for i, own in enumerate(objectives(m.x, y)):
        game.add_leader(f"leader{i}", m.x[i], minimize=(y[0] - 3) ** 2 + (y[1] - 4) ** 2 + own)
    return m, game


def test_macepec_outrata3():
    m, game = outrata(lambda x, y: [0, (y[2] - 1) ** 2, 10 * y[3] ** 2, (y[2] - 1) ** 2 + (y[3] - 1) ** 2])
    assert epec.solve(game).status == "nash"
    assert values(m.x) == pytest.approx([0, 10, 0, 10], abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "penalty"])
def test_macepec_outrata4(method):
    def objectives(x, y):
        costs = [(x[0] - 1) ** 2, 1.5 * x[1] ** 2, x[2] ** 2, x[3] ** 2]
        return [cost + (y[2] - 1) ** 2 + 10 * y[3] ** 2 for cost in costs]

    m, game = outrata(objectives)
    assert epec.solve(game, **METHODS[method]).status == "nash"
    assert values(m.x) == pytest.approx([1.495646, 0.330430, 0.495646, 0.495646], abs=1e-5)


@pytest.mark.parametrize(
    ("options", "leaders", "followers", "cost"),
    [*((options, 2, 2, 1.0) for options in QUICK.values()), ({}, 3, 1, 2.0)],
)
def test_stackelberg_leaders_with_cournot_followers(options, leaders, followers, cost):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(leaders), bounds=(0, None)), pyo.Var(range(followers), bounds=(0, None))
    price = 13 - sum(m.x.values()) - sum(m.y.values())
    game = epec.Game(m)
    for i in m.x:
        game.add_leader(f"leader{i}", m.x[i], maximize=(price - 1) * m.x[i])
    for i in m.y:
        game.add_follower(f"follower{i}", m.y[i], maximize=(price - cost) * m.y[i])
    assert epec.solve(game, **options).status == "nash"
    output = (13 + followers * cost - (followers + 1)) / (leaders + 1)
    assert values(m.x) == pytest.approx(np.full(leaders, output), abs=1e-5)
    rest = (13 - cost - leaders * output) / (followers + 1)
    assert values(m.y) == pytest.approx(np.full(followers, rest), abs=1e-5)


def test_the_price_consistent_penalty_shares_a_resource_at_one_price():
    """Of the equilibria on x0 + x1 = 3, only (2, 1) gives both the same multiplier."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1], bounds=(0, 10)), pyo.Var()
    m.pair = Complementarity(expr=complements(m.y >= 0, m.y - m.x[0] - m.x[1] >= 0))
    m.cap = pyo.Constraint(expr=m.y <= 3)
    game = epec.Game(m)
    game.add_equilibrium("lower", m.y, m.pair)
    game.add_leader("first", m.x[0], m.cap, minimize=(m.x[0] - 4) ** 2)
    game.add_leader("second", m.x[1], m.cap, minimize=(m.x[1] - 3) ** 2)
    result = epec.solve(game, method="penalty", price_consistent=True)
    assert (result.status, result.stopped) == ("nash", "converged")
    assert values(m.x) == pytest.approx([2, 1], abs=1e-5)
