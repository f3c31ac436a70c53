"""The functions that suite-1.toml names."""

import pyomo.environ as pyo


def build(path, floor):
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=(model.x - float(path.read_text())) ** 2 + floor)
    return model


def reference(path):
    return {"status": "nash", "values": {"objective": 1, "leaders.cost.strategy.x": path.read_text()}}
