"""The least of the largest of K quadratics over a polyhedron, locally, by SciPy's SLSQP:

    minimise max_k (d, 1)·Q_k(d, 1)/2.

For n unknowns d, `forms` holds the Q_k and has shape (K, n + 1, n + 1). `box` is (2, n), lower ends above
upper, `rows` has n + 1 columns and `equations` has n.
"""

import numpy as np
from scipy.linalg import orth
from scipy.optimize import Bounds, minimize

from epec import tolerances
from epec.numeric.arrays import Floats

_CURVATURE = 9.0  # the mean of the quadratics' along each axis, in its unit ...
_WIDTHS = 10.0  # ... which is at most so many times the box's width


def minimise_largest(forms: Floats, box: Floats, rows: Floats, equations: Floats) -> tuple[Floats, float]:
    """The best d found, and the largest value there. It stops at a value of zero.

    d keeps to the box, to rows · (d, 1) ≥ 0 and to equations · d = 0, as d = 0 must nearly do.
    """
    count, size, width = box.shape[1], float(forms[:, -1, -1].max()) / 2, np.abs(box).max(initial=0.0)
    # SLSQP fails on dependent equations, and a row that cannot bind within the box may be of any size.
    fixed = orth(equations.T, tolerances.PIVOT).T if equations.size else equations
    if min(width, size) <= 0 or len(fixed) == count:
        return np.zeros(count), size
    rows = rows[rows[:, -1] < width * np.abs(rows[:, :-1]).sum(axis=1)]

    # SLSQP's first guess at the Hessian is the identity, which these units make a fair one.
    curvatures = np.abs(forms.diagonal(axis1=1, axis2=2)[:, :-1]).mean(axis=0) / (_CURVATURE * size)
    units = 1 / np.sqrt(np.maximum(curvatures, (_WIDTHS * width) ** -2))
    # A point is (d / units, level / size), and the level is at least each quadratic.
    hessians = forms[:, :-1, :-1] * (np.outer(units, units) / size)
    slopes = forms[:, -1, :-1] * (units / size)
    constants = np.append(forms[:, -1, -1] / (-2 * size), rows[:, -1] / width)
    linear = np.block(
        [[-slopes, np.ones((len(forms), 1))], [rows[:, :-1] * units / width, np.zeros((len(rows), 1))]]
    )
    fixed, level = np.column_stack([fixed * units / width, np.zeros(len(fixed))]), np.eye(count + 1)[-1]

    def slacks(point: Floats) -> Floats:
        found = constants + linear @ point
        found[: len(forms)] -= hessians @ point[:-1] @ point[:-1] / 2
        return np.asarray(found)

    def jacobian(point: Floats) -> Floats:
        found = linear.copy()
        found[: len(forms), :-1] -= hessians @ point[:-1]
        return found

    found = minimize(
        lambda point: point[-1],
        level,
        jac=lambda _: level,
        method="SLSQP",
        bounds=Bounds(np.append(box[0] / units, 0.0), np.append(box[1] / units, np.inf)),
        constraints=[{"type": "ineq", "fun": slacks, "jac": jacobian}]
        + [{"type": "eq", "fun": lambda point: fixed @ point, "jac": lambda _: fixed}] * bool(len(fixed)),
        options={"maxiter": 60, "ftol": tolerances.MINIMAX_STEP},
    )
    step = np.append(np.clip(units * np.nan_to_num(found.x[:-1]), *box), 1.0)
    value = float((forms @ step @ step).max()) / 2
    return (step[:-1], value) if value < size else (np.zeros(count), size)
