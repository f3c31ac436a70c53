"""Angle limits, against closed forms and a linear program in the bus angles."""

import math
import pickle

import numpy as np
import pytest
from scipy.optimize import linprog

import epec

DEGREE = 100 * math.radians(1) / 0.1  # MW across x = 0.1
VERSION = "mpc.version = '2';"


def branch(angles, ends=(1, 2), x=0.1, rating=0, tap=0, shift=0, status=1):
    return *ends, x, rating, tap, shift, status, angles


def imports(path, **overrides):
    """What the cheap unit of `pair` sends to the load of 80."""
    result = epec.solve(epec.load(path, overrides=overrides))
    assert result.status == "optimal"
    return (2800 - result.summary["cost"]) / 25


FORMS = {
    "both sides": ([branch("-1 1")], DEGREE),
    "two zeros": ([branch("0 0")], 80),
    "a full turn": ([branch("-360 360", x=100)], 80),
    "infinite": ([branch("-Inf Inf")], 80),
    "no columns": ([branch("")], 80),
    "ANGMIN alone": ([branch("-1", ends=(2, 1))], DEGREE),
    "upper side": ([branch("-400 2")], 2 * DEGREE),
    "the other side": ([branch("-1 400", x=100)], 80),
    "360 beside a limit": ([branch("-1 360", x=100)], 0.36 * DEGREE),
    "a single zero": ([branch("-360 0")], 0),
    "a single zero, reversed": ([branch("0 30", ends=(2, 1))], 0),
    "reversed": ([branch("-2 1", ends=(2, 1))], 2 * DEGREE),
    "fixed": ([branch("3 3")], 3 * DEGREE),
    "tighter rating": ([branch("-1 1", rating=10)], 10),
    "looser rating": ([branch("-1 1", rating=20)], DEGREE),
    "tap": ([branch("-1 1", tap=2)], DEGREE / 2),
    "shift": ([branch("-3 3", shift=1)], 2 * DEGREE),
    "negative x": ([branch("-2 1", x=-0.1)], 2 * DEGREE),
    "zero x": ([branch("-1 1", x=0)], 80),
    "parallel": ([branch("-1 1"), branch("0 0", x=0.05)], 3 * DEGREE),
    "out of service": ([branch("-1 1", status=0), branch("0 0")], 80),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(pair, form):
    branches, expected = FORMS[form]
    assert imports(pair(VERSION, branch=branches)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("after", "columns", "expected", "warned"),
    [
        ("mpc.version = '1';", "-1 1 0 0", 80, False),
        (VERSION, "-1 1 0 0 0 0", DEGREE, False),
        ("", "-1 1 0 0", 80, True),
        ("", "-1 1", DEGREE, True),
    ],
)
def test_version_1_has_flows_in_those_columns(pair, after, columns, expected, warned):
    path = pair(after, branch=[branch(columns)])
    assert imports(path) == pytest.approx(expected)
    assert any("no version" in warning for warning in epec.solve(path).warnings) == warned


def test_separate_matrices_are_version_1(pair):
    path = pair(branch=[branch("30 2 -30 -1")])
    header = "[baseMVA, bus, gen, branch, areas, gencost] = mine"
    path.write_text(path.read_text().replace("mpc = mine", header).replace("mpc.", ""))
    assert imports(path) == pytest.approx(80)


def test_the_table_shows_the_bound_that_applies(pair):
    result = epec.solve(pair(VERSION, branch=[branch("-9 1", rating=50)]))
    row = result.tables["lines"].iloc[0][["flow", "limit", "min_flow", "max_flow", "shadow_price"]]
    assert list(row) == pytest.approx([DEGREE, 50, -50, DEGREE, 35 - 10])
    (warning,) = result.warnings
    assert "angle limit holds the flow on 1-2" in warning


def test_a_looser_angle_limit_changes_no_table(pair):
    result = epec.solve(pair(VERSION, branch=[branch("-30 30", rating=50)]))
    assert list(result.tables["lines"]) == ["name", "from", "to", "flow", "limit", "shadow_price"]
    assert not result.warnings


def test_overrides_leave_them_in_force(pair):
    path = pair(VERSION, branch=[branch("-1 1", rating=10)])
    assert imports(path, **{"lines.1-2.limit": 70}) == pytest.approx(DEGREE)
    assert imports(path, **{"lines.1-2.limit": 70, "lines.1-2.reactance": 0.05}) == pytest.approx(2 * DEGREE)
    assert imports(path, **{"lines.1-2.limit": 70, "lines.*.angle_max": "none"}) == pytest.approx(70)


def test_init_and_a_linked_case(pair, cli, write, tmp_path):
    """The importer's price is 35, so a firm at the far bus sells all that the angle allows."""
    assert cli("init", pair(VERSION, branch=[branch("-1 1")]), "--out", tmp_path / "study").status == 0
    assert imports(tmp_path / "study" / "mine.toml") == pytest.approx(DEGREE)
    text = 'model = "cournot"\n[network]\nmatpower = "mine.m"\nowners = { Acme = ["g1"] }'
    result = epec.solve(write("linked.toml", text))
    assert result.status == "nash"
    assert result.leaders["Acme"].objective == pytest.approx(25 * DEGREE)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (branch("5 1"), "ANGMIN 5 and ANGMAX 1"),
        (branch("NaN 1"), "ANGMIN"),
        (branch("1 2", rating=10), "at least 17.4533"),
        (branch("-1 1", x=0, shift=2), "outside the angle limits"),
        (branch("-1 1", x="Inf"), "infinite reactance"),
        (branch("1 2", ends=(1, 1)), "must allow 0"),
    ],
)
def test_contradictions_are_refused(pair, row, words):
    with pytest.raises(epec.InstanceError, match=f"line 12.*{words}"):
        epec.load(pair(VERSION, branch=[row]))


@pytest.mark.parametrize(
    ("branches", "words"),
    [
        ([branch("-1 1")], "the limit to widen is angle_min or angle_max"),
        ([branch("2 3"), branch("-1 1")], "the angle limits of line 1-2 force"),
    ],
)
def test_infeasibility_is_laid_at_the_angle_limit(pair, branches, words):
    result = epec.solve(pair(VERSION, branch=branches, gen=[(1, 0, 200), (2, 0, 10)]))
    assert result.status == "infeasible"
    assert words in " ".join(result.warnings)


def test_a_line_pickled_without_them_has_none():
    instance = epec.load("two-towns")
    before = instance.digest
    for line in instance.data.lines:
        del line.__dict__["angle_min"], line.__dict__["angle_max"]
    assert pickle.loads(pickle.dumps(instance)).digest == before


@pytest.mark.parametrize("seed", range(12))
def test_meshed_networks_agree_with_a_program_in_the_angles(case, seed):
    random = np.random.default_rng(seed)
    ends = [(1, 2), (3, 2), (3, 4), (4, 1), (1, 3), (2, 1)]
    x, tap = random.choice([0.1, 0.23, 0.31, -0.9], 6), random.choice([1, 0.9, 1.1], 6)
    shift, low, high = random.choice([0, 0, 0.5], 6), random.uniform(-3, 0.3, 6), random.uniform(0.4, 3, 6)
    loads, costs = random.uniform(20, 60, 4), random.uniform(10, 50, 4)
    path = case(
        list(enumerate(loads, 1)),
        [(bus, 0, 200) for bus in range(1, 5)],
        [branch(f"{low[k]} {high[k]}", ends[k], x[k], 0, tap[k], shift[k]) for k in range(6)],
        costs,
        VERSION,
    )
    incidence = np.array([np.eye(4)[start - 1] - np.eye(4)[end - 1] for start, end in ends])
    per_degree = incidence.T * 100 * math.radians(1) / (x * tap)
    differences = np.hstack([np.zeros((6, 4)), incidence])
    expected = linprog(
        [*costs, 0, 0, 0, 0],
        np.vstack([differences, -differences]),
        [*high, *-low],
        np.hstack([np.eye(4), -per_degree @ incidence]),
        loads - per_degree @ shift,
        [(0, 200)] * 4 + [(0, 0)] + [(None, None)] * 3,
    )
    result = epec.solve(path)
    assert result.status == ("optimal" if expected.success else "infeasible")
    if expected.success:
        assert result.summary["cost"] == pytest.approx(expected.fun)
        assert list(result.tables["buses"]["price"]) == pytest.approx(expected.eqlin.marginals)
