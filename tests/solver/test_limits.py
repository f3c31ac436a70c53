"""Time limits, interrupts and solver failures weaken a verdict, and never break a run."""

import os
import signal

import numpy as np
import pyomo.environ as pyo
import pytest

import epec
from epec.backends import scip
from epec.backends.qp import Polyhedron
from epec.budget import Budget
from epec.errors import SolverError, TimeLimitError
from epec.options import Options
from epec.response.pairs import relaxation
from epec.response.quadratic import minimise
from epec.response.walk import programs


def without_seconds(result):
    return {**result.to_dict(), "seconds": None}


@pytest.mark.parametrize("method", ["auto", "penalty"])
def test_runs_repeat(method):
    thin = epec.load("two-towns", "thin")
    assert without_seconds(epec.solve(thin, method=method)) == without_seconds(
        epec.solve(thin, method=method)
    )


@pytest.mark.parametrize("method", ["gauss-seidel", "jacobi"])
def test_a_cycle_is_named(method):
    result = epec.solve(epec.load("two-towns", "thin"), method=method)
    assert (result.status, result.stopped) == ("not_nash", "cycle")


def test_damping_slows_the_approach():
    # Undamped, the error shrinks by 1/4 a sweep; keeping 90% of the old output must take longer.
    plain, damped = (
        epec.solve("two-towns", method="gauss-seidel", damping=d, max_iterations=999) for d in (0, 0.9)
    )
    assert plain.status == damped.status == "nash"
    assert damped.iterations > 5 * plain.iterations


def test_the_iteration_limit_is_named():
    result = epec.solve("two-towns", method="gauss-seidel", max_iterations=1)
    assert (result.status, result.stopped) == ("not_nash", "iteration_limit")


@pytest.mark.parametrize("method", ["auto", "penalty", "gauss-seidel"])
def test_a_time_limit_leaves_a_point_and_no_proof(method):
    result = epec.solve("benelux", method=method, time_limit=1e-4)
    assert result.stopped == "time_limit"
    assert result.status in ("not_nash", "unknown")
    firm = result.leaders["Electrabel"]
    assert firm.gain_bound is None or firm.gain_bound > result.tolerance * firm.objective


def test_ctrl_c_returns_the_point_so_far():
    def press_once(progress):
        if progress.phase != "certificate":
            os.kill(os.getpid(), signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = epec.solve("two-towns", method="gauss-seidel", callback=press_once)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert (result.status, result.stopped, result.iterations) == ("not_nash", "interrupted", 1)


def fail(*_, **__):
    raise SolverError("a planted failure")


@pytest.mark.parametrize("method", ["pairs", "scip"])
def test_the_next_method_covers_for_one_that_fails(monkeypatch, method):
    if method == "scip":
        monkeypatch.setattr(relaxation.Relaxation, "solve", fail)
    monkeypatch.setattr(programs, "minimise", fail)
    result = epec.check(epec.load("two-towns", "thin"), {"north": 20 / 3, "south": 20 / 3})
    assert result.status == "not_nash"
    assert result.leaders["north"].gain == pytest.approx(4.75**2 - 200 / 9)
    assert result.leaders["north"].bound_method == method
    assert any("a planted failure" in warning for warning in result.warnings)


def test_without_any_bound_there_is_no_proof(monkeypatch):
    monkeypatch.setattr(programs, "minimise", fail)
    monkeypatch.setattr(relaxation.Relaxation, "solve", fail)
    monkeypatch.setattr(scip, "minimise_globally", fail)
    result = epec.check("two-towns", {"north": 20 / 3, "south": 20 / 3})
    assert result.status == "stationary"
    assert "a planted failure" in result.reason
    assert result.leaders["north"].gain_bound is None


@pytest.mark.parametrize("name", ["pjm-5", "ieee-14"])
@pytest.mark.parametrize("options", [{"method": "penalty"}, {"method": "gauss-seidel", "responses": "local"}])
def test_the_papers_methods_reach_a_stationary_point(name, options):
    result = epec.solve(name, **options)
    assert result.stopped == "converged"
    assert all(leader.b_stationary for leader in result.leaders.values())


def test_the_search_of_a_large_regions_faces_heeds_the_time_limit(monkeypatch):
    """Over a regular polygon around the unit circle, −|v|² / 2 is least at a corner."""
    angles = np.linspace(0, 2 * np.pi, 120, endpoint=False)
    rows = np.column_stack([np.cos(angles), np.sin(angles), np.ones(120)])
    concave, none = np.diag([-1.0, -1.0, 0.0]), np.zeros((0, 3))
    corner = minimise(concave, rows, none).point[:2]
    assert np.linalg.norm(corner) == pytest.approx(1 / np.cos(np.pi / 120))
    tested = []
    monkeypatch.setattr(Polyhedron, "touches", lambda _, row: tested.append(row))
    with pytest.raises(TimeLimitError):
        minimise(concave, rows, none, lambda: len(tested) >= 5)
    assert len(tested) == 5


@pytest.mark.parametrize(
    ("outputs", "is_overdue", "gains", "bounds"),
    [
        ((20, 10), False, [400, 625], [400, 625]),
        ((20, 10), True, [0, 625], [400, 625]),
        ((30, 30), True, [0, 0], [0, 0]),
    ],
)
def test_past_the_time_limit_only_the_largest_gain_is_verified(
    monkeypatch, outputs, is_overdue, gains, bounds
):
    """With a margin of 90 − Q, the best profit against a rival's q is (90 − q)² / 4."""
    m = pyo.ConcreteModel()
    m.q = pyo.Var([0, 1], bounds=(0, 100), initialize=dict(enumerate(outputs)))
    game = epec.Game(m)
    for firm in m.q:
        game.add_leader(f"firm{firm}", m.q[firm], maximize=(90 - m.q[0] - m.q[1]) * m.q[firm])
    monkeypatch.setattr(Budget, "is_overdue", lambda _: is_overdue)
    result = epec.check(game)
    assert result.status == ("not_nash" if any(bounds) else "nash")
    assert [leader.gain for leader in result.leaders.values()] == pytest.approx(gains, abs=1e-6)
    assert [leader.gain_bound for leader in result.leaders.values()] == pytest.approx(bounds, abs=1e-6)
    assert any("gains are left out" in warning for warning in result.warnings) == (gains != bounds)


@pytest.mark.parametrize(("seconds", "is_overdue"), [(9.0, False), (10.5, False), (11.5, True)])
def test_a_certificate_is_overdue_a_second_past_the_limit(monkeypatch, seconds, is_overdue):
    monkeypatch.setattr(Budget, "seconds", seconds)
    budget = Budget(Options(time_limit=10))
    budget.begin_certificate()
    assert budget.is_overdue() == is_overdue
