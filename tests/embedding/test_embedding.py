"""What a host program relies on."""

import gc
import io
import logging
import math
import os
import pickle
import random
import signal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import epec


def test_a_plain_model_is_solved_and_checked(mpec):
    mpec.x.value, mpec.y.value = 1, 0
    assert epec.check(mpec).leaders["cost"].gain == approx(4 - 1)
    assert epec.solve(mpec).status == epec.check(mpec).status == "nash"
    assert mpec.cost() == approx(1)


def test_reformulate_takes_every_subject(duopoly, mpec):
    for subject in (duopoly, mpec, "two-towns", epec.load("two-towns")):
        model = epec.reformulate(subject, "penalty")
        assert len(list(model.component_data_objects(pyo.Objective))) == 1


def test_a_callback_sees_each_iteration_and_can_stop(duopoly):
    seen = []
    result = epec.solve(
        duopoly, method="gauss-seidel", callback=lambda step: seen.append(step) or step.iteration == 2
    )
    assert (result.stopped, result.iterations, result.has_point) == ("interrupted", 2, True)
    assert [step.iteration for step in seen if step.phase != "certificate"] == [1, 2]


@pytest.mark.parametrize("method", ["auto", "penalty", "jacobi"])
@pytest.mark.parametrize("kind", [RuntimeError, ValueError, ZeroDivisionError])
def test_a_callbacks_exception_propagates(duopoly, method, kind):
    def fail(_):
        raise kind("mine")

    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(kind, match="mine"):
        epec.solve(duopoly, method=method, callback=fail, warm_start=epec.solve(duopoly))
    assert signal.getsignal(signal.SIGINT) is handler


def test_warm_starts(duopoly):
    cold = epec.solve(duopoly, method="gauss-seidel")
    assert epec.solve(duopoly, method="gauss-seidel").iterations <= 2 < cold.iterations
    duopoly.model.q.set_values({"north": 1, "south": 99})
    assert epec.solve(duopoly, method="gauss-seidel", warm_start=cold).iterations <= 2
    assert duopoly.model.q["south"].value == approx(30)


def test_an_instance_starts_warm_whatever_its_names(write):
    text = (Path(__file__).parents[2] / "instances" / "two-towns.toml").read_text()
    path = write("m.toml", text.replace('"north"', '"7"').replace('"south"', '"a, b"'))
    cold = epec.solve(path, method="gauss-seidel")
    warm = epec.solve(path, method="gauss-seidel", warm_start=cold)
    assert (warm.status, warm.warnings) == ("nash", ())
    assert warm.iterations <= 2 < cold.iterations


def test_a_foreign_warm_start_is_refused(duopoly, mpec):
    for start in (epec.solve(mpec), {"q[north]": 30}):
        with pytest.raises(epec.OptionError, match="warm_start"):
            epec.solve(duopoly, warm_start=start)


def test_scip_options_reach_scip(wavy, capfd):
    assert epec.solve(wavy, scip_options={"limits/totalnodes": "0"}).status == "stationary"
    assert epec.solve(wavy, scip_options={"lp/presolving": "false"}).status == "nash"
    assert wavy.x.value == approx(2 * math.pi - math.acos(-0.1))
    assert tuple(capfd.readouterr()) == ("", "")


def host_state():
    loggers = [logging.getLogger(name) for name in (None, "epec", "pyomo")]
    return (
        signal.getsignal(signal.SIGINT),
        (gc.isenabled(), gc.get_threshold()),
        [(logger.level, list(logger.handlers), logger.propagate) for logger in loggers],
        (pickle.dumps(np.random.get_state()), random.getstate(), np.geterr()),
        (dict(os.environ), Path.cwd(), sys.stdout, sys.getrecursionlimit(), list(warnings.filters)),
    )


@pytest.mark.parametrize("collecting", [True, False])
def test_no_printing_and_no_global_state(duopoly, wavy, capfd, collecting):
    def run(bound):
        epec.solve(duopoly, method="penalty")
        epec.solve(wavy, ipopt_options={"max_iter": bound}, scip_options={"limits/memory": bound})

    run(400)  # a library's first import may add its own warning filters
    (gc.enable if collecting else gc.disable)()
    try:
        before = host_state()
        run(500 + collecting)
        assert host_state() == before
    finally:
        gc.enable()
    assert tuple(capfd.readouterr()) == ("", "")


def test_the_model_changes_in_its_values_alone(duopoly, mpec):
    for subject, model in ((duopoly, duopoly.model), (mpec, mpec)):
        texts = []
        for act in (lambda _: None, epec.solve):
            act(subject)
            for variable in model.component_data_objects(pyo.Var):
                variable.value = 1
            model.pprint(text := io.StringIO())
            texts.append(text.getvalue())
        assert texts[0] == texts[1]


def test_a_solve_runs_off_the_main_thread(duopoly):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(epec.solve, duopoly, method="penalty").result().status == "nash"


def test_results_pickle(duopoly):
    for result in (epec.solve(duopoly), epec.solve(epec.load("two-towns", "thin"))):
        data = pickle.dumps(result)
        assert pickle.loads(data).to_dict() == result.to_dict()
        assert b"pyomo" not in data


def test_solves_leave_no_objects_behind(duopoly, wavy):
    def objects_after(rounds):
        for _ in range(rounds):
            epec.solve(duopoly, method="penalty")
            epec.solve(wavy, starts=1)
        gc.collect()
        return len(gc.get_objects())

    settled = objects_after(2)
    assert objects_after(6) - settled < 6
