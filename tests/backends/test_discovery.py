"""Finding a route, and what is said where there is none."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import epec
from epec.backends.ipopt.discovery import find_executable, idaes_folder

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the stand-in programs are shell scripts")


def program(folder, body="exit 0"):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "ipopt"
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def bare(tmp_path, monkeypatch):
    """A machine without any Ipopt executable."""
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path / "path"))
    monkeypatch.delenv("IDAES_DATA", raising=False)
    return tmp_path


@pytest.mark.parametrize("moved", [False, True])
def test_the_folder_is_that_of_the_real_idaes(needs_idaes, bare, monkeypatch, moved):
    if moved:
        (bare / "data").mkdir()
        monkeypatch.setenv("IDAES_DATA", str(bare / "data"))
    code = "import idaes; print(idaes.bin_directory)"
    real = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    placed = program(Path(real.stdout.strip()))
    assert placed.is_relative_to(bare)
    assert find_executable("executable") == placed


def test_idaes_comes_before_path(bare):
    on_path = program(bare / "path")
    assert find_executable("executable") == on_path
    of_idaes = program(idaes_folder())
    assert find_executable("executable") == of_idaes


def test_a_discovered_executable_solves(pounce, bare):
    program(idaes_folder(), f'echo "$LD_LIBRARY_PATH" >> "{bare}/calls"; exec "{pounce}" "$@"')
    assert epec.solve("two-towns", method="penalty", ipopt="executable").status == "nash"
    calls = (bare / "calls").read_text().splitlines()
    assert len(calls) > 1  # the first is the trial
    assert calls[-1].startswith(str(idaes_folder()))


@pytest.mark.parametrize(
    ("route", "advice"),
    [("executable", "idaes get-extensions"), ("cyipopt", "pip install cyipopt"), ("casady", "Use casadi")],
)
def test_a_missing_route_says_how_to_install_it(bare, monkeypatch, route, advice):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    monkeypatch.delitem(sys.modules, "epec.backends.ipopt.by_cyipopt", raising=False)
    with pytest.raises(epec.OptionError, match=advice):
        epec.solve("two-towns", ipopt=route, callback=pytest.fail)  # which would need no Ipopt


def test_a_broken_executable_is_refused_with_its_words(tmp_path):
    with pytest.raises(epec.OptionError, match="libgfortran is missing"):
        epec.solve("two-towns", ipopt=program(tmp_path, "echo libgfortran is missing >&2; exit 127"))


def test_a_later_crash_is_reported(pounce, tmp_path):
    once = (
        f'[ -e "{tmp_path}/ran" ] && echo out of memory && exit 1; : > "{tmp_path}/ran"; exec "{pounce}" "$@"'
    )
    result = epec.solve("two-towns", method="penalty", ipopt=program(tmp_path, once))
    assert "out of memory" in " ".join([*result.warnings, result.reason or ""])


def test_a_hanging_executable_is_ended_at_the_time_limit(tmp_path):
    path = program(tmp_path, f'echo $$ > "{tmp_path}/pid"; exec sleep 600')
    assert epec.solve("two-towns", method="penalty", ipopt=path, time_limit=0.5).stopped == "time_limit"
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)
