"""Leaders' own constraints leave Newton's method, the closest point and the penalty NLP at work."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import linprog

import epec
from epec.methods import penalty
from epec.methods.linear_quadratic import regions


def by_newton(result):
    """Where best responses circle, only Newton's method ends them, and one iteration confirms its point."""
    return (result.status, result.stopped, result.iterations) == ("nash", "converged", 1)


def matrix_game(first, second):
    m = pyo.ConcreteModel()
    m.p, m.q = (pyo.Var(range(size), bounds=(0, None)) for size in first.shape)
    m.p_sum, m.q_sum = (pyo.Constraint(expr=sum(mix.values()) == 1) for mix in (m.p, m.q))
    m.again = pyo.Constraint(expr=3 * sum(m.p.values()) == 3)
    game = epec.Game(m)
    for name, mix, rows, table in (("row", m.p, [m.p_sum, m.again], first), ("column", m.q, m.q_sum, second)):
        game.add_leader(
            name, mix, rows, maximize=sum(float(a) * m.p[i] * m.q[j] for (i, j), a in np.ndenumerate(table))
        )
    return m, game


@pytest.mark.parametrize("seed", range(6))
def test_a_zero_sum_game_has_the_value_of_its_linear_program(seed):
    table = np.random.default_rng(seed).uniform(1, 9, (3 + seed % 3, 4))
    value = 1 / linprog(np.ones(len(table)), -table.T, -np.ones(4)).fun
    result = epec.solve(matrix_game(table, -table)[1])
    assert by_newton(result)
    assert result.leaders["row"].objective == approx(value)


def chase(row, bounds=(0, 10), shape=lambda gap: gap):
    """Each is indifferent only at (7, 2), and best responses run round it."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=bounds), pyo.Var(bounds=bounds)
    m.row = pyo.Constraint(expr=row(m.x, m.y))
    game = epec.Game(m)
    game.add_leader("first", m.x, m.row, minimize=m.x * shape(m.y - 2))
    game.add_leader("second", m.y, minimize=m.y * shape(7 - m.x))
    return m, game


@pytest.mark.parametrize(
    "row",
    [lambda x, y: x + y <= 50, lambda x, y: x * y <= 500, lambda x, y: x - y >= -20],
    ids=["sum", "product", "difference"],
)
def test_a_redundant_row_changes_nothing(row):
    m, game = chase(row)
    assert by_newton(epec.solve(game))
    assert (m.x.value, m.y.value) == approx((7, 2))


@pytest.mark.parametrize(
    "row",
    [lambda x, y: x >= 10 - y, lambda x, y: x == 10 - y, lambda x, y: x * (y + 7) >= 70],
    ids=["inequality", "equation", "product"],
)
def test_a_row_on_a_rival_holds_its_owner_where_the_rival_is_indifferent(row):
    m, game = chase(row)
    assert by_newton(epec.solve(game))
    assert (m.x.value, m.y.value) == approx((7, 3))


def test_auto_tries_the_penalty_where_newton_is_switched_off_and_says_so(monkeypatch):
    monkeypatch.setattr(regions, "_LARGEST_JACOBIAN", 1)
    m, game = chase(lambda x, y: x + y <= 50)
    result = epec.solve(game)
    assert (result.status, result.history[-1].phase) == ("nash", "penalty")
    assert (m.x.value, m.y.value) == approx((7, 2))
    assert any("Newton's method and the closest point are not used" in line for line in result.warnings)


def test_auto_says_when_the_penalty_is_too_large(monkeypatch):
    monkeypatch.setattr(regions, "_LARGEST_JACOBIAN", 1)
    monkeypatch.setattr(penalty, "_LARGEST_SIZE", 1)
    result = epec.solve(chase(lambda x, y: x + y <= 50)[1])
    assert result.status == "not_nash"
    assert any("The penalty NLP was not tried" in line for line in result.warnings)


def test_auto_tries_the_penalty_where_gains_are_unbounded():
    m, game = chase(lambda x, y: x + y >= -1000, bounds=(None, None), shape=lambda gap: gap + gap**3)
    epec.solve(game)
    assert (m.x.value, m.y.value) == approx((7, 2))


def towns(limit, rows):
    """Price 10 − demand and a zero-cost firm with two plants in each town. rows(m, firm) are that firm's."""
    m = pyo.ConcreteModel()
    m.q, m.demand = pyo.Var([0, 1], [0, 1], bounds=(0, 10)), pyo.Var([0, 1])
    m.flow = pyo.Var(bounds=(-limit, limit))
    m.output = pyo.Expression([0, 1], rule=lambda m, i: m.q[i, 0] + m.q[i, 1])
    m.balance = pyo.Constraint([0, 1], rule=lambda m, i: m.demand[i] + (1 - 2 * i) * m.flow == m.output[i])
    m.own = pyo.ConstraintList()
    game = epec.Game(m)
    game.add_follower(
        "operator", [m.demand, m.flow], m.balance, maximize=sum(10 * d - d**2 / 2 for d in m.demand.values())
    )
    for i in m.demand:
        own = [m.own.add(row) for row in rows(m, i)]
        game.add_leader(f"firm{i}", [m.q[i, 0], m.q[i, 1]], own, maximize=(10 - m.demand[i]) * m.output[i])
    return m, game


@pytest.mark.parametrize(
    "rows",
    [lambda m, i: [m.output[i] <= 5 + 9 * i], lambda m, i: [] if i else [m.output[0] - m.demand[0] <= -1.25]],
    ids=["budget", "imports"],
)
def test_a_binding_budget(rows):
    # The second firm answers 5 with 7.5, and the first town then imports 1.25.
    m, game = towns(5, rows)
    result = epec.solve(game)
    assert by_newton(result)
    assert [pyo.value(output) for output in m.output.values()] == approx([5, 7.5])


@pytest.mark.parametrize(
    ("rows", "most"),
    [
        (lambda m, i: [m.output[i] <= 30], 8),
        (lambda m, i: [m.q[i, 0] == 2 * m.q[i, 1], 2 * m.q[i, 0] == 4 * m.q[i, 1]], 8),
        (lambda m, i: [m.q[i, 0] >= m.q[i, 1], m.demand[i] + m.output[1 - i] <= 100], 8),
        (lambda m, i: [m.output[i] <= 6.45], 6.45),
    ],
    ids=["idle", "equations", "others", "binding"],
)
def test_the_closest_point_is_as_close_as_any_of_a_grid(rows, most):
    outputs = np.linspace(4, most, 1201)
    own, rival = outputs[:, None], outputs[None, :]
    profit = own * (10 - own + np.clip((own - rival) / 2, -0.4, 0.4))
    gain = profit.max(axis=0) / profit - 1
    least = np.maximum(gain, gain.T).min()
    result = epec.solve(towns(0.4, rows)[1])
    reached = max(leader.gain_bound / leader.objective for leader in result.leaders.values())
    assert result.status == "not_nash"
    assert 0.9 * least <= reached <= 1.01 * least
