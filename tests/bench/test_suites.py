"""Suite files. In two-towns each firm makes 20/3 and earns 200/9, at a price of 10/3."""

import json
from pathlib import Path

import pytest

from epec.bench.cases import Scripts, plan
from epec.bench.record import read_run
from epec.bench.suite import read_suite
from epec.cli.bench import _build, _call
from epec.instance.loading import bundled

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
TOWNS = '[[cases]]\nsource = "two-towns"\n'


@pytest.mark.parametrize(
    ("expect", "words"),
    [
        ('status = ["nash", "stationary"]', None),
        ('status = "not_nash"', "The verdict is nash, and should be not_nash"),
        ('values."leaders.north.strategy.output[north]" = 6.66667', None),
        ("values.tables.buses.north.price = 3.334", "is 3.3333333, and should be 3.334"),
        ("values.tables.buses.north.price = 3.332", "should be 3.332"),
        ("values.tables.buses.north.price = 3.334\nabsolute = 1e-3", None),
        ('values."tables.buses.*.price" = [3.33333, 4]', "south.price"),
        ('values."tables.buses.*.price" = [1, 2, 3]', "stands for 2 values, and 3 are given"),
        ("values.summary.welfair = 1", "Did you mean summary.welfare?"),
        ("values.objective = 22.2222", "has no objective"),
        ('at_least."leaders.*.objective" = 22\nat_most.gain = 0', None),
        ('at_least."leaders.*.objective" = 23', "should be at least 23"),
        ('at_most."leaders.*.objective" = 22', "should be at most 22"),
        ('at_most."leaders.*.objective" = 22\nunless = "nash"', None),
    ],
)
def test_references(rows, expect, words):
    (row,) = rows(f"{TOWNS}[cases.expect]\n{expect}")
    assert row["outcome"] == ("missed" if words else "ok")
    assert (words or "") in " ".join(row["notes"])


def test_methods_are_crossed_with_the_chosen_cases(rows):
    suite = 'methods = ["auto", { name = "once", method = "jacobi", max_iterations = 1 }]\n'
    suite += (
        f'{TOWNS}[[cases]]\nsource = "ehrenmann-1"\nmethods = "gauss-seidel"\n[[cases]]\nsource = "pjm-5"'
    )
    found = [
        (r["case"], r["method"], r["status"]) for r in rows(suite, "--case", "two-towns", "--case", "e*")
    ]
    assert found == [
        ("two-towns", "auto", "nash"),
        ("two-towns", "once", "not_nash"),
        ("ehrenmann-1", "gauss-seidel", "nash"),
    ]


def test_an_outside_set_is_found_through_a_variable_or_skipped(bench, rows, tmp_path, monkeypatch):
    folder = tmp_path / "work" / "set [1]"
    folder.mkdir(parents=True)
    for name in ("b", "a", "left-out"):
        (folder / f"{name}.toml").write_bytes(bundled()["two-towns"].read_bytes())
    code = "def known(path): return None if '-' in path.stem else {'values': {'summary.welfare': 800 / 9}}"
    (tmp_path / "refs.py").write_text(code)
    suite = '[[cases]]\nfiles = "${MY_SET}/*.toml"\nreference = "refs.py:known"'
    monkeypatch.delenv("MY_SET", raising=False)
    run = bench(suite)
    assert run.status == 0 and "Set MY_SET" in run.out and "Nothing was run" in run.out
    monkeypatch.chdir(folder.parent)
    monkeypatch.setenv("MY_SET", folder.name)
    assert [(row["case"], row["outcome"]) for row in rows(suite)] == [("a", "ok"), ("b", "ok")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "cases: this key is missing"),
        (f"format = 2\nnovelty = 1\n{TOWNS}", "Upgrade epec"),
        (f"cap_second = 1\n{TOWNS}", "cap_second: unknown key. Did you mean 'cap_seconds'?"),
        (f"cap_seconds = 0\n{TOWNS}", "greater than 0"),
        (f"{TOWNS}expect.value.x = 1", "cases, entry 1: expect.value: unknown key. Did you mean 'values'?"),
        (f'{TOWNS}expect.status = "Nash"', "Did you mean 'nash'?"),
        (f'{TOWNS}expect.values.x = "one"', "not a number"),
        (f"{TOWNS}expect.values.x = nan", "not a number"),
        (f'{TOWNS}scenario = "thinn"', "Did you mean 'thin'?"),
        (f"{TOWNS}options.time_limt = 1", "Did you mean time_limit?"),
        (f'{TOWNS}methods = ["jacoby"]', "jacobi"),
        (f"{TOWNS}arguments.n = 1", "must name a function"),
        (f'{TOWNS}reference = "a.py:f"', "Give files"),
        (TOWNS * 2, "is run 2 times"),
        ('[[cases]]\nname = "a"', "give a source"),
        ('[[cases]]\nsource = "two-town"', "Did you mean 'two-towns'?"),
        ('[[cases]]\nsource = "absent.py"', "there is no file"),
        ('[[cases]]\nfiles = "*.m"', "nothing matches"),
        ('model = "cournot"', "this is an instance"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(bench, text, words):
    run = bench(text)
    assert (run.status, run.out) == (2, "")
    assert "suite.toml" in run.err and words in run.err


def test_an_unknown_case_or_suite(bench, cli, monkeypatch):
    assert "Did you mean 'two-towns'?" in bench(TOWNS, "--case", "twotowns").err
    monkeypatch.chdir(BENCHMARKS.parent)
    assert "Did you mean 'papers'?" in cli("bench", "paper").err


def planned(name):
    path = BENCHMARKS / "suites" / f"{name}.toml"
    return plan(read_suite(path), path, [], Scripts(_build, _call)).cases


def test_the_papers_baseline_covers_its_suite_and_excuses_no_miss():
    stored = read_run(BENCHMARKS / "baselines" / "papers.json").rows
    assert [row.key for row in stored] == [(case.name, case.method) for case in planned("papers")]
    assert {row.outcome for row in stored} <= {"ok", "unchecked"}
    assert not any(row.stopped == "time_limit" for row in stored)


def test_the_methods_suite_can_be_read():
    assert len({case.method for case in planned("methods")}) > 1


def test_the_outside_suites_cover_their_sets(cases, monkeypatch):
    monkeypatch.setenv("EPEC_CASES", str(cases))
    known = json.loads((cases / "markets" / "reference.json").read_text())
    assert {case.name for case in planned("mixed")} == {
        name for name, market in known.items() if not market["equilibrium_known"]
    }
    for name in ("mpec", "bilevel"):
        assert len(planned(name)) == len(list((cases / name).glob("*.json")))
