"""A problem of the outside MPEC set as CasADi expressions, which is how every peer receives it."""

from dataclasses import dataclass

import casadi as ca
import numpy as np


@dataclass(frozen=True)
class Form:
    """Minimise the objective, with x and the rows within their bounds, and 0 ≤ left ⊥ right ≥ 0.

    No peer takes integer variables, so these are relaxed.
    """

    name: str
    x: ca.SX
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    objective: ca.SX
    rows: ca.SX
    row_lower: np.ndarray
    row_upper: np.ndarray
    left: ca.SX
    right: ca.SX


def casadi_form(data: dict) -> Form:
    x = ca.SX.sym("x", len(data["variables"]))
    names = {"__builtins__": {}, "x": ca.vertsplit(x), "d": []}
    names |= {"exp": ca.exp, "log": ca.log, "sqrt": ca.sqrt, "abs": ca.fabs}

    def column(texts: list[str]) -> ca.SX:
        return ca.vertcat(ca.SX(0, 1), *(eval(text, names) for text in texts))

    def numbers(part: str, key: str, missing: float) -> np.ndarray:
        return np.array([missing if row[key] is None else row[key] for row in data[part]], dtype=float)

    for text in data["defs"]:
        names["d"].append(eval(text, names))
    return Form(
        data["name"],
        x,
        numbers("variables", "start", 0.0),
        numbers("variables", "lb", -np.inf),
        numbers("variables", "ub", np.inf),
        (1 if data["sense"] == "min" else -1) * column([data["objective"]]),
        column([row["expr"] for row in data["constraints"]]),
        numbers("constraints", "lb", -np.inf),
        numbers("constraints", "ub", np.inf),
        *(column([pair[side] for pair in data["complements"]]) for side in (0, 1)),
    )
