"""What a baseline holds a run to. In two-towns, each firm earns (intercept × 2/3)² / 2."""

import json
import math

import pytest

from epec.bench.baseline import regressions
from epec.bench.profile import ratios, solve_times
from epec.bench.record import CaseRow
from epec.bench.suite import Expect

TOWNS = '[[cases]]\nsource = "two-towns"\n'
BOTH = TOWNS + '[[cases]]\nsource = "ehrenmann-1"\n'


@pytest.fixture
def baseline(bench, write):
    return lambda text: write("baseline.json", bench(text, "--json").out)


def test_a_planted_change_of_value_is_caught(bench, baseline):
    stored = baseline(TOWNS)
    assert bench(TOWNS, "--baseline", stored).status == 0
    moved = TOWNS + 'overrides."demands.*.intercept" = 10.5\n'
    assert bench(moved).status == 0
    run = bench(moved, "--baseline", stored)
    assert run.status == 1 and "leaders.north.objective moved from 22.222222 to 24.5" in run.out
    assert bench(moved + "expect.relative = 0.2", "--baseline", stored).status == 0


def test_only_what_is_tracked_is_kept(rows):
    (row,) = rows(TOWNS + 'track = ["tables.buses.*.price", "summary.welfair"]')
    assert list(row["values"]) == ["tables.buses.north.price", "tables.buses.south.price"]
    assert row["notes"] == ["There is no summary.welfair to track."]


def test_a_missing_case_is_caught_unless_it_was_not_chosen(bench, baseline):
    stored = baseline(BOTH)
    run = bench(TOWNS, "--baseline", stored)
    assert run.status == 1 and "ehrenmann-1 (auto): the baseline has this case" in run.out
    assert bench(BOTH, "--baseline", stored, "--case", "two*").status == 0


def test_a_known_miss_passes_and_a_new_one_fails(bench, baseline):
    missing = TOWNS + "expect.values.summary.welfare = 1"
    assert bench(missing, "--baseline", baseline(TOWNS)).status == 1
    run = bench(missing, "--baseline", baseline(missing))
    assert run.status == 0 and "Missed, as in the baseline" in run.out


@pytest.mark.parametrize(
    ("before", "now", "words"),
    [
        ({}, {"seconds": 1e6, "values": {"x": 1 + 1e-7}}, None),
        ({}, {"status": "stationary"}, "was nash, and is stationary"),
        ({}, {"status": "mixed_nash"}, "was nash, and is mixed_nash"),
        ({}, {"status": None, "outcome": "error"}, "is lost"),
        ({"status": "infeasible"}, {}, "was infeasible, and is nash"),
        ({"status": "not_nash"}, {"status": "unknown"}, "is unknown"),
        ({"status": "not_nash"}, {"values": {"x": 2}}, None),
        ({"status": "unknown"}, {"status": "infeasible", "values": {}}, None),
        ({}, {"outcome": "unconfirmed"}, "now it is unconfirmed"),
        ({}, {"values": {}}, "is gone"),
        ({}, {"values": {"x": None}}, "to undefined"),
        ({"status": "not_nash"}, {"status": "not_nash", "values": {"x": 2}}, "moved"),
        ({"status": "not_nash"}, {"status": "not_nash", "stopped": "time_limit", "values": {"x": 2}}, None),
        ({}, {"stopped": "time_limit", "values": {"x": 2}}, "moved"),
    ],
)
def test_what_counts_as_a_regression(before, now, words):
    usual = {"case": "a", "method": "m", "outcome": "ok", "status": "nash", "seconds": 1, "values": {"x": 1}}
    found = list(regressions([CaseRow(**usual | now)], [CaseRow(**usual | before)], {("a", "m"): Expect()}))
    assert [words in text for text in found] == ([True] if words else [])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda data: data | {"format": 2}, "Upgrade epec"),
        (lambda data: {"format": 1, "status": "nash"}, "no baseline"),
        (lambda data: data | {"rows": []}, "none of the cases"),
        (lambda data: data | {"rows": [data["rows"][0] | {"status": "nashh"}]}, "Did you mean 'nash'?"),
    ],
)
def test_a_bad_baseline_is_refused(bench, baseline, write, change, words):
    stored = write("bad.json", json.dumps(change(json.loads(baseline(TOWNS).read_text()))))
    run = bench(TOWNS, "--baseline", stored)
    assert (run.status, run.out) == (2, "") and words in run.err


def test_neither_the_baseline_nor_a_foreign_file_is_replaced(bench, baseline, write, tmp_path):
    table = write("suite.csv", "my work")
    assert bench(TOWNS, "--out", tmp_path).status == 2
    assert table.read_text() == "my work"
    stored = baseline(TOWNS).rename(tmp_path / "suite.json")
    run = bench(TOWNS, "--out", tmp_path, "--baseline", stored)
    assert run.status == 2 and "would replace it" in run.err


def test_the_profile_counts_only_what_is_proved_and_right():
    runs = [
        ("a", "x", "nash", "ok", 1),
        ("a", "y", "nash", "ok", 4),
        ("b", "x", "stationary", "ok", 1),
        ("b", "y", "nash", "ok", 3),
        ("c", "x", "nash", "wrong", 1),
        ("c", "y", "not_nash", "ok", 1),
    ]
    rows = [
        CaseRow(**dict(zip(("case", "method", "status", "outcome", "seconds"), run, strict=True)))
        for run in runs
    ]
    assert ratios(solve_times(rows)) == {
        "x": {"a": 1, "b": math.inf, "c": math.inf},
        "y": {"a": 4, "b": 1, "c": math.inf},
    }
