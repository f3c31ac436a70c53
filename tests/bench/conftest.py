import json

import pytest

from epec.runtime.processes import Finished


@pytest.fixture
def bench(cli, write, monkeypatch):
    """Run a suite's text with its cases in this process, which spares each an interpreter."""

    def here(tasks, *_, **__):
        return ((place, Finished(task(), None, 100.0, 1.0)) for place, task in enumerate(tasks))

    monkeypatch.setattr("epec.bench.runner.run_tasks", here)
    return lambda text, *arguments: cli("bench", write("suite.toml", text), *arguments)


@pytest.fixture
def rows(bench):
    return lambda text, *arguments: json.loads(bench(text, "--json", *arguments).out)["rows"]
