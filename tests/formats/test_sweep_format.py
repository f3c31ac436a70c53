"""A stored sweep stays readable. For the intercept a, its outputs Q follow from a - 2 - 2Q = 2 + 2(Q - 4)."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import epec
from epec.sweeps.plan import key_of

HERE = Path(__file__).parent
STORED = HERE / "sweep-1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "sweep")


def resume(folder):
    return epec.sweep(HERE / "instance-1.toml", cases=HERE / "sweep-1-cases.csv", out=folder)


def test_a_sweep_of_format_1_resumes_with_no_solve(folder):
    found = resume(folder)
    assert found.reused == 2
    assert list(found.table["output[low]"] + found.table["output[high]"]) == pytest.approx([6, 7])
    entries = map(json.loads, (STORED / "journal.jsonl").read_text().splitlines())
    assert list(found.results()) == [{"case": entry["case"], **entry["result"]} for entry in entries]
    table = pd.read_csv(STORED / "table.csv")
    pd.testing.assert_frame_equal(pd.read_csv(folder / "table.csv")[table.columns], table)
    before, after = (json.loads((place / "sweep.json").read_text()) for place in (STORED, folder))
    assert after.keys() >= before.keys() and after["keys"] == before["keys"]


def test_a_stored_key_survives_a_later_option():
    class Later(epec.Options):
        patience: int = 3

    stored = json.loads((STORED / "sweep.json").read_text())
    digest, options = stored["instance_digest"], stored["options"]
    assert key_of(digest, Later(**options)) == stored["keys"][0] != key_of(digest, Later(patience=4))


def test_other_versions_are_pointed_out(folder):
    journal = folder / "journal.jsonl"
    journal.write_text(journal.read_text().replace('"epec": "', '"epec": "0.', 1))
    assert any("other versions" in note and "epec 0.0.1" in note for note in resume(folder).warnings)


@pytest.mark.parametrize("name", ["journal.jsonl", "sweep.json"])
def test_a_newer_format_is_refused_and_kept(folder, name):
    newer = (folder / name).read_text().replace('"format": 1', '"format": 2')
    (folder / name).write_text(newer)
    with pytest.raises(epec.OptionError, match="format 2 is newer"):
        resume(folder)
    assert (folder / name).read_text() == newer
