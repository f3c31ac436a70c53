"""Read the outside MPEC and bilevel sets, whose folder EPEC_CASES names, into Pyomo."""

import csv
import json
import os
from pathlib import Path

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import as_numeric
from pyomo.mpec import ComplementarityList, complements

import epec

CASES = Path(os.environ.get("EPEC_CASES", Path(__file__).resolve().parents[2] / "shared" / "cases"))


def read_set(name: str) -> list[dict]:
    return [json.loads(path.read_text()) for path in sorted((CASES / name).glob("*.json"))]


def evaluate(text: str, **names: object) -> object:
    """The sets hold their expressions as Python arithmetic."""
    return eval(
        text, {"__builtins__": {}, "exp": pyo.exp, "log": pyo.log, "sqrt": pyo.sqrt, "abs": abs} | names
    )


def mpec_model(data: dict) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(data["variables"])))
    for x, given in zip(model.x.values(), data["variables"], strict=True):
        x.domain = pyo.Integers if given["integer"] else pyo.Reals
        x.bounds = given["lb"], given["ub"]
        x.set_value(given["start"], skip_validation=True)
    names = {"x": model.x, "d": []}
    for text in data["defs"]:
        names["d"].append(evaluate(text, **names))
    sense = pyo.minimize if data["sense"] == "min" else pyo.maximize
    model.objective = pyo.Objective(expr=evaluate(data["objective"], **names), sense=sense)
    model.rows = pyo.ConstraintList()
    for row in data["constraints"]:
        model.rows.add((row["lb"], evaluate(row["expr"], **names), row["ub"]))
    model.zero = pyo.Param(mutable=True, initialize=0)  # so that a constant side stays an inequality
    model.pairs = ComplementarityList()
    for pair in data["complements"]:
        model.pairs.add(complements(*(as_numeric(evaluate(text, **names)) >= model.zero for text in pair)))
    return model


def bilevel_game(data: dict) -> epec.Game:
    model = pyo.ConcreteModel()
    for name in "xy":
        bounds = [(given["lb"], given["ub"]) for given in data[name]]
        model.add_component(name, pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds))))
    names = {"x": model.x, "y": model.y}
    for name, inequalities, equations in (("upper", "G", "H"), ("lower", "g", "h")):
        model.add_component(name, rows := pyo.ConstraintList())
        for key, lower in ((inequalities, None), (equations, 0)):
            for text in data[key]:
                rows.add((lower, evaluate(text, **names), 0))
    game = epec.Game(model)
    game.add_leader("leader", model.x, model.upper, minimize=evaluate(data["F"], **names))
    game.add_follower("follower", model.y, model.lower, minimize=evaluate(data["f"], **names))
    return game


# The suites call these with a file of a set. A reference is what that case should give.
_MATCH = {"relative": 1e-3, "absolute": 1e-4}
_WITHOUT_MULTIPLIERS = ("d_1992_01", "dd_2012_01")  # their KKT forms are other problems


def mpec_from(path: Path) -> pyo.ConcreteModel:
    return mpec_model(json.loads(path.read_text()))


def bilevel_from(path: Path) -> epec.Game:
    return bilevel_game(json.loads(path.read_text()))


def mpec_reference(path: Path) -> dict:
    data = json.loads(path.read_text())
    return {"at_most" if data["sense"] == "min" else "at_least": {"objective": data["best_known"]}} | _MATCH


def bilevel_reference(path: Path) -> dict:
    """The optima are global, so a better value is as wrong as a worse one."""
    best = json.loads(path.read_text())["best_F"]
    if best is None:
        return {"status": "infeasible"}
    unproved = ["stationary", "unknown"] if path.stem in _WITHOUT_MULTIPLIERS else []
    return {"values": {"objective": best}, "unless": unproved} | _MATCH


def _market(path: Path) -> dict:
    return json.loads(path.with_name("reference.json").read_text())[path.stem]


def market_reference(path: Path) -> dict:
    """Any equilibrium will do, or else a point as close as the known one, whose gain has three digits."""
    known = _market(path)
    if known["equilibrium_known"]:
        return {"status": "nash"}
    return {"at_most": {"gain": known["least_relative_gain"]}, "relative": 5e-3, "unless": "nash"}


def mixed_reference(path: Path) -> dict | None:
    return None if _market(path)["equilibrium_known"] else {"status": ["mixed_nash", "nash"]}


def matpower_reference(path: Path) -> dict | None:
    """Costs have three decimals, and prices four. A case without costs has no row."""
    with path.with_name("reference.csv").open(newline="") as file:
        row = next((row for row in csv.DictReader(file) if row["file"] == path.name), None)
    return row and {
        "status": "optimal",
        "values": {"summary.cost": row["cost"]},
        "at_least": {"tables.buses.*.price": row["lowest_price"]},
        "at_most": {"tables.buses.*.price": row["highest_price"]},
        "relative": 1e-6,
        "absolute": 1e-3,
    }
