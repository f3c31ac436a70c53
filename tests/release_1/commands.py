"""The command lines that are run on release 1 and on this checkout, and what is noted of each run."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys
import tomllib
from contextlib import chdir, redirect_stdout
from pathlib import Path

from epec.cli import main
from release_1 import HERE, INPUTS, RECORDED

SHORT_LEARNING = {"epochs": 200, "days": 50, "draws": 5, "quantity_levels": 2, "price_levels": 2}
# A cheap instance of each family, with its scenario and overrides.
MARKETS = {
    "cournot": ("two-towns", None, {}),
    "bidding": ("hu-ralph-2bus", None, {}),
    "traders": ("chitkara-a", "well-posed", {}),
    "ftr-auction": ("gupte-auction", "outages", {}),
    "repeated": ("minoia-2", "lmp-50", {"market.bid_step": 0.5}),
    "private-costs": ("silva-3bus", "g1-contract", {"market.periods": 2, "market.bid_step": 6}),
    "learning": ("gupte-5bus", None, {f"learning.{key}": value for key, value in SHORT_LEARNING.items()}),
}
DESIGNS = {
    "cournot": "integrated,separated,competitive",
    "bidding": "nodal,pay-as-bid,competitive",
    "traders": "open,traders-only",
    "repeated": "nodal,active",
    "private-costs": "pay-as-bid,nodal,congestion-contracts,incentive-compatible",
    "learning": "competitive,strategic",
}


def _arguments(source, scenario, overrides):
    settings = [f"--set {key}={value}" for key, value in overrides.items()]
    return " ".join([source, *([f"--scenario {scenario}"] if scenario else []), *settings])


MARKET = {family: _arguments(*market) for family, market in MARKETS.items()}
THIN = "two-towns --scenario thin"
FACTORS = (
    "--set lines.tie.limit=none --factor demands.north.intercept=10,12 --factor generators.north.cost=0,1"
)

# Release 1 wrote the folder stored/NAME with each of these.
STORED = {
    **{family: f"solve {market}" for family, market in MARKET.items()},
    **{f"sweep-{family}": f"sweep {market} --seed 1 --grid name=kept" for family, market in MARKET.items()},
    "separated": "solve ehrenmann-1 --set market.design=separated",
    "mixed": f"solve {THIN} --method mixed",
    "game": "solve game.py:build",
    "compare": "compare hedged.toml --design integrated,competitive",
}

# These have one answer, so their numbers are compared too. Each is a strictly convex clearing, a lone firm's
# best choice, a game with a closed form, a given point, or play on a grid under stated rules for ties.
ONE_ANSWER = {
    "solve cournot": f"solve {MARKET['cournot']} --out out",
    "solve ftr-auction": f"solve {MARKET['ftr-auction']} --out out",
    "solve repeated": f"solve {MARKET['repeated']} --out out",
    "solve private-costs": f"solve {MARKET['private-costs']} --out out",
    "solve matpower": "solve triangle.m --out out",
    "solve game": "solve game.py:build --out out",
    "solve pjm-5": "solve pjm-5 --set market.design=competitive",
    "solve competitive bids": "solve hu-ralph-3bus --scenario congested --set market.design=competitive",
    "compare hedged": "compare hedged.toml --design integrated,competitive",
    "compare ehrenmann": "compare ehrenmann-1 --design integrated,competitive",
    "compare repeated": f"compare {MARKET['repeated']} --out out",
    "compare private-costs": f"compare {MARKET['private-costs']} --out out",
    "check refuted": f"check {THIN} --point point.json --out out",
    "check stored game": "check game.py:build --point stored/game",
    "check stored column": "check hedged.toml --point stored/compare/1-integrated.json",
    "check stored table": f"check {MARKET['cournot']} --point stored/cournot/generators.csv",
    **{
        f"check stored {family}": f"check {MARKET[family]} --point stored/{family} --out stored/{family}"
        for family in ("cournot", "bidding", "repeated")
    },
}

# Another answer may be as valid as that of release 1, so only verdicts, names and files are compared.
ANY_ANSWER = {
    **{f"solve {name}": f"solve {MARKET[name]} --out out" for name in ("bidding", "traders", "learning")},
    **{
        f"compare {family}": f"compare {MARKET[family]} --out out"
        for family in ("cournot", "bidding", "traders", "learning")
    },
    **{
        f"sweep {family}": f"sweep {MARKET[family]} --grid market.design={designs} --out out"
        for family, designs in DESIGNS.items()
    },
    "sweep ftr-auction": "sweep gupte-auction --scenario all --out out",
    "sweep factors": f"sweep two-towns {FACTORS} --terms A,B --column welfare --jobs 1 --out out",
    "compare ftr-auction": "compare gupte-auction --scenario all --out out",
    "solve flowgates": "solve benelux --set market.design=competitive --out out",
    "solve sampled beliefs": "solve silva-2bus --set market.expectation=sobol --set market.draws=32",
    "cycle": f"solve {THIN} --method gauss-seidel --out out --report out/report.html",
    "mixed": f"solve {THIN} --method mixed --out out",
    "all": "solve hu-ralph-2bus --scenario congested --all --starts 4 --worst welfare --out out",
    "all of none": f"solve {THIN} --all --starts 2 --out out",
    "check stored traders": f"check {MARKET['traders']} --point stored/traders --out stored/traders",
    "check stored separated": "check ehrenmann-1 --set market.design=separated --point stored/separated",
    "check stored mixed": f"check {THIN} --point stored/mixed",
    "overwrite stored": "solve hedged.toml --out stored/compare",
    "list": "list",
    "bench": "bench suite.toml --case two* --jobs 1 --out out",
    "stationary": "solve two-towns --local",
    "stationary is refused": "solve two-towns --local --require-proof",
    "infeasible": "solve triangle.m --set generators.*.capacity=1",
    "bad input": "solve two-towns --set lines.tie.limt=1",
    "interrupted": "solve game.py:interrupted",
    "solver flags": (
        "solve two-towns --full --time-limit 100 --tolerance 1e-4 --seed 1 --ipopt casadi --method jacobi "
        "--ipopt-option mu_strategy=adaptive --scip-option limits/memory=2000 --responses local "
        "--damping 0.3 --max-iterations 50 --starts 2 --price-consistent"
    ),
}
COMMANDS = ONE_ANSWER | ANY_ANSWER

# These run in order, in a process in which the example of release 1's manual and chase.py are installed.
PLUGIN_COMMANDS = {
    "example solve": "solve duopoly.toml --out results --report results/report.html",
    "example check": "check duopoly.toml --point results",
    "example all": "solve duopoly.toml --all --starts 2",
    "example sweep": "sweep duopoly.toml --grid firms.a.cost=0:3:1 --out sweep",
    "chase cycle": "solve chase.toml --method gauss-seidel --out cycle --report cycle/report.html",
    "chase check": "check chase.toml --point cycle",
    "chase mixed": "solve chase.toml --method mixed --out mixed --report mixed/report.html",
    "chase all": "solve chase.toml --scenario apart --all --starts 6 --best lead --report all.html",
    "chase compare": "compare chase.toml --scenario apart",
}


def prepare(folder):
    """Fill a folder with the input files, and with what release 1 stored."""
    shutil.copytree(INPUTS, folder, dirs_exist_ok=True)
    shutil.copytree(RECORDED / "stored", folder / "stored")
    return folder


def call(*words):
    """The exit status and the standard output of a command, run in this process."""
    with redirect_stdout(io.StringIO()) as printed:
        try:
            main(list(words))
        except SystemExit as stop:
            return stop.code, printed.getvalue()


def run(line, folder):
    """A command's exit status, its JSON, and the files under `--out`, with the headings of the CSV files."""
    words = line.split()
    with chdir(folder):
        status, printed = call(*words, "--json")
    written = sorted((folder / words[words.index("--out") + 1]).iterdir()) if "--out" in words else []
    files = {path.name: headings(path) if path.suffix == ".csv" else None for path in written}
    return {"exit": status, "json": json.loads(printed or "null"), "files": files}


def headings(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return next(csv.reader(file), [])


def run_plugins(folder):
    """Lay the two plugins out as an installed package, and run their commands."""
    files = json.loads((RECORDED / "plugin.json").read_text("utf-8"))
    models = tomllib.loads(files["pyproject.toml"])["project"]["entry-points"]["epec.models"]
    entries = [
        f"{name} = {target}" for name, target in (models | {"chase": "release_1.chase:family"}).items()
    ]
    files["oligopoly-1.dist-info/METADATA"] = "Name: oligopoly\nVersion: 1\n"
    files["oligopoly-1.dist-info/entry_points.txt"] = "\n".join(["[epec.models]", *entries])
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    paths = filter(None, [str(folder), str(HERE.parent), os.environ.get("PYTHONPATH")])
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    command = [sys.executable, "-m", "release_1.commands"]
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


if __name__ == "__main__":
    json.dump({name: run(line, Path.cwd()) for name, line in PLUGIN_COMMANDS.items()}, sys.stdout)
