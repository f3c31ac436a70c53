import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pytest import approx

import epec
from epec.backends import scip
from epec.errors import SolverError


def solve(model, **keywords):
    return pyo.SolverFactory("epec").solve(model, **keywords)


@pytest.mark.parametrize(
    "imports",
    [
        "import epec, sys; assert 'pyomo' not in sys.modules; import pyomo.environ",
        "import pyomo.environ, epec",
        "from epec import Game",
        "import epec, importlib.util as u; u.find_spec('pyomo.environ'); import pyomo.environ",
    ],
)
def test_registered_in_any_import_order(imports):
    code = f"""{imports}
import sys
from pyomo.opt import SolverFactory
assert 'epec' in SolverFactory
assert not any(type(finder).__module__.startswith('epec') for finder in sys.meta_path)"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, 1), (pyo.maximize, -1)])
def test_a_proved_optimum(mpec, capfd, sense, sign):
    mpec.cost.expr, mpec.cost.sense = sign * mpec.cost.expr, sense
    results = solve(mpec, symbolic_solver_labels=True)
    pyo.assert_optimal_termination(results)
    assert results.solver.termination_condition == pyo.TerminationCondition.optimal
    assert (mpec.x.value, mpec.y.value) == approx((0, 2), abs=1e-6)
    assert (results.problem.lower_bound, results.problem.upper_bound) == approx((sign, sign), abs=1e-4)
    assert (results.problem.sense, len(results.solution), len(mpec.solutions)) == (sense, 0, 1)
    assert tuple(capfd.readouterr()) == ("", "")
    results.write()
    assert "Termination condition: optimal" in capfd.readouterr().out


def test_without_a_proof_it_is_locally_optimal(wavy, monkeypatch):
    def fail(*_):
        raise SolverError("a planted failure")

    monkeypatch.setattr(scip, "minimise_globally", fail)
    results = solve(wavy)
    assert pyo.check_optimal_termination(results)
    assert results.solver.termination_condition == pyo.TerminationCondition.locallyOptimal
    assert (results.problem.lower_bound, results.problem.upper_bound) == (-float("inf"), approx(wavy.cost()))


def test_loading_later(mpec):
    results = solve(mpec, load_solutions=False)
    assert (mpec.x.value, mpec.y.value, len(mpec.solutions)) == (4, None, 0)
    results = pickle.loads(pickle.dumps(results))
    mpec.solutions.load_from(results)
    assert (mpec.x.value, mpec.y.value) == approx((0, 2), abs=1e-6)
    assert results.epec.status == "nash"


def test_infeasible_and_unbounded(mpec):
    mpec.both = pyo.ConstraintList(rule=[mpec.x >= 1, mpec.y >= 1])
    results = solve(mpec)
    assert (results.solver.termination_condition, mpec.x.value) == ("infeasible", 4)
    assert not pyo.check_optimal_termination(results)
    mpec.both.deactivate()
    mpec.pair.deactivate()
    mpec.y.setub(None)
    mpec.cost.expr = -mpec.y
    assert solve(mpec).solver.termination_condition == "unbounded"


def test_a_game_with_tee(duopoly, capsys):
    assert pyo.check_optimal_termination(solve(duopoly, tee=True))
    assert duopoly.model.d.value == approx(60)
    out = capsys.readouterr().out
    assert all(text in out for text in ("certificate: iteration", "Nash equilibrium, proved", "q[north]"))


@pytest.mark.parametrize(
    ("keywords", "condition"),
    [
        ({"options": {"max_iterations": 1}}, "maxIterations"),
        ({"options": {"callback": lambda step: step.phase != "certificate"}}, "userInterrupt"),
        ({"timelimit": 1e-6}, "maxTimeLimit"),
    ],
)
def test_a_run_cut_short_is_not_optimal(duopoly, keywords, condition):
    solver = pyo.SolverFactory("epec")
    solver.options["method"] = "gauss-seidel"
    results = solver.solve(duopoly, **keywords)
    assert (results.solver.termination_condition, results.epec.method) == (condition, "gauss-seidel")
    assert not pyo.check_optimal_termination(results)
    assert dict(solver.options) == {"method": "gauss-seidel"}


def test_availability_and_bad_options(mpec, tmp_path):
    with pyo.SolverFactory("epec") as solver:
        assert solver.available()
    assert not pyo.SolverFactory("epec", options={"ipopt": tmp_path / "ipopt"}).available(False)
    with pytest.raises(epec.OptionError, match="Did you mean tolerance"):
        solve(mpec, options={"tolerence": 1e-3})
