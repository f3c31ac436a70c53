"""A lone leader never gets a worse point than one that was confirmed on the way."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import epec
from epec.errors import SolverError
from epec.response.nlp import Nlp

METHODS = {
    "auto": {},
    "penalty": {"method": "penalty", "starts": 1},
    "seidel": {"method": "gauss-seidel"},
    "damped": {"method": "gauss-seidel", "damping": 0.9, "max_iterations": 2},
    "jacobi": {"method": "jacobi"},
    "local": {"method": "gauss-seidel", "responses": "local", "starts": 1},
}
every_method = pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)


def depots(leaders, reward=lambda x: x):
    """A carrier does not care how it splits six loads. Each leader sells no more than its depot gets."""
    m = pyo.ConcreteModel()
    m.sale, m.cargo = pyo.Var(range(leaders), bounds=(0, 6 / leaders)), pyo.Var(range(3), bounds=(0, None))
    m.all_loads = pyo.Constraint(expr=sum(m.cargo.values()) == 6)
    m.stock = pyo.Constraint(range(leaders), rule=lambda m, i: m.sale[i] <= m.cargo[2 - i])
    game = epec.Game(m)
    game.add_follower("carrier", m.cargo, m.all_loads, minimize=sum(m.cargo.values()))
    for i in m.sale:
        game.add_leader(f"seller{i}", m.sale[i], m.stock[i], maximize=reward(m.sale[i]))
    return m, game


@every_method
@pytest.mark.parametrize("reward", [lambda x: x, lambda x: pyo.log(1 + x)], ids=["linear", "logarithm"])
def test_the_tie_break_that_a_constraint_needs_is_kept(options, reward):
    m, game = depots(1, reward)
    assert epec.solve(game, **options).status == "nash"
    assert (m.sale[0].value, m.cargo[2].value) == approx((6, 6))


@pytest.mark.parametrize("method", ["auto", "penalty", "gauss-seidel", "jacobi"])
def test_two_leaders_get_the_one_tie_break_that_suits_both(method):
    m, game = depots(2)
    assert epec.solve(game, method=method).status == "nash"
    assert [load.value for load in m.cargo.values()] == approx([0, 3, 3], abs=1e-7)


def two_branches():
    """The cost is 9 at the local optimum (0, 1), where it starts, and 1 at the global one (3, 0)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 5), initialize=0), pyo.Var(bounds=(0, 5), initialize=1)
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + (m.y - 1) ** 2)
    return m


@every_method
def test_a_deviation_that_refutes_the_methods_point_is_taken(options):
    m = two_branches()
    assert epec.solve(m, **options).status == "nash"
    assert (m.x.value, m.y.value) == approx((3, 0), abs=1e-7)


@pytest.mark.parametrize("name", ["auto", "damped", "jacobi"])
def test_an_interrupt_keeps_the_response_just_found(name):
    m, game = depots(1)
    assert epec.solve(game, callback=lambda _: True, **METHODS[name]).stopped == "interrupted"
    assert m.sale[0].value == approx(6)


@every_method
def test_a_search_without_time_keeps_the_users_point(options):
    m, game = depots(1, lambda x: pyo.log(1 + x))
    m.sale[0].value = 5
    m.cargo.set_values({0: 0.5, 1: 0.5, 2: 5})
    assert epec.solve(game, time_limit=1e-6, **options).has_point
    assert m.sale[0].value >= 5


def test_a_failure_later_in_a_local_solve_keeps_its_earlier_points(monkeypatch):
    """Ipopt leaves the origin alone, which is feasible, and then fails on the branch that descends."""

    def solve(_, z, zero=None, **__):
        if zero is not None:
            raise SolverError("a planted failure")
        return 0 * z, True

    monkeypatch.setattr(Nlp, "solve", solve)
    m = two_branches()
    m.y.value = 5
    result = epec.solve(m, local=True, starts=1)
    assert pyo.value(m.cost) <= 10
    assert any("a planted failure" in warning for warning in result.warnings)
