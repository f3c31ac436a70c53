"""A plain Scholtes homotopy on CasADi and Ipopt for the outside MPEC set. It shares no code with epec."""

import time

import casadi as ca
import numpy as np

RELAXATIONS = tuple(10.0**-k for k in range(0, 13, 2))
FEASIBLE = 1e-6


def solve(data: dict, seconds: float) -> float | None:
    """The objective at a feasible end point, or None. Integer variables are relaxed."""
    deadline = time.perf_counter() + seconds
    x = ca.SX.sym("x", len(data["variables"]))
    names = {"__builtins__": {}, "x": ca.vertsplit(x), "d": [], "exp": ca.exp, "log": ca.log, "abs": ca.fabs}

    def column(texts: list[str]) -> ca.SX:
        return ca.vertcat(ca.SX(0, 1), *(eval(text, names) for text in texts))

    def bounds(rows: list[dict], key: str, missing: float) -> np.ndarray:
        return np.array([missing if row[key] is None else row[key] for row in rows], dtype=float)

    for text in data["defs"]:
        names["d"].append(eval(text, names))
    sign, count = (1 if data["sense"] == "min" else -1), len(data["complements"])
    left, right = (column([pair[side] for pair in data["complements"]]) for side in (0, 1))
    rows = ca.vertcat(column([row["expr"] for row in data["constraints"]]), left, right, left * right)
    options = {"print_time": False, "show_eval_warnings": False}
    options["ipopt"] = {
        "print_level": 0,
        "sb": "yes",
        "max_wall_time": float(seconds),
        "bound_relax_factor": 0,
    }
    solver = ca.nlpsol("peer", "ipopt", {"x": x, "f": sign * column([data["objective"]]), "g": rows}, options)
    lower = np.r_[bounds(data["constraints"], "lb", -np.inf), np.zeros(2 * count), np.full(count, -np.inf)]
    upper = np.r_[bounds(data["constraints"], "ub", np.inf), np.full(3 * count, np.inf)]
    point = bounds(data["variables"], "start", 0.0)
    limits = {"lbx": bounds(data["variables"], "lb", -np.inf), "ubx": bounds(data["variables"], "ub", np.inf)}
    for relaxation in RELAXATIONS:
        upper[len(upper) - count :] = relaxation
        found = solver(x0=point, lbg=lower, ubg=upper, **limits)
        point, values = found["x"], found["g"].full().ravel()
        overlap = values[len(values) - 3 * count :].reshape(3, count)[:2].min(axis=0).max(initial=0.0)
        if max(overlap, np.max(lower - values), np.max(values - upper)) <= FEASIBLE:
            return sign * float(found["f"])
        if time.perf_counter() > deadline:
            break
    return None
