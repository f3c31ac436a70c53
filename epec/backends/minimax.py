"""minimise max_k f_k(x) over a box, locally, by SciPy's SLSQP."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from epec import tolerances
from epec.numeric.arrays import Floats

Smooth = Callable[[Floats], tuple[float, Floats]]  # value and gradient


def minimise_largest(functions: list[Smooth], start: Floats, box: Floats) -> tuple[Floats, float]:
    """The best point found, and the largest value there. That value must be positive at the start."""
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

    level = np.append(np.zeros(len(free)), 1.0)
    found = minimize(
        lambda point: (point[-1], level),
        level,
        jac=True,
        method="SLSQP",
        bounds=[*((box - start) / width).T[free], (0.0, None)],
        constraints={
            "type": "ineq",
            "fun": lambda p: evaluate(p.tobytes())[0],
            "jac": lambda p: evaluate(p.tobytes())[1],
        },
        options={"maxiter": 60, "ftol": tolerances.MINIMAX},
    )
    x = np.clip(moved(np.nan_to_num(found.x[:-1])), *box)
    value = max(function(x)[0] for function in functions)
    return (x, value) if value < size else (start, size)
