"""A plain Scholtes homotopy on CasADi and Ipopt for the outside MPEC set. It shares no code with epec."""

import time

import casadi as ca
import numpy as np
from peers.casadi_form import Form, casadi_form

RELAXATIONS = tuple(10.0**-k for k in range(0, 13, 2))
FEASIBLE = 1e-6

build = casadi_form


def solve(form: Form, seconds: float) -> tuple[list[float], str]:
    """The first feasible end point, or else the last."""
    deadline, count = time.perf_counter() + seconds, form.left.numel()
    rows = ca.vertcat(form.rows, form.left, form.right, form.left * form.right)
    options = {"print_time": False, "show_eval_warnings": False}
    options["ipopt"] = {
        "print_level": 0,
        "sb": "yes",
        "max_wall_time": float(seconds),
        "bound_relax_factor": 0,
    }
    solver = ca.nlpsol("peer", "ipopt", {"x": form.x, "f": form.objective, "g": rows}, options)
    lower = np.r_[form.row_lower, np.zeros(2 * count), np.full(count, -np.inf)]
    upper = np.r_[form.row_upper, np.full(3 * count, np.inf)]
    point = form.start
    for relaxation in RELAXATIONS:
        upper[len(upper) - count :] = relaxation
        found = solver(x0=point, lbx=form.lower, ubx=form.upper, lbg=lower, ubg=upper)
        point, values = found["x"].full().ravel(), found["g"].full().ravel()
        overlap = values[len(values) - 3 * count :].reshape(3, count)[:2].min(axis=0).max(initial=0.0)
        feasible = max(overlap, np.max(lower - values), np.max(values - upper)) <= FEASIBLE
        if feasible or time.perf_counter() > deadline:
            break
    return point.tolist(), "feasible" if feasible else "infeasible"
