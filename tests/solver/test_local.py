"""The option `local`: a stationary point, no global search, and a verdict that says so."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import epec
from epec.backends import scip
from epec.response.walk.programs import Walk


@pytest.fixture(autouse=True)
def no_global_search(monkeypatch):
    monkeypatch.setattr(scip, "minimise_globally", lambda *_: pytest.fail("branch and bound ran"))
    monkeypatch.setattr(Walk, "solve", lambda *_: pytest.fail("the region walk ran"))


def corner(objective, **variable):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(**variable), pyo.Var()
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.cost = pyo.Objective(expr=objective(m.x, m.y))
    return m


def solve(subject, **options):
    return epec.solve(subject, local=True, starts=1, **options)


def test_an_optimum_is_only_called_stationary():
    m = corner(lambda x, y: (x - 2) ** 2 + (y + 1) ** 2)
    result = solve(m)
    assert (result.status, result.warnings) == ("stationary", ())
    assert "option local" in result.reason and result.leaders["cost"].gain_bound is None
    assert (m.x.value, m.y.value) == approx((2, 0), abs=1e-9)


def test_a_check_refutes_a_point_with_descent_but_not_a_local_minimum():
    """The minima are (2, 0), which is global, and (0, 1)."""
    m = corner(lambda x, y: (x - 2) ** 2 + (y - 1) ** 2)
    for point, status in (((0, 1), "stationary"), ((1, 0), "not_nash"), ((0, 0), "not_nash")):
        m.x.value, m.y.value = point
        assert epec.check(m, local=True).status == status


def test_a_penalty_without_a_minimum_gives_way_to_relaxation():
    """x² + y² − 4xy + ρxy is unbounded for ρ < 2. On the axes it is least at the origin."""
    m = corner(lambda x, y: x**2 + y**2 - 4 * x * y)
    assert solve(m).status == "stationary"
    assert (m.x.value, m.y.value) == approx((0, 0), abs=1e-6)


def test_an_integer_is_rounded_from_the_continuous_solution():
    m = corner(lambda x, y: (x - 6.8) ** 2 + y, domain=pyo.Integers, bounds=(0, 20), initialize=0)
    assert (solve(m).status, m.x.value) == ("stationary", 7)


def test_bounds_with_tiny_multipliers_are_met_exactly():
    m = corner(lambda x, y: (x - 1) ** 2 + y)
    m.v = pyo.Var(range(6), bounds=(0, None))
    targets = [-3e-6, -1e-5, 4e-4, 7e-4, 0.5, 1.0]
    m.cost.expr += sum((m.v[k] - target) ** 2 for k, target in enumerate(targets))
    assert solve(m).status == "stationary"
    assert [v.value for v in m.v.values()] == approx([max(0, target) for target in targets], abs=1e-9)


@pytest.mark.parametrize(("level", "status"), [(-1, "infeasible"), (1, "unknown")])
def test_infeasibility_is_proved_only_if_the_linear_rows_show_it(level, status):
    m = corner(lambda x, y: x + y)
    m.rows = pyo.ConstraintList()
    for row in (m.x >= 1, m.y >= 1) if level > 0 else (m.x + m.y <= level,):
        m.rows.add(row)
    result = solve(m)
    assert result.status == status and (status == "infeasible" or "option local" in result.reason)


def test_a_ray_still_proves_a_problem_unbounded():
    assert solve(corner(lambda x, y: y - x, initialize=1)).status == "unbounded"


@pytest.mark.parametrize("method", ["auto", "penalty", "gauss-seidel", "jacobi", "mixed"])
def test_no_method_proves_a_cournot_equilibrium(method):
    """Two firms with cost 10 face the price 100 − Q, and make 30 each."""
    m = pyo.ConcreteModel()
    m.q, m.d = pyo.Var([1, 2], bounds=(0, 100)), pyo.Var(bounds=(0, None))
    m.balance = pyo.Constraint(expr=m.d == m.q[1] + m.q[2])
    game = epec.Game(m)
    price = game.add_follower("iso", [m.d], [m.balance], maximize=100 * m.d - m.d**2 / 2).dual(m.balance)
    for firm in m.q:
        game.add_leader(f"firm {firm}", [m.q[firm]], maximize=(price - 10) * m.q[firm])
    assert epec.solve(game, local=True, method=method).status == "stationary"
    assert [q.value for q in m.q.values()] == approx([30, 30], abs=1e-3)
