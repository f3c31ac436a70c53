"""The command in a real process: full disks, closed pipes, Ctrl-C and a cluttered working folder."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

FULL = Path("/dev/full")
needs_full = pytest.mark.skipif(not FULL.exists(), reason="this system has no /dev/full")
GAME = """import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(0, 5))
m.cost = pyo.Objective(expr=(m.x - 2) ** 2)
"""
# Ctrl-C arrives as the named module loads. A compiled one would report that as an error of its own.
INTERRUPTING = """import signal, sys
class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as caught:
                error = caught
            raise {raised}
sys.meta_path.insert(0, Finder())
from epec.cli import main
main(["solve", "two-towns"])
"""


def epec(*arguments, environment=None, **keywords):
    command = [sys.executable, "-m", "epec", *map(str, arguments)]
    keywords = {"stderr": subprocess.PIPE, "env": os.environ | (environment or {})} | keywords
    return subprocess.run(command, text=True, timeout=300, **keywords)


def complaint(reason):
    return f"Error: Standard output could not be written: {reason}. What it holds is incomplete.\n"


@needs_full
@pytest.mark.parametrize(
    ("command", "environment"),
    [
        ("--help", {}),
        ("list", {"PYTHONUNBUFFERED": "1"}),
        ("list --json", {"PYTHONIOENCODING": "ascii"}),
    ],
)
def test_a_full_disk_is_one_line(command, environment):
    with FULL.open("w") as full:
        run = epec(*command.split(), stdout=full, environment=environment)
    assert (run.returncode, run.stderr) == (2, complaint("No space left on device"))


def test_a_closed_pipe_is_one_line_and_no_verdict():
    reader, writer = os.pipe()
    os.close(reader)
    run = epec("list", stdout=writer)
    os.close(writer)
    assert (run.returncode, run.stderr) == (2, complaint("Broken pipe"))


@needs_full
def test_files_are_written_though_neither_stream_can_be(tmp_path):
    with FULL.open("w") as full:
        files = "--out", tmp_path, "--report", tmp_path / "page.html"
        assert epec("solve", "two-towns", "--json", *files, stdout=full, stderr=full).returncode == 2
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "nash"
    assert "Nash equilibrium, proved" in (tmp_path / "page.html").read_text()


def test_a_script_is_solved_with_standard_output_closed(write, tmp_path):
    run = epec("solve", write("game.py", GAME), "--out", tmp_path / "out", preexec_fn=lambda: os.close(1))
    assert (run.returncode, run.stderr) == (0, f"Wrote {tmp_path / 'out'}\n")


@pytest.mark.parametrize(
    ("module", "raised"),
    [("typer", "error"), ("pydantic", "RuntimeError from error"), ("numpy", "ImportError")],
)
def test_an_interrupt_during_imports_is_one_line(module, raised):
    code = INTERRUPTING.format(module=module, raised=raised)
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (130, "", "Interrupted.\n")


def test_a_broken_installation_is_not_taken_for_an_interrupt():
    code = "import sys; sys.modules['typer'] = None; from epec.cli import main; main(['list'])"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 1 and "ModuleNotFoundError" in run.stderr


def test_files_in_the_working_folder_hide_no_module(write, tmp_path):
    for name in ("random", "json", "typing", "typer"):
        write(f"{name}.py", "raise SystemExit(9)")
    run = epec("list", cwd=tmp_path, stdout=subprocess.PIPE)
    assert run.returncode == 0 and "two-towns" in run.stdout
