"""Stored files stay readable. The sample's values follow from 18 - 2Q = 2 + 2(Q - 4), so Q = 6."""

import json
from pathlib import Path

import pytest

import epec

INSTANCE = Path(__file__).with_name("instance-1.toml")
RESULT = Path(__file__).with_name("result-1.json")


@pytest.mark.parametrize("scenario", [None, "elastic"])
def test_a_result_still_has_every_key_and_value_of_format_1(scenario):
    stored = json.loads(RESULT.read_text())
    result = epec.solve(epec.load(INSTANCE, scenario)).to_dict()
    assert result.keys() >= stored.keys()
    assert result["leaders"]["firm"].keys() >= stored["leaders"]["firm"].keys()
    assert result["leaders"]["firm"]["strategy"] == pytest.approx(stored["leaders"]["firm"]["strategy"])
    assert (result["status"], result["warnings"]) == (stored["status"], stored["warnings"])
    assert result["summary"] == pytest.approx(stored["summary"], abs=1e-6)
    for name, rows in stored["tables"].items():
        for found, row in zip(result["tables"][name], rows, strict=True):
            assert {key: found[key] for key in row} == pytest.approx(row, abs=1e-6)


def test_a_stored_result_can_be_checked():
    result = epec.check(INSTANCE, RESULT)
    assert result.leaders["firm"].objective == pytest.approx(56)
    assert result.status == "nash"
