"""pympcc with its defaults, on cyipopt, given exact sparse first and second derivatives by CasADi."""

from collections.abc import Callable

import casadi as ca
import numpy as np
import pympcc
from peers.casadi_form import Form, casadi_form

build = casadi_form


def _compiled(inputs: list[ca.SX], output: ca.SX) -> Callable[..., np.ndarray]:
    """The nonzeros. Buffers spare it a conversion of arrays that would cost more than the function."""
    arrays, values = [np.zeros(part.numel()) for part in inputs], np.zeros(output.nnz())
    buffer, run = ca.Function("f", inputs, [output]).buffer()

    def evaluate(*arguments: np.ndarray | float) -> np.ndarray:
        for place, (array, argument) in enumerate(zip(arrays, arguments, strict=True)):
            array[:] = argument
            buffer.set_arg(place, array.data)
        buffer.set_res(0, values.data)
        run()
        return values.copy()

    return evaluate


def _structure(matrix: ca.SX) -> tuple[np.ndarray, ...]:
    return tuple(np.array(part, dtype=int) for part in matrix.sparsity().get_triplet())


def _problem(form: Form) -> pympcc.MPCCProblem:
    x, fixed = form.x, form.row_lower == form.row_upper

    def beyond(bound: np.ndarray, chosen: np.ndarray) -> ca.SX:
        return (form.rows - bound)[np.flatnonzero(chosen & np.isfinite(bound)).tolist(), 0]

    equations = beyond(form.row_lower, fixed)
    inequalities = ca.vertcat(beyond(form.row_upper, ~fixed), -beyond(form.row_lower, ~fixed))
    fields = {}
    for values, slopes, rows in (
        ("ineq_constraints", "ineq_jacobian", inequalities),
        ("eq_constraints", "eq_jacobian", equations),
        ("comp_G", "comp_G_jacobian", form.left),
        ("comp_H", "comp_H_jacobian", form.right),
    ):
        if rows.numel():
            jacobian = ca.jacobian(rows, x)
            fields[values], fields[slopes] = _compiled([x], ca.densify(rows)), _compiled([x], jacobian)
            fields[f"{slopes}_sparsity"] = _structure(jacobian)
    rows = ca.vertcat(inequalities, equations, form.left, form.right, form.left * form.right)  # in its order
    multipliers, weight = ca.SX.sym("lambda", rows.numel()), ca.SX.sym("sigma")
    hessian = ca.tril(ca.hessian(weight * form.objective + ca.dot(multipliers, rows), x)[0])
    objective = _compiled([x], ca.densify(form.objective))
    return pympcc.MPCCProblem(
        n=x.numel(),
        n_comp=form.left.numel(),
        n_ineq=inequalities.numel(),
        n_eq=equations.numel(),
        x0=np.clip(form.start, form.lower, form.upper),
        xl=form.lower,
        xu=form.upper,
        objective=lambda point: float(objective(point)[0]),
        gradient=_compiled([x], ca.densify(ca.gradient(form.objective, x))),
        lagrangian_hessian=_compiled([x, multipliers, weight], hessian),
        lagrangian_hessian_sparsity=_structure(hessian),
        **fields,
    )


def solve(form: Form, seconds: float) -> tuple[list[float], str]:
    """Differentiating counts towards its time, as it does for the others."""
    result = pympcc.solve(_problem(form), time_limit=seconds)
    return result.x.tolist(), "success" if result.success else "failure"
