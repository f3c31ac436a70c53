"""A constraint that is typed twice, once with rounded coefficients, may cost the proof but not the truth."""

import pyomo.environ as pyo
import pytest

import epec

SLOPE = 1 / 0.95
ROUNDED = [1.05264, 1.052632, 1.0526316, 1.05263158]  # all upwards


def wedge(slope, *, is_split=False, is_integer=False):
    """y₁ + SLOPE · y₂ ≤ x ≤ y₁ + slope · y₂ forces y₂ ≥ 0, where the follower would like 2x − 1.

    So y = (x, 0) for x ≤ 0, and the leader's x² + 2x is least at −1. For x > 0 its cost stays above zero.
    With `is_split`, the first row is the sum of two, so that no two rows are nearly parallel.
    """
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2), domain=pyo.Integers if is_integer else pyo.Reals)
    m.y = y = pyo.Var([1, 2, 3] if is_split else [1, 2], bounds=(-10, 10))
    m.rows = pyo.ConstraintList()
    if is_split:
        m.rows.add(SLOPE * y[2] <= y[3])
    m.rows.add(y[1] + (y[3] if is_split else SLOPE * y[2]) <= m.x)
    m.rows.add(y[1] + slope * y[2] >= m.x)
    game = epec.Game(m)
    cost = y[1] ** 2 + y[2] ** 2 - 2 * y[1] + (2 - 4 * m.x) * y[2]
    game.add_follower("follower", y, m.rows, minimize=cost)
    game.add_leader("leader", m.x, minimize=m.x**2 + 2 * y[1] - 2 * y[2])
    return m, game


@pytest.mark.parametrize("form", [{}, {"is_split": True}, {"is_integer": True}])
@pytest.mark.parametrize("slope", ROUNDED)
def test_no_bound_excludes_the_optimum(slope, form):
    result = epec.solve(wedge(slope, **form)[1], time_limit=0.3)
    assert result.status not in ("infeasible", "unbounded")
    for leader in result.leaders.values():
        assert leader.gain_bound is None or leader.objective - leader.gain_bound <= -1 + 1e-4


def test_rows_that_differ_plainly_keep_the_proof():
    result = epec.solve(wedge(1.06)[1])
    assert result.status == "nash" and result.leaders["leader"].objective == pytest.approx(-1)


@pytest.mark.parametrize("slope", ROUNDED)
def test_the_optimum_is_not_called_invalid(slope):
    m, game = wedge(slope)
    m.x.value, m.y[1].value, m.y[2].value = -1, -1, 0
    assert epec.check(game, time_limit=0.3).status in ("nash", "stationary", "unknown")


@pytest.mark.parametrize("angle", [1e-9, 1e-10])
@pytest.mark.parametrize("is_closing", [True, False])
def test_a_thin_wedge_is_neither_endless_nor_empty(angle, is_closing):
    """The two lines meet at x = 1 / angle, which is the largest feasible x or the least."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.b = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None)), pyo.Var(domain=pyo.Binary)
    sign, shift = (1, 0) if is_closing else (-1, m.b)
    m.first = pyo.Constraint(expr=sign * (m.y - m.x - 1 - shift) <= 0)
    m.second = pyo.Constraint(expr=sign * (m.y - (1 + angle) * m.x) >= 0)
    m.cost = pyo.Objective(expr=shift - sign * m.x)
    assert epec.solve(m, time_limit=0.5).status not in ("unbounded", "infeasible")
