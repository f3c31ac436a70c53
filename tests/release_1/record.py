"""Write the folder `recorded` from release 1, which is unpacked from the clone's history.

A library reads the pickles of its older versions, but not those of newer ones. So record with the oldest
dependencies that the project allows:

    EPEC_FLOORS_VENV=build/floors .ci/floors tests/formats
    build/floors/bin/python tests/release_1/record.py
"""

import json
import os
import pickle
import re
import runpy
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

TESTS = Path(__file__).resolve().parents[1]
# A pickled instance holds the paths of its files. They are moved here, as if it came from another machine.
ELSEWHERE = Path("/elsewhere/epec")


def write_json(path, entries):
    """Write an object with one line for each entry."""
    lines = [f"{json.dumps(key)}: {json.dumps(item, separators=(',', ':'))}" for key, item in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record_manual(release, recorded):
    """Keep each page's Python snippets, and the files of the example plugin."""
    (recorded / "snippets").mkdir()
    for page in [release / "README.md", *(release / "docs").glob("*.md")]:
        if snippets := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
            (recorded / "snippets" / f"{page.stem}.txt").write_text("\n".join(snippets), encoding="utf-8")
    page = (release / "docs" / "architecture.md").read_text("utf-8")
    files = re.findall(r"^`(\S+\.\w+)` [^\n]*\n\n```\w+\n(.*?)^```", page, re.S | re.M)
    write_json(recorded / "plugin.json", dict(files))


def record_digests(recorded):
    from epec.digest import digest

    import epec
    from release_1.commands import call

    digests = {}
    for entry in json.loads(call("list", "--json")[1])["instances"]:
        instances = {name: epec.load(entry["name"], name or None) for name in ["", *entry["scenarios"]]}
        digests[entry["name"]] = {name: digest(instance) for name, instance in instances.items()}
    write_json(recorded / "digests.json", digests)


def record_commands(recorded, scratch):
    from release_1 import INPUTS, commands
    from release_1.outlines import names, numbers

    folder = shutil.copytree(INPUTS, scratch / "storing")
    for name, line in commands.STORED.items():
        commands.run(f"{line} --out stored/{name}", folder)
    shutil.copytree(folder / "stored", recorded / "stored", ignore=shutil.ignore_patterns("*.png", ".*"))

    runs = {
        name: commands.run(line, commands.prepare(scratch / name)) for name, line in commands.COMMANDS.items()
    }
    runs |= commands.run_plugins(commands.prepare(scratch / "plugins"))
    write_json(recorded / "names.json", {name: names(run) for name, run in runs.items()})
    write_json(recorded / "numbers.json", {name: numbers(runs[name]["json"]) for name in commands.ONE_ANSWER})


def record_pickles(release, recorded):
    import epec
    from release_1 import INPUTS
    from release_1.commands import MARKETS
    from release_1.inputs.game import build

    class Pickler(pickle.Pickler):
        """Pickles as usual, but for the place of the release."""

        def reducer_override(self, item):
            if isinstance(item, Path) and item.is_relative_to(release):
                return (ELSEWHERE / item.relative_to(release)).__reduce__()
            return NotImplemented

    thin = epec.load("two-towns", "thin")
    with chdir(INPUTS):
        objects = {
            **{family: epec.solve(epec.load(*market)) for family, market in MARKETS.items()},
            "matpower": epec.solve("triangle.m"),
            "game": epec.solve(build()),
            "cycle": epec.solve(thin, method="gauss-seidel"),
            "mixture": epec.solve(thin, method="mixed"),
            "comparison": epec.compare("hedged.toml"),
            "equilibria": epec.equilibria(epec.load("hu-ralph-2bus", "congested"), best="welfare", starts=4),
            "instance": thin,
        }
    (recorded / "pickles").mkdir()
    for name, item in objects.items():
        with (recorded / "pickles" / f"{name}.pickle").open("wb") as file:
            Pickler(file).dump(item)
    results = {name: item for name, item in objects.items() if name != "instance"}
    write_json(recorded / "pickled.json", {name: item.to_dict() for name, item in results.items()})
    write_json(recorded / "figures.json", {name: list(epec.figures(item)) for name, item in results.items()})


def record(release):
    """Run in a process that imports release 1."""
    import epec
    from release_1 import RECORDED, interface

    assert Path(epec.__file__).is_relative_to(release)
    shutil.rmtree(RECORDED, ignore_errors=True)
    RECORDED.mkdir()
    record_manual(release, RECORDED)
    record_digests(RECORDED)
    write_json(RECORDED / "interface.json", interface.describe())
    with TemporaryDirectory() as scratch:
        record_commands(RECORDED, Path(scratch))
    record_pickles(release, RECORDED)

    local = [os.fsencode(path) for path in (release, TESTS.parent, sys.prefix, gettempdir() + os.sep)]
    for file in filter(Path.is_file, RECORDED.rglob("*")):
        assert not any(path in file.read_bytes() for path in local), f"{file} holds a path of this machine."


def main():
    with runpy.run_path(str(TESTS.parent / "benchmarks" / "release.py"))["unpacked"]() as release:
        paths = os.pathsep.join(map(str, (release, release / "models", TESTS)))
        environment = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run([sys.executable, "-P", __file__, release], env=environment, check=True)


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve()) if sys.argv[1:] else main()
