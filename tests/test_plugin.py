"""The example of docs/development/architecture.md, laid out as an installed package."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[1] / "docs" / "development" / "architecture.md"


@pytest.fixture
def run(tmp_path):
    files = dict(
        re.findall(r"^`(\S+\.\w+)` [^\n]*\n\n```\w+\n(.*?)^```", PAGE.read_text("utf-8"), re.S | re.M)
    )
    ((name, target),) = tomllib.loads(files["pyproject.toml"])["project"]["entry-points"][
        "epec.models"
    ].items()
    files["oligopoly-1.dist-info/METADATA"] = "Name: oligopoly\nVersion: 1\n"
    files["oligopoly-1.dist-info/entry_points.txt"] = f"[epec.models]\n{name} = {target}\n"
    for path, text in files.items():
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_text(text, encoding="utf-8")

    def command(line):
        found, environment = [sys.executable, "-m", "epec"], os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.run(
            found + line.split(), cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    return command


def test_the_example_solves_and_checks(run):
    solved = run("solve duopoly.toml --out results")
    assert solved.returncode == 0 and re.search(r"output\[a\] +a +3\b", solved.stdout)
    found = json.loads(run("check duopoly.toml --point results --json").stdout)
    assert (found["status"], found["summary"]["price"]) == ("nash", pytest.approx(4, abs=1e-3))


def test_a_broken_model_is_named(run, tmp_path):
    (tmp_path / "oligopoly" / "__init__.py").write_text("import absent_module")
    failed = run("list")
    assert (
        failed.returncode == 2 and "package oligopoly" in failed.stderr and "absent_module" in failed.stderr
    )
