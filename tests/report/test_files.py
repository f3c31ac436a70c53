import csv
import errno
import json
import os
from importlib.metadata import version
from pathlib import Path

import pytest

import epec


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def test_the_run_is_recorded_and_check_reads_it_back(cli, tmp_path):
    wide = ("--set", "lines.tie.limit=5")
    assert cli("solve", "two-towns", *wide, "--seed", 3, "--out", tmp_path).status == 0
    stored = json.loads((tmp_path / "result.json").read_text())
    assert (stored["instance"], stored["overrides"]) == ("two-towns", {"lines.tie.limit": "5"})
    assert (stored["options"]["seed"], stored["versions"]["pyomo"]) == (3, version("pyomo"))
    assert [float(row["price"]) for row in rows(tmp_path / "buses.csv")] == pytest.approx([10 / 3] * 2)
    same = json.loads(cli("check", "two-towns", *wide, "--point", tmp_path, "--json").out)
    assert same["status"] == "nash" and not any("other data" in note for note in same["warnings"])
    other = json.loads(cli("check", "two-towns", "--point", tmp_path, "--json").out)
    assert "lines.tie.limit=5" in other["warnings"][-1]


def test_a_column_of_a_comparison_can_be_checked(towns, tmp_path):
    epec.save(epec.compare(towns(limit=5)), tmp_path / "out")
    assert epec.check(towns(limit=5), tmp_path / "out" / "1-integrated.json").status == "nash"
    assert float(rows(tmp_path / "out" / "prices.csv")[0]["integrated"]) == pytest.approx(10 / 3)


@pytest.mark.parametrize("names", [("=1+1", "-2"), ("+a", "@é")])
def test_text_is_no_formula_and_numbers_stay_numbers(towns, tmp_path, names):
    epec.save(epec.check(towns(names=names), dict(zip(names, (8, 2), strict=True))), tmp_path / "out")
    buses = {row["bus"]: float(row["export"]) for row in rows(tmp_path / "out" / "buses.csv")}
    assert buses == pytest.approx({f"'{names[0]}": 0.5, f"'{names[1]}": -0.5})


@pytest.mark.parametrize(("owner", "step"), [(os, "fsync"), (Path, "replace")])
def test_a_failure_leaves_earlier_results_whole(cli, solved, tmp_path, monkeypatch, owner, step):
    epec.save(solved, tmp_path / "out")
    before, real, calls = contents(tmp_path / "out"), getattr(owner, step), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(owner, step, failing)
    run = cli("solve", "ehrenmann-1", "--out", tmp_path / "out")
    assert run.status == 2 and "No space left" in run.err and "Nash equilibrium" in run.out
    assert contents(tmp_path / "out") == before


def test_only_our_own_files_are_replaced_or_removed(solved, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    (out / "generators.csv").write_text("mine")
    with pytest.raises(epec.OptionError, match="no part of an earlier result"):
        epec.save(solved, out)
    assert contents(out) == {"generators.csv": b"mine"}
    (out / "generators.csv").rename(out / "mine.csv")
    epec.save(solved, out)
    epec.save(epec.solve("gupte-auction"), out)
    assert (out / "mine.csv").exists() and not (out / "generators.csv").exists()


@pytest.mark.parametrize("flag", ["--out", "--report"])
def test_an_instance_is_never_overwritten(cli, towns, flag):
    path = towns()
    before, run = path.read_bytes(), cli("solve", path, flag, path)
    assert (run.status, run.out, path.read_bytes()) == (2, "", before)
