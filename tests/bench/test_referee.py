"""The rule by which benchmarks/mpec.py judges every solver's point."""

import math
import runpy
from pathlib import Path

import pytest

REFEREE = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "peers" / "referee.py"))
PROBLEM = {
    "sense": "max",
    "best_known": 10.0,
    "variables": [{"lb": None, "ub": 3, "integer": integer} for integer in (False, False, True)],
    "defs": ["x[0]+x[1]"],
    "objective": "log(1+x[2])",
    "constraints": [{"expr": "d[0]", "lb": 1, "ub": None}],
    "complements": [["x[0]", "x[1]"]],
}


@pytest.mark.parametrize(
    ("point", "violation"),
    [
        ([2, 0, 0], 0),
        ([3.5, 0, 0], 0.5),
        ([0.25, 0, 0], 0.75),
        ([2, 0.125, 0], 0.125),
        ([2, -0.5, 0], 0.5),
        ([2, 0, 0.25], 0.25),
        ([2, 0, -1], math.inf),
        ([math.nan, 0, 0], math.inf),
        (None, math.inf),
    ],
)
def test_each_kind_of_violation_is_seen(point, violation):
    assert REFEREE["judge"](PROBLEM, point)[0] == violation


def test_a_match_respects_the_sense():
    found = [REFEREE["is_as_good"](value, PROBLEM) for value in (11, 9.995, 9.98, math.nan)]
    assert found == [True, True, False, False]
