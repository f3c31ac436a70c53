"""One suite for the three routes to Ipopt."""

import math

import casadi
import numpy as np
import pytest
from pytest import approx

import epec
from epec.backends.ipopt import Ipopt

INF = math.inf
X, P = casadi.SX.sym("x", 2), casadi.SX.sym("p")
ROSENBROCK = 100 * (X[1] - X[0] ** 2) ** 2 + (1 - X[0]) ** 2


def compiled(route, f, rows=(), stop=lambda: False, **options):
    nlp = {"x": X, "p": P, "f": casadi.SX(f), "g": casadi.densify(casadi.vertcat(casadi.SX(0, 1), *rows))}
    return Ipopt(nlp, options, stop, route)


def solve(solver, start=(0.5, 0.5), p=0.0, bounds=((-INF, INF),) * 2, rows=()):
    pairs = [np.array(part, dtype=float).reshape(-1, 2).T for part in (bounds, rows)]
    return solver.solve(np.array(start), np.array([p]), *pairs)


@pytest.fixture(autouse=True)
def silent(capfd):
    yield
    assert tuple(capfd.readouterr()) == ("", "")


def test_hock_and_schittkowski_71(route):
    x = casadi.SX.sym("x", 4)
    rows = casadi.vertcat(x[0] * x[1] * x[2] * x[3], casadi.sumsqr(x))
    nlp = {"x": x, "p": P, "f": x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2], "g": rows}
    solver = Ipopt(nlp, {}, lambda: False, route)
    found = solve(solver, (1.0, 5, 5, 1), bounds=[(1, 5)] * 4, rows=[(25, INF), (40, 40)])
    assert found.converged
    assert found.x == approx([1, 4.7429994, 3.8211503, 1.3794082], abs=1e-5)


def test_parameters_and_bounds_change_between_solves(route):
    solver = compiled(route, casadi.sumsqr(X - P), [X[0] + X[1]])
    assert solve(solver, p=3, rows=[(-INF, INF)]).x == approx([3, 3], abs=1e-6)
    assert solve(solver, p=3, rows=[(-INF, 2)]).x == approx([1, 1], abs=1e-6)
    assert solve(solver, p=-1, rows=[(2, 2)], bounds=[(5, 5), (-9, 9)]).x == approx([5, -3], abs=1e-6)


@pytest.mark.parametrize(
    "name", ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "atan", "asin", "tanh", "sinh", "fabs"]
)
def test_functions_are_inverted(route, name):
    solver = compiled(route, 0, [getattr(casadi, name)(X[0]), 1 / X[1] + X[1] ** -2.5])
    level = getattr(math, name)(0.7)
    found = solve(solver, bounds=[(0.1, 0.9), (0.1, 9)], rows=[(level, level), (2, 2)])
    assert found.x == approx([0.7, 1], abs=1e-6)


def test_a_linear_problem_without_rows(route):
    assert solve(compiled(route, X[0] - X[1]), bounds=[(0, 1)] * 2).x == approx([0, 1], abs=1e-6)


@pytest.mark.parametrize(("level", "feasible"), [(3, True), (4, False)])
def test_all_variables_fixed(route, level, feasible):
    solver = compiled(route, X[0] ** 2, [X[0] + X[1]])
    found = solve(solver, bounds=[(1, 1), (2, 2)], rows=[(level, INF)])
    assert (found.converged, found.x.tolist()) == (feasible, [1, 2])


@pytest.mark.parametrize(("p", "feasible"), [(1.0, True), (-1.0, False)])
def test_a_row_without_variables(route, p, feasible):
    assert solve(compiled(route, casadi.sumsqr(X), [P]), p=p, rows=[(0, INF)]).converged == feasible


def test_failures_are_not_convergence(route):
    assert not solve(compiled(route, X[0], [casadi.sumsqr(X)]), rows=[(-INF, -1)]).converged
    assert not solve(compiled(route, casadi.log(X[0]) + X[1] ** 2), start=(-1.0, 0.0)).converged


def test_options_reach_ipopt(route):
    assert solve(compiled(route, ROSENBROCK), (-1.2, 1.0)).x == approx([1, 1], abs=1e-6)
    assert not solve(compiled(route, ROSENBROCK, max_iter=2), (-1.2, 1.0)).converged


def test_stop_is_honoured(route):
    found = solve(compiled(route, ROSENBROCK, stop=lambda: True), (-1.2, 1.0))
    assert not found.converged
    assert found.x == approx([-1.2, 1])


def test_a_second_ctrl_c_passes_through(route):
    def press():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(compiled(route, ROSENBROCK, stop=press))


def test_a_stray_options_file_is_not_read(route, tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
    monkeypatch.chdir(tmp_path)
    assert solve(compiled(route, ROSENBROCK)).converged


@pytest.mark.parametrize("options", [{"method": "penalty"}, {"method": "gauss-seidel", "responses": "local"}])
def test_the_papers_methods_find_the_cournot_outputs(route, options):
    passed_on = {"max_iter": "300", "bound_push": 1, "mu_strategy": "adaptive"}
    result = epec.solve("two-towns", ipopt=route, ipopt_options=passed_on, **options)
    assert (result.status, result.warnings) == ("nash", ())
    assert result.leaders["north"].strategy["output[north]"] == approx(20 / 3, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("no_such", 1),
        ("tol", -1),
        ("tol", "small"),
        ("tol", None),
        ("max_iter", 2.5),
        ("max_iter", -1),
        ("mu_strategy", "quick"),
        ("linear_solver", "wsmp"),
        ("tol 1\nmax_iter", 3),
    ],
)
def test_a_bad_ipopt_option_is_refused_before_solving(route, name, value):
    with pytest.raises(epec.OptionError, match=f"ipopt_options: {name}"):
        epec.solve("two-towns", ipopt=route, ipopt_options={name: value}, callback=pytest.fail)


@pytest.mark.parametrize(
    ("name", "value", "advice"),
    [
        ("limits/gapp", 1, "Did you mean limits/gap"),
        ("limits/gap", -1, "Must be in range"),
        ("limits/gap", "wide", "a number"),
        ("limits/nodes", 2.5, "an integer"),
        ("limits/nodes", True, "an integer"),
        ("lp/presolving", 7, "true or false"),
        ("lp/pricing", "z", "Must be in set"),
        ("lp/pricing", "long", "refused"),
    ],
)
def test_a_bad_scip_option_is_refused_before_solving(name, value, advice):
    with pytest.raises(epec.OptionError, match=advice):
        epec.solve("two-towns", scip_options={name: value}, callback=pytest.fail)
