"""What keeps a large grid tractable must cost no proof its soundness."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from scipy.optimize import linprog

import epec
from epec.driver.preparation import prepare
from epec.errors import SolverError
from epec.lcp.basis import SparseLcp, factorise
from epec.options import Options
from epec.response import method as response_method
from epec.response import responder, spatial, walk
from epec.response.outcome import Response, joined
from epec.response.walk import programs
from epec.response.walk.programs import Walk
from epec.response.walk.regions import RegionEnumeration, facets_among, rows_reaching_zero, tightened_box
from epec.runtime.budget import Budget

THIN_POINT = {"north": 20 / 3, "south": 20 / 3}  # north gains 0.340278 there, in another region


@pytest.mark.parametrize("seed", range(8))
def test_facets_among_many_rows_are_those_of_linear_programming(seed):
    rng = np.random.default_rng(seed)
    slopes = rng.normal(size=(6, 3))[rng.integers(6, size=60)] + 0.05 * rng.normal(size=(60, 3))
    if seed % 2:
        slopes[:, 2] = abs(slopes[:, 2])  # which leaves the polyhedron unbounded
    walls = [[1, 0, 0, 1], [-1, 0, 0, 1], [0, 1, 0, 1], [0, -1, 0, 1], [0, 0, 1, 0]]
    rows = np.vstack([np.column_stack([slopes, rng.uniform(0.2, 1.5, 60)]), walls])
    lowest = [
        linprog(row[:-1], -rows[:, :-1], rows[:, -1], bounds=(None, None)).fun + row[-1] for row in rows
    ]
    box = tightened_box(np.array([[-1, -1, 0], [1, 1, 1e30]]), rows)
    assert (
        facets_among(rows, rows_reaching_zero(rows, box).tolist(), box)
        == np.flatnonzero(np.less(lowest, 1e-9)).tolist()
    )


@pytest.mark.parametrize("method", ["pairs", "walk"])
def test_the_certificate_finishes_what_the_search_cut_short(monkeypatch, only_methods, method):
    only_methods(method)
    monkeypatch.setattr(response_method, "_LEAST_WORK", 0)
    monkeypatch.setattr(responder, "_WORK_LIMIT", 0)
    monkeypatch.setattr(programs, "_FEW_REGIONS", 1)
    assert epec.solve("two-towns").status == "nash"
    assert epec.solve(epec.load("two-towns", "thin"), starts=1).status == "not_nash"
    north = epec.check(epec.load("two-towns", "thin"), THIN_POINT).leaders["north"]
    assert north.gain == north.gain_bound == pytest.approx(0.340278, abs=1e-6)


def test_a_failed_walk_on_a_large_game_proves_nothing_and_says_why(monkeypatch, only_methods):
    def fail(*_):
        raise SolverError("a region broke")

    only_methods("walk", "scip")
    monkeypatch.setattr(spatial, "_MOST_PAIRS", 0)
    monkeypatch.setattr(RegionEnumeration, "cross", fail)
    result = epec.check(epec.load("two-towns", "thin"), THIN_POINT)
    assert result.status == "stationary" and "a region broke" in result.reason
    assert [leader.gain_bound for leader in result.leaders.values()] == [None, None]


@pytest.mark.parametrize(
    ("limit", "told"),
    [("_MOST_VARIABLES", "more than 1 variables"), ("_MOST_DIRECTIONS", "more than 1 directions")],
)
def test_a_leader_too_large_for_the_walk_goes_to_scip_and_an_open_bound_says_so(monkeypatch, limit, told):
    """With y = x, the leader maximises a convex function, which is largest at its present corner."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1], bounds=(0, 1), initialize=1), pyo.Var([0, 1], bounds=(0, None))
    game = epec.Game(m)
    game.add_leader("leader", m.x, maximize=m.y[0] ** 2 + m.y[1] ** 2)
    game.add_follower("follower", m.y, minimize=sum((m.y[i] - m.x[i]) ** 2 for i in m.x))
    monkeypatch.setattr(walk, limit, 1)
    result = epec.check(game)
    assert (result.status, result.leaders["leader"].bound_method) == ("nash", "scip")

    monkeypatch.setattr(spatial, "respond_globally", lambda *_: Response(gap_reason="SCIP ran out of time"))
    reason = epec.check(game).reason
    assert "SCIP ran out of time" in reason and told in reason and "strong duality does not" in reason


def test_a_walk_that_used_up_its_share_of_the_time_is_tried_again(only_methods):
    only_methods("walk")
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1, 2), initialize=-1), pyo.Var(bounds=(0, 1))
    game = epec.Game(m)
    game.add_leader("leader", m.x, maximize=m.y)
    game.add_follower("follower", m.y, minimize=(m.y - m.x) ** 2)  # y is 0, then x, then 1
    budget = Budget(Options(time_limit=1000))
    responses, z, _ = prepare(game, budget)
    (leader,) = responses.compiled.leaders
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(programs, "_FEW_REGIONS", 1)
        assert responses.global_response(leader, z, share=0.0).bound == -math.inf
    assert budget.stopped == "time_limit"
    again = responses.global_response(leader, z)
    assert again.bound * responses.compiled.scaling.sizes[leader.objective] == pytest.approx(-1)


def test_a_walk_that_ends_on_its_last_allowed_region_is_complete(monkeypatch):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 2), initialize=1), pyo.Var(bounds=(0, None))
    game = epec.Game(m)
    game.add_leader("leader", m.x, minimize=m.y)
    game.add_follower("follower", m.y, minimize=(m.y - m.x) ** 2)  # y = x: one region
    monkeypatch.setattr(programs, "_FEW_REGIONS", 1)
    assert epec.check(game, time_limit=1e-9).status == "nash"


@pytest.mark.parametrize("order", [1, -1])
def test_two_tries_keep_a_ray_and_drop_a_bound_that_a_point_refutes(order):
    point = np.zeros(1)
    ray, deviation, wrong = Response(point, -9, unbounded=True), Response(point, -1), Response(point, 0, 0)
    both = joined(*[deviation, wrong][::order])
    assert (both.value, both.bound) == (-1, -math.inf)
    assert joined(*[ray, Response()][::order]).unbounded


def test_no_bound_is_trusted_after_a_ray_from_a_point_that_does_not_hold(monkeypatch):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None), initialize=0)
    m.c = pyo.Constraint(expr=m.x >= -1)
    game = epec.Game(m)
    game.add_leader("leader", m.x, m.c, maximize=m.x)
    monkeypatch.setattr(Walk, "_in_full", lambda *_: np.full(1, np.nan))
    monkeypatch.setattr(spatial, "respond_globally", lambda *_: Response(np.zeros(1), 0.0, 0.0))
    assert epec.check(game).status != "nash"


def test_the_bounds_on_caches_allow_a_leader_with_no_variables():
    m = pyo.ConcreteModel()
    m.y = pyo.Var(bounds=(-1, 1))
    game = epec.Game(m)
    game.add_leader("leader", [], minimize=m.y)
    game.add_follower("follower", m.y, maximize=m.y)
    result = epec.solve(game)
    assert result.status == "nash" and result.leaders["leader"].objective == pytest.approx(1)


@pytest.mark.parametrize("is_grounded", [True, False])
def test_a_long_networks_basis_is_singular_only_without_a_reference_bus(is_grounded):
    """A path's Laplacian has only the common shift in its null space, and its inverse grows as n²."""
    buses = 20_000
    incidence = sparse.eye_array(buses - 1, buses) - sparse.eye_array(buses - 1, buses, k=1)
    reference = sparse.diags_array(1.0 * is_grounded * (np.arange(buses) == 0))
    matrix = sparse.coo_array(1e-3 * (incidence.T @ incidence + reference))
    none, never = np.zeros(0, dtype=np.intp), np.zeros(0, dtype=bool)
    layout = SparseLcp(
        buses,
        matrix.row,
        matrix.col,
        matrix.data,
        np.arange(buses),
        none,
        none,
        none,
        np.zeros(0),
        never,
        never,
    )
    assert factorise(layout, never).lineality.any() != is_grounded
