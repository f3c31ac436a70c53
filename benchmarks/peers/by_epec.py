"""epec's local solve, in the form that the peers have."""

import pyomo.environ as pyo
from outside_sets import mpec_model

import epec

build = mpec_model


def solve(model: pyo.ConcreteModel, seconds: float) -> tuple[list[float] | None, str]:
    result = epec.solve(model, local=True, starts=1, time_limit=seconds)
    # A variable that nothing uses keeps its start, which may be None.
    return [x.value or 0.0 for x in model.x.values()] if result.has_point else None, str(result.status)
