"""First-order conditions of quadratic games. Once the binding constraints are named, they are linear."""

import numpy as np


def solve_linear(residuals, size):
    """The vector of this size at which the affine function `residuals` is zero."""
    at_zero = np.array(residuals(np.zeros(size)))
    return np.linalg.solve(np.array([residuals(step) - at_zero for step in np.eye(size)]).T, -at_zero)


def stationary_point(objectives, binding, count):
    """The point z at which objectives[i](z) is stationary in z[i], and the multipliers there.

    The objectives are quadratic. `binding(z)` gives `count` affine values that are held at zero.
    """
    size = len(objectives)

    def conditions(unknowns):
        z, multipliers = unknowns[:size], unknowns[size:]
        # A central difference is exact for a quadratic.
        slopes = [
            (f(z + step) - f(z - step) - multipliers @ np.subtract(binding(z + step), binding(z - step))) / 2
            for f, step in zip(objectives, np.eye(size), strict=True)
        ]
        return np.r_[slopes, binding(z)]

    return np.split(solve_linear(conditions, size + count), [size])
