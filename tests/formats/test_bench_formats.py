"""A suite and a baseline of format 1 stay readable."""

import json
from pathlib import Path

SUITE = Path(__file__).with_name("suite-1.toml")
BASELINE = Path(__file__).with_name("baseline-1.json")


def test_the_sample_suite_still_meets_its_references_and_its_baseline(cli):
    run = cli("bench", SUITE, "--baseline", BASELINE, "--json")
    stored, found = json.loads(BASELINE.read_text()), json.loads(run.out)
    assert (run.status, found["regressions"]) == (0, [])
    assert found.keys() >= stored.keys()
    for row, old in zip(found["rows"], stored["rows"], strict=True):
        assert row.keys() >= old.keys()
        assert (row["case"], row["method"], row["outcome"]) == (old["case"], old["method"], "ok")
        assert row["values"].keys() == old["values"].keys()
