"""All the responses of an affine monotone level to one choice of the leaders.

They form a polyhedron: the feasible points that are complementary to one solution y* and have
(K + Kᵀ)(y − y*) = 0. Choosing among them is a linear program.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.backends.lp import LinearProgram
from epec.lcp.tableau import Tableau
from epec.numeric.arrays import Floats
from epec.reformulation.problem import Conditions


def least_largest(
    tableau: Tableau,
    z: Floats,
    slopes: Any,
    offsets: Floats,
    constraints: Conditions,
    kept: Sequence[int] = (),
    seconds: float = math.inf,
    lenient: bool = False,
) -> Floats | None:
    """The response that minimises max(0, slopes · (z' − z) + offsets), or None if there is none.

    It meets `constraints` to first order, and leaves the variables in `kept` as they are. If
    `lenient`, the constraints may keep the residuals that they have at z.
    """
    rows, level, variables = tableau.rows, tableau.level, tableau.variables
    values = rows.values(z).copy()
    if lenient:
        values[constraints.equations] = 0.0
        values[constraints.inequalities] = np.maximum(values[constraints.inequalities], 0.0)
    equations = level.equations + constraints.equations
    sides = level.left + level.right + constraints.inequalities
    positive = np.zeros(len(sides), dtype=bool)
    positive[: 2 * tableau.pairs] = values[level.right + level.left] > tolerances.CONFIRMATION / 2
    curvature = curvature_rows(tableau)
    flat = np.zeros(curvature.shape[0])
    matrix = sparse.block_array(
        [
            [rows.jacobian(z)[equations + sides][:, variables], None],
            [curvature, None],
            [sparse.csr_array(slopes)[:, variables], -np.ones((len(offsets), 1))],
        ]
    )
    lower = np.concatenate([-values[equations + sides], flat, np.full(len(offsets), -np.inf)])
    upper = np.concatenate([-values[equations], np.where(positive, -values[sides], np.inf), flat, -offsets])
    free = np.where(np.isin(variables, kept), 0.0, np.inf)
    cost = np.append(np.zeros(len(variables)), 1.0)
    program = LinearProgram(cost, matrix, lower, upper, seconds)
    step = program.solve(np.append(-free, 0.0), np.append(free, np.inf))
    if step is None:
        return None
    z = z.copy()
    z[variables] += step[:-1]
    return z


def curvature_rows(tableau: Tableau) -> Any:
    """The rows of K + Kᵀ that are not zero, each with a largest entry of one."""
    curvature = tableau.curvature.matrix()[np.unique(tableau.curvature.row)]
    if curvature.shape[0]:
        curvature = sparse.diags_array(1 / abs(curvature).max(axis=1).toarray().ravel()) @ curvature
    return curvature
