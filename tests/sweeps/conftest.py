import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import epec
from sweeps import hazards


@pytest.fixture
def hazard():
    return replace(epec.load("two-towns"), family=hazards.family())


@pytest.fixture
def no_plot(monkeypatch):
    """Drawing takes longer than all else in these tests."""
    monkeypatch.setattr("epec.sweeps.plot.draw", lambda *_: None)
    monkeypatch.setattr("epec.sweeps.plot.png", lambda _: b"")


@pytest.fixture
def no_solve(monkeypatch):
    monkeypatch.setattr("epec.runtime.processes._Child", lambda: pytest.fail("a case was solved"))


@pytest.fixture
def start():
    """Run a Python module in a process, which ends with the test."""
    started = []

    def run(module, *arguments, environment=None, **keywords):
        folders = filter(None, (str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")))
        paths = {"PYTHONPATH": os.pathsep.join(folders)}
        command = [sys.executable, "-m", module, *map(str, arguments)]
        started.append(subprocess.Popen(command, env=os.environ | paths | (environment or {}), **keywords))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.wait()
