"""What keeps a large grid tractable must cost no proof its soundness."""

import numpy as np
import pytest
from scipy.optimize import linprog

import epec
from epec.errors import SolverError
from epec.response import responder, walk
from epec.response.facets import reaching, shrunk, touching
from epec.response.regions import Regions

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
    box = shrunk(np.array([[-1, -1, 0], [1, 1, 1e30]]), rows)
    assert touching(rows, reaching(rows, box).tolist(), box) == np.flatnonzero(np.less(lowest, 1e-9)).tolist()


def test_the_certificate_finishes_walks_that_the_search_cut_short(monkeypatch):
    monkeypatch.setattr(responder, "_HASTY_REGIONS", 0)
    monkeypatch.setattr(walk, "_FEW_REGIONS", 1)
    assert epec.solve("two-towns").status == "nash"
    assert epec.solve(epec.load("two-towns", "thin"), starts=1).status == "not_nash"
    north = epec.check(epec.load("two-towns", "thin"), THIN_POINT).leaders["north"]
    assert north.gain == north.gain_bound == pytest.approx(0.340278, abs=1e-6)


def test_a_failed_walk_on_a_large_game_proves_nothing_and_says_why(monkeypatch):
    def fail(*_):
        raise SolverError("a region broke")

    monkeypatch.setattr(responder, "_MOST_PAIRS", 0)
    monkeypatch.setattr(Regions, "cross", fail)
    result = epec.check(epec.load("two-towns", "thin"), THIN_POINT)
    assert result.status == "stationary" and "a region broke" in result.reason
    assert [leader.gain_bound for leader in result.leaders.values()] == [None, None]
