"""The keywords that scripts pass to any Pyomo solver."""

import json
import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.repn.plugins.lp_writer import LPWriter
from pyomo.repn.plugins.nl_writer import NLWriter
from pytest import approx

import epec


def solve(model, **keywords):
    return pyo.SolverFactory("epec").solve(model, **keywords)


def test_the_log_is_written_and_not_printed(duopoly, write, capfd):
    log = write("solve.log", "an earlier run")
    solve(duopoly, logfile=str(log))
    text = log.read_text(encoding="utf-8")
    assert all(part in text for part in ("certificate: iteration", "Nash equilibrium, proved", "q[north]"))
    assert "earlier" not in text and tuple(capfd.readouterr()) == ("", "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
def test_a_full_disk_costs_the_log_and_not_the_answer(mpec, caplog):
    solve(mpec, logfile="/dev/full")
    assert mpec.y.value == approx(2) and caplog.text.count("No space left on device") == 1


def test_the_solution_file(mpec, tmp_path):
    solve(mpec, solnfile=tmp_path / "answer.json")
    assert json.loads((tmp_path / "answer.json").read_text())["Solution"][1]["Variable"]["y"] == {
        "Value": approx(2)
    }
    solve(mpec, solnfile=tmp_path / "answer.sol")
    assert "Termination condition: optimal" in (tmp_path / "answer.sol").read_text()


def test_timing_is_printed(mpec, capsys):
    solve(mpec, report_timing=True)
    phases = re.findall(r"\d\.\d\d seconds required for (\w+)", capsys.readouterr().out)
    assert phases == ["presolve", "solver", "postsolve"]


def test_options_from_every_source(mpec):
    solver = pyo.SolverFactory("epec", solver_io="python", solver_options={"damping": 0.5})
    solver.set_options("seed=1 starts=2")
    used = solver.solve(
        mpec, options={"seed": 2, "tolerance": 1e-3}, options_string="seed=3 method=penalty time_limit=None"
    ).epec.options
    expected = {
        "damping": 0.5,
        "starts": 2,
        "tolerance": 1e-3,
        "seed": 3,
        "method": "penalty",
        "time_limit": None,
    }
    assert {name: used[name] for name in expected} == expected
    assert solver.solve(mpec, solver_options={"starts": 3}).epec.options["starts"] == 3
    assert dict(solver.options) == {"damping": 0.5, "seed": 1, "starts": 2}


def test_pyomos_defaults_and_its_writers_options_are_accepted(mpec):
    unset = (
        "logfile solnfile timelimit solver_io suffixes options solver_options writer_config warmstart_file"
    )
    keywords = dict.fromkeys(unset.split()) | NLWriter.CONFIG.value() | LPWriter.CONFIG.value()
    pyo.assert_optimal_termination(solve(mpec, save_results=False, options_string="", **keywords))


def test_selecting_later(mpec):
    solve(mpec, select=None)
    assert (mpec.x.value, mpec.y.value) == (4, None)
    mpec.solutions.select(0)
    assert mpec.y.value == approx(2)


def test_raising_where_there_is_no_optimum(mpec):
    pyo.assert_optimal_termination(solve(mpec, raise_exception_on_nonoptimal_result=True))
    mpec.both = pyo.ConstraintList(rule=[mpec.x >= 1, mpec.y >= 1])
    with pytest.raises(NoOptimalSolutionError):
        solve(mpec, raise_exception_on_nonoptimal_result=True)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"options_string": "seed 1"}, "write NAME=VALUE"),
        ({"options_string": "sead=1"}, "Did you mean seed"),
        ({"logfile": "absent/solve.log"}, "logfile absent/solve.log: cannot write there"),
        ({"suffixes": ["dual", "iis"]}, "no suffix 'iis'"),
        ({"select": 1}, "one solution"),
        ({"warmstart_file": "start.mst"}, "warmstart_file does not apply"),
    ],
)
def test_what_cannot_be_done_is_refused_before_the_solve(mpec, keywords, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(epec.OptionError, match=message):
        solve(mpec, callback=lambda _: pytest.fail("it was solved"), **keywords)
