"""minimise max_k f_k(x) over a polyhedron, locally, by SciPy's SLSQP."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg import orth
from scipy.optimize import LinearConstraint, minimize

from epec import tolerances
from epec.numeric.arrays import Floats

Smooth = Callable[[Floats], tuple[float, Floats]]  # value and gradient


def minimise_largest(
    functions: Sequence[Smooth], start: Floats, box: Floats, rows: Floats, equations: Floats
) -> tuple[Floats, float]:
    """The best point found, and the largest value there. That value must be positive at the start.

    A step d from the start keeps to the box, to rows · (d, 1) ≥ 0 and to equations · d = 0, as d = 0 must.
    """
    size, width = max(function(start)[0] for function in functions), (box[1] - box[0]).max()
    if width <= 0:
        return start, size
    free = np.flatnonzero(box[1] > box[0])  # SLSQP's work grows with the cube of their number

    def moved(step: Floats) -> Floats:
        x = start.copy()
        x[free] += width * step
        return x

    @lru_cache(maxsize=1)
    def evaluate(key: bytes) -> tuple[Floats, Floats]:
        """In (step / width, level / size), the level less each function."""
        point = np.frombuffer(key)
        x = moved(point[:-1])
        values, slopes = map(np.array, zip(*(function(x) for function in functions), strict=True))
        slopes = slopes[:, free] * (-width / size)
        return point[-1] - values / size, np.column_stack([slopes, np.ones(len(values))])

    # SLSQP fails on dependent equations, and a row that cannot bind within the box may be of any size.
    fixed = orth(equations[:, free].T, tolerances.PIVOT).T if len(equations) else equations[:, free]
    if len(fixed) == len(free):
        return start, size
    slopes, slacks = rows[:, free], rows[:, -1] / width
    near = slacks < np.abs(slopes).sum(axis=1)
    linear = [
        LinearConstraint(np.column_stack([matrix, np.zeros(len(matrix))]), lower, upper)
        for matrix, lower, upper in ((fixed, 0.0, 0.0), (slopes[near], -slacks[near], np.inf))
        if len(matrix)
    ]
    level = np.append(np.zeros(len(free)), 1.0)
    found = minimize(
        lambda point: (point[-1], level),
        level,
        jac=True,
        method="SLSQP",
        bounds=[*((box - start) / width).T[free], (0.0, None)],
        constraints=[
            {
                "type": "ineq",
                "fun": lambda p: evaluate(p.tobytes())[0],
                "jac": lambda p: evaluate(p.tobytes())[1],
            },
            *linear,
        ],
        options={"maxiter": 60, "ftol": tolerances.MINIMAX},
    )
    x = np.clip(moved(np.nan_to_num(found.x[:-1])), *box)
    value = max(function(x)[0] for function in functions)
    return (x, value) if value < size else (start, size)
