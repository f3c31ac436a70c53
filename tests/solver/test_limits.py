"""Time limits, interrupts and solver failures weaken a verdict, and never break a run."""

import os
import signal

import numpy as np
import pyomo.environ as pyo
import pytest

import epec
from epec.backends import scip
from epec.backends.qp import Polyhedron
from epec.backends.scip.propagation import Propagator
from epec.driver.preparation import prepare
from epec.errors import SolverError, TimeLimitError
from epec.lcp import tableau
from epec.options import Options
from epec.response.followers import LevelSolver
from epec.response.pairs import relaxation
from epec.response.walk import programs
from epec.response.walk.quadratic import minimise
from epec.runtime.budget import Budget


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
        monkeypatch.setattr(relaxation.QpRelaxation, "solve", fail)
    monkeypatch.setattr(programs, "minimise", fail)
    result = epec.check(epec.load("two-towns", "thin"), {"north": 20 / 3, "south": 20 / 3})
    assert result.status == "not_nash"
    assert result.leaders["north"].gain == pytest.approx(4.75**2 - 200 / 9)
    assert result.leaders["north"].bound_method == method
    assert any("a planted failure" in warning for warning in result.warnings)


def test_without_any_bound_there_is_no_proof(monkeypatch):
    monkeypatch.setattr(programs, "minimise", fail)
    monkeypatch.setattr(relaxation.QpRelaxation, "solve", fail)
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
    monkeypatch.setattr(Budget, "is_overdue", lambda *_: is_overdue)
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


def offers_over_hours(plants, hours, most):
    """Plant i has 1 to offer at cost i, and the load of hour t is half a unit short of plants − t."""
    m, keys = pyo.ConcreteModel(), (range(plants), range(hours))
    m.offer = pyo.Var(*keys, bounds=(0, 1), initialize=1)
    m.output, m.shed = pyo.Var(*keys, bounds=(0, most)), pyo.Var(keys[1], bounds=(0, most))
    m.offered = pyo.Constraint(*keys, rule=lambda m, i, t: m.output[i, t] <= m.offer[i, t])
    m.balance = pyo.Constraint(keys[1], rule=lambda m, t: sum(m.output[:, t]) + m.shed[t] == plants - t - 0.5)
    game, cost = epec.Game(m), sum(i * m.output[i, t] for i, t in m.output) + 1000 * sum(m.shed.values())
    iso = game.add_follower("iso", [m.output, m.shed], [m.offered, m.balance], minimize=cost)
    price = iso.dual(m.balance)
    game.add_leader("firm", m.offer, maximize=sum((price[t] - i) * m.output[i, t] for i, t in m.output))
    return game


@pytest.mark.parametrize("most", [None, 2, 1e9])
def test_long_merit_orders_take_no_large_dense_step(monkeypatch, most):
    """Each hour is one violation but dozens of pivots, and a bound on output makes the first basis tied."""
    widths = []

    def measured(step):
        return lambda matrix, *more, **options: (
            widths.append(matrix.shape[1]) or step(matrix, *more, **options)
        )

    monkeypatch.setattr(np.linalg, "svd", measured(np.linalg.svd))
    monkeypatch.setattr(tableau, "solve_dense", measured(tableau.solve_dense))
    responder, z, _ = prepare(offers_over_hours(50, 12, most), Budget(Options()))
    compiled, z = responder.compiled, responder.followers.respond(z)
    (firm,) = compiled.leaders
    profit = -compiled.objective(firm, z) * compiled.scaling.sizes[firm.objective]
    assert profit == pytest.approx(sum((49 - t) * (50 - t) / 2 for t in range(12)))
    assert max(widths, default=0) <= 250


def test_bound_tightening_for_scip_heeds_the_time_limit(monkeypatch, only_methods):
    only_methods("scip")
    sweeps, sweep = [], Propagator._sweep
    monkeypatch.setattr(Propagator, "_sweep", lambda *given: sweeps.append(sweep(*given)))
    monkeypatch.setattr(Budget, "remaining", property(lambda _: 0.0 if sweeps else 60.0))
    result = epec.check(offers_over_hours(3, 2, 1e9))
    assert (len(sweeps), result.stopped) == (1, "time_limit")


def test_a_check_says_that_time_left_the_followers_without_a_response(monkeypatch):
    monkeypatch.setattr(LevelSolver, "solve", lambda *_: None)
    result = epec.check(offers_over_hours(2, 1, None), time_limit=1e-9)
    assert result.status == "unknown" and "cut short" in result.reason
