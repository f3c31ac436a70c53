"""A large follower is solved from another method's guess, and large steps heed the time limit."""

from itertools import count

import numpy as np
import pyomo.environ as pyo
import pytest

import epec
from epec.backends.lp import LinearProgram
from epec.certify.verification import UnverifiedError, Verification
from epec.certify.verifier import Verifier
from epec.driver import preparation
from epec.driver.preparation import prepare
from epec.errors import SolverError, TimeLimitError
from epec.lcp import basis, tableau
from epec.numeric import compiled
from epec.numeric.polish import project
from epec.options import Options
from epec.runtime.budget import Budget

UNITS, LOAD = 120, 70.5  # each unit has a capacity of one
MERIT = 1.0 + np.arange(UNITS)


def dispatch(costs, slopes=0.0, load=LOAD, leaders=0):
    """Each leader sells up to ten at no cost."""
    m, slopes = pyo.ConcreteModel(), np.broadcast_to(slopes, UNITS)
    m.y, m.x = pyo.Var(range(UNITS), bounds=(0, 1)), pyo.Var(range(leaders), bounds=(0, 10))
    m.balance = pyo.Constraint(expr=sum(m.y.values()) + sum(m.x.values()) == load)
    terms = (costs[k] * y + (slopes[k] / 2 * y**2 if slopes[k] else 0) for k, y in m.y.items())
    game = epec.Game(m)
    price = game.add_follower("operator", m.y, m.balance, minimize=sum(terms)).dual(m.balance)
    for k, x in m.x.items():
        game.add_leader(f"firm{k}", x, maximize=price * x)
    return game, price


def never(*_):
    raise AssertionError("this step is needless")


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(compiled, "_LARGE", 0)


@pytest.mark.parametrize(
    ("costs", "slopes", "expected", "cost"),
    [
        (MERIT, 0.0, 71, 70 * 71 / 2 + 71 / 2),
        (np.full(UNITS, 3.0), 0.0, 3, 3 * LOAD),
        (MERIT, 1.0, 71.5, 70 * 71 / 2 + 70 / 2 + 71 / 2 + 1 / 8),
        # Forty units with a marginal cost of 4y run at 3/4, and the other eighty tie at 3.
        (3.0 * (MERIT > 40), 4.0 * (MERIT <= 40), 3, 40 * 2 * 0.75**2 + 3 * (LOAD - 30)),
    ],
)
def test_a_lone_program_needs_no_basis(monkeypatch, costs, slopes, expected, cost):
    monkeypatch.setattr(tableau, "factorise", never)
    game, price = dispatch(costs, slopes)
    result = epec.solve(game)
    assert (result.status, result.warnings) == ("optimal", ())
    assert pyo.value(price) == pytest.approx(expected)
    assert pyo.value(game.followers["operator"].objective) == pytest.approx(cost)


@pytest.mark.parametrize("slopes", [0.0, 1.0])
def test_a_load_beyond_all_capacity_is_refuted_without_pivoting(monkeypatch, large, slopes):
    monkeypatch.setattr(tableau, "factorise", never)
    assert epec.solve(dispatch(MERIT, slopes, load=UNITS + 1)[0]).status == "infeasible"


def test_an_endless_trade_is_unbounded():
    m = pyo.ConcreteModel()
    m.y = pyo.Var(range(250), bounds=(0, None))
    m.balance = pyo.Constraint(expr=sum(m.y.values()) == 2 * m.y[0])
    game = epec.Game(m)
    game.add_follower("operator", m.y, m.balance, maximize=3 * m.y[0] - sum(m.y.values()))
    assert epec.solve(game).status == "unbounded"


def test_a_wrong_answer_from_highs_is_not_returned(monkeypatch):
    solve = LinearProgram.solve
    monkeypatch.setattr(LinearProgram, "solve", lambda *given: solve(*given)[::-1])
    game, price = dispatch(MERIT)
    assert epec.solve(game).status == "optimal"
    assert [y.value for y in game.model.y.values()] == pytest.approx(np.clip(LOAD + 1 - MERIT, 0, 1))
    assert pyo.value(price) == pytest.approx(71)


def test_pivoting_covers_for_highs_and_says_so(monkeypatch):
    def fail(*_):
        raise SolverError("a planted failure")

    monkeypatch.setattr(LinearProgram, "solve", fail)
    game, price = dispatch(MERIT)
    result = epec.solve(game)
    assert result.status == "optimal" and pyo.value(price) == pytest.approx(71)
    assert any("a planted failure" in warning for warning in result.warnings)


def test_with_a_leader_highs_gives_an_active_set_that_needs_no_repair(monkeypatch):
    responder, z, _ = prepare(dispatch(np.full(UNITS, 3.0), leaders=1)[0], Budget(Options()))
    solver = responder.followers.anticipated
    monkeypatch.setattr(basis, "_null_vectors", never)
    active = solver.active_set(solver.tableau.offsets(z))
    assert (basis.factorise(solver.tableau.lcp, active).active == active).all()
    assert np.count_nonzero(active) == UNITS - 1  # at a vertex, one unit is off its bounds


def test_a_large_games_rough_point_is_refined_before_the_verifier_sees_it(monkeypatch, large):
    responder, z, _ = prepare(dispatch(MERIT, 1.0, leaders=1)[0], Budget(Options()))
    exact, faults, fault = responder.followers.respond(z), [], Verifier.fault
    rough = exact * (1 + 1e-10 * np.isinf(responder.compiled.rows.lower))  # in the price alone
    monkeypatch.setattr(Verifier, "fault", lambda *given: faults.append(fault(*given)) or faults[-1])
    verification = Verification(responder.compiled, rough)
    assert fault(Verifier(responder.compiled.problem.game), verification._values(rough), 1e-8)
    assert verification.point(rough) == pytest.approx(exact, rel=1e-9)
    assert faults == [None]


def test_past_the_limit_a_large_clearing_claims_nothing(monkeypatch, large):
    monkeypatch.setattr(Budget, "is_overdue", lambda _: True)
    result = epec.solve(dispatch(MERIT, 1.0)[0], time_limit=1e-9)
    assert (result.status, result.stopped, result.has_point) == ("unknown", "time_limit", False)


def test_highs_stops_when_it_is_told_to():
    matrix = np.random.default_rng(0).random((20, 20))
    program = LinearProgram(np.ones(20), matrix, np.ones(20), np.full(20, np.inf))
    program.stop_when(lambda: True)
    with pytest.raises(TimeLimitError):
        program.solve(np.zeros(20), np.full(20, np.inf))


def test_past_the_limit_a_large_game_takes_no_newton_step_and_no_repair(monkeypatch, large):
    responder, z, _ = prepare(dispatch(MERIT, leaders=1)[0], Budget(Options()))
    solver = responder.followers.anticipated
    monkeypatch.setattr(Budget, "is_overdue", lambda _: True)
    with pytest.raises(TimeLimitError, match="Newton"):
        project(responder.compiled, solver.level, z)
    with pytest.raises(TimeLimitError):
        basis.factorise(solver.tableau.lcp, np.zeros(2 * UNITS, dtype=bool), solver.poll)


def test_a_deviation_that_time_leaves_unverified_voids_its_bound(monkeypatch, large):
    """With a margin of 90 − Q, each firm gains about 1e-4 of 900 here, which the tolerance allows."""
    m = pyo.ConcreteModel()
    m.q = pyo.Var([0, 1], bounds=(0, 100), initialize=30.01)
    game = epec.Game(m)
    for firm in m.q:
        game.add_leader(f"firm{firm}", m.q[firm], maximize=(90 - m.q[0] - m.q[1]) * m.q[firm])
    assert epec.check(game).status == "nash"
    monkeypatch.setattr(Budget, "is_overdue", lambda _: True)
    result = epec.check(game)
    assert result.status == "unknown" and "no time left to verify" in result.reason
    assert sorted(leader.gain_bound is None for leader in result.leaders.values()) == [False, True]


@pytest.mark.parametrize(("failures", "status"), [(2, "not_nash"), (3, "unknown")])
def test_late_deviations_that_fail_leave_the_open_bounds(monkeypatch, large, failures, status):
    """With a margin of 90 − Q and five firms at 10, each earns 400 and could earn 625."""
    m = pyo.ConcreteModel()
    m.q = pyo.Var(range(5), bounds=(0, 100), initialize=10)
    game = epec.Game(m)
    for firm in m.q:
        game.add_leader(f"firm{firm}", m.q[firm], maximize=(90 - sum(m.q.values())) * m.q[firm])
    tries, verified = count(), Verification.deviation

    def failing_at_first(self, leader, z):
        if next(tries) < failures:
            raise UnverifiedError("the test refuses it", z)
        return verified(self, leader, z)

    monkeypatch.setattr(Verification, "deviation", failing_at_first)
    monkeypatch.setattr(Budget, "is_overdue", lambda *_: True)
    monkeypatch.setattr(preparation, "_RESCALINGS", 0)
    result = epec.check(game)
    assert (result.status, next(tries)) == (status, 3)
    assert [leader.gain_bound for leader in result.leaders.values()] == pytest.approx([225] * 5)


@pytest.mark.parametrize(("reading", "left"), [(4.0, 96.0), (50.0, 90.0)])
def test_the_certificate_keeps_time_for_the_verifier(monkeypatch, reading, left):
    monkeypatch.setattr(Budget, "seconds", 0.0)
    budget = Budget(Options(time_limit=100))
    budget.reserve(reading)
    budget.begin_certificate()
    assert budget.remaining == left
