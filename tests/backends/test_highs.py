"""What is assumed of HiGHS, and what it must leave to the host."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import epec
from epec.backends import lp
from epec.backends.lp import LinearProgram

HOST = """
import highspy, numpy as np
from epec.backends.lp import LinearProgram

def ours():
    one = np.ones(1)
    assert LinearProgram(one, one[None], one, one).solve(0 * one, one) == 1

def hosts():
    highs = highspy.Highs()
    highs.setOptionValue("threads", 4)
    highs.addVars(1, np.zeros(1), np.ones(1))
    assert highs.run() == highspy.HighsStatus.kOk

ours(), hosts(), ours(), hosts()
"""


def test_the_host_keeps_its_own_number_of_threads():
    done = subprocess.run([sys.executable, "-c", HOST], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("coefficient", "is_infeasible"), [(0.0, True), (1e-13, False)])
def test_a_claim_of_infeasibility_is_checked_against_the_data(coefficient, is_infeasible):
    """x + coefficient · y ≥ 2 with x ≤ 1, where HiGHS drops the coefficient."""
    program = LinearProgram(
        np.zeros(2), sparse.csr_array([[1.0, coefficient]]), np.full(1, 2.0), np.full(1, np.inf)
    )
    bounds = np.zeros(2), np.array([1.0, np.inf])
    assert program.solve(*bounds) is None
    assert program.is_refuted(*bounds) == is_infeasible


def test_running_out_of_time_is_no_breakdown(monkeypatch):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 1))
    m.rows = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] + 2 * m.x[(i + 1) % 3] >= 2.5)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    build = lp.LinearProgram.__init__
    monkeypatch.setattr(lp.LinearProgram, "__init__", lambda self, *given: build(self, *given[:4], 1e-12))
    result = epec.solve(m)
    assert (result.status, result.stopped) == ("unknown", "time_limit")
    assert "ran out of time" in result.reason and "broke down" not in result.reason
