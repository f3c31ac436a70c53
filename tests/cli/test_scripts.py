"""`epec solve game.py`, and the flags that pass options on."""

import json
import subprocess
import sys
from textwrap import indent

import pytest
from pytest import approx

from epec.driver import subject as solver

IMPORTS = "import pyomo.environ as pyo\nimport epec\n"
# Cournot with price 100 - d and cost 10: each makes 30.
GAME = """m = pyo.ConcreteModel()
m.q = pyo.Var(["north", "south"], bounds=(0, 100), initialize=20)
m.d = pyo.Var(bounds=(0, None))
m.balance = pyo.Constraint(expr=m.d == m.q["north"] + m.q["south"])
g = epec.Game(m)
iso = g.add_follower("iso", [m.d], [m.balance], maximize=100 * m.d - m.d**2 / 2)
for firm in m.q:
    g.add_leader(firm, [m.q[firm]], maximize=(iso.dual(m.balance) - 10) * m.q[firm])
"""
MODEL = """n = pyo.ConcreteModel()
n.x = pyo.Var(bounds=(0, 100))
n.cost = pyo.Objective(expr=(n.x - 30) ** 2)
"""


def function(name):
    return f"def {name}():\n{indent(GAME, '    ')}    return g\n"


@pytest.mark.parametrize(
    "body",
    [
        GAME + "if __name__ == '__main__':\n    raise SystemExit(9)\n",
        GAME + "game, other = g, epec.Game(m)\n",
        GAME + "alias = g\n",
        MODEL,
        function("game"),
        function("duopoly") + "def helper(x): ...\n",
        function("build") + "def main(): ...\n",
    ],
)
def test_the_game_is_found(cli, write, body):
    status, out, _ = cli("solve", write("game.py", IMPORTS + body), "--json")
    values = [x for leader in json.loads(out)["leaders"].values() for x in leader["strategy"].values()]
    assert (status, values[0], values[-1]) == (0, approx(30), approx(30))


def test_the_report_shows_strategies_and_followers(cli, write):
    out = cli("solve", f"{write('my.py', IMPORTS + function('a') + function('b'))}:b").out
    rows = [line.split() for line in out.splitlines()]
    assert ["q[north]", "north", "30"] in rows
    assert ["d", "iso", "60"] in rows
    assert "my: status nash" in out


def test_check_takes_the_files_values_or_a_point(cli, write):
    path = write("game.py", IMPORTS + GAME)
    status, out, _ = cli("check", path, "--json")
    assert (status, json.loads(out)["leaders"]["north"]["gain"]) == (1, approx(35**2 - 50 * 20))
    for name, text in {
        "result.json": cli("solve", path, "--json").out,
        "point.json": '{"q[north]": 30, "q[south]": 30}',
        "point.csv": "name,value\nq[north],30\nq[south],30\n",
    }.items():
        assert cli("check", path, "--point", write(name, text)).status == 0
    status, _, err = cli("check", path, "--point", write("half.json", '{"q[north]": 30}'))
    assert (status, "q[south]" in err) == (2, True)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("x = 1\n1 / 0\n", "game.py, line 4: ZeroDivisionError"),
        ("def build():\n    return epec.Game(3)\n", "game.py, line 4: ModelError"),
        ("x = (\n", "game.py, line 3: SyntaxError"),
        ("raise SystemExit(0)\n", "game.py, line 3: SystemExit"),
        ("\0", "null bytes"),
        ("", "defines no game"),
        ("game = 3\n", "game is int"),
        ("def build(): ...\n", "returns is NoneType"),
        ("def game(size): ...\n", "needs arguments"),
        ("m = pyo.ConcreteModel()\n", "objective"),
        ("game = pyo.AbstractModel()\n", "create_instance"),
        (GAME + "h = epec.Game(m)\n", "any of g, h"),
    ],
)
def test_a_faulty_file_is_bad_input(cli, write, body, message):
    status, out, err = cli("solve", write("game.py", IMPORTS + body), "--json")
    assert (status, out) == (2, "")
    assert message in err


def test_prints_stay_out_of_json_and_neighbours_import(write):
    write("neighbour.py", "print('one')")
    path = write("game.py", f"{IMPORTS}import neighbour, os\nos.write(1, b'two')\n{GAME}")
    run = subprocess.run(
        [sys.executable, "-m", "epec", "solve", path, "--json"], capture_output=True, text=True
    )
    assert (json.loads(run.stdout)["status"], run.stderr.split()) == ("nash", ["one", "two"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve absent.py", "cannot be read"),
        ("solve game.py --set a=1", "apply to instances"),
        ("compare game.py", "Use solve"),
        ("check two-towns", "--point"),
        ("solve two-towns --ipopt-option tol", "KEY=VALUE"),
        ("solve two-towns --ipopt-option tol=-1", "tol"),
        ("compare two-towns --scip-option limits/gapp=1", "limits/gap?"),
        ("solve two-towns --ipopt absent", "no such executable"),
    ],
)
def test_bad_arguments(cli, arguments, message):
    status, out, err = cli(*arguments.split())
    assert (status, out, message in err) == (2, "", True)


def test_solver_flags_are_read(cli, monkeypatch):
    seen, real = [], solver.solve_game
    monkeypatch.setattr(
        solver,
        "solve_game",
        lambda game, budget, start: seen.append(budget.options) or real(game, budget, start),
    )
    flags = "--price-consistent --ipopt casadi --ipopt-option tol=1e-10 --scip-option lp/presolving=false"
    assert cli("solve", "two-towns", *flags.split()).status == 0
    assert (seen[0].price_consistent, seen[0].ipopt_options, seen[0].scip_options) == (
        True,
        {"tol": 1e-10},
        {"lp/presolving": False},
    )
