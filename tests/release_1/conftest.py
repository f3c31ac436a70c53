import json

import pytest

from release_1 import RECORDED
from release_1.commands import prepare


@pytest.fixture(scope="session")
def recorded():
    """The content of each recorded JSON file, by its name."""
    return {path.stem: json.loads(path.read_text("utf-8")) for path in RECORDED.glob("*.json")}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with the input files, and with what release 1 stored."""
    monkeypatch.chdir(tmp_path)
    return prepare(tmp_path)
