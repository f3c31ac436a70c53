"""Whether a follower's KKT conditions are exactly its optimal responses.

They are sufficient if its problem is convex in its own variables, and necessary if its constraints are
affine in them.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from epec import tolerances
from epec.errors import ModelError
from epec.reformulate.function import Function
from epec.reformulate.problem import Problem, describe


def judge_follower(problem: Problem, name: str) -> None:
    """Refuse a non-convex follower, and record on the problem what is unproved."""
    program = problem.follower_problems[name]
    own = set(program.conditions.variables)
    required = [(program.objective, 1.0)] + [(row, -1.0) for row in program.conditions.inequalities]
    required += [(row, sign) for row in program.conditions.equations for sign in (1.0, -1.0)]
    for row, sign in required:
        function = problem.rows[row]
        if function.is_affine(own):
            continue
        place = describe(problem.row_origins[row])
        if row != program.objective:
            problem.maybe_not_all = f"follower {name!r} may lack multipliers, since {place} is nonlinear"
        if own.intersection(function.rest_variables()):
            problem.maybe_not_optimal = f"{place} is not proved convex for follower {name!r}"
        elif not _is_convex_quadratic(function, own, sign):
            raise ModelError(
                f"Follower {name!r} is not convex in its own variables because of {place}, so KKT conditions "
                "do not describe its choice. Check the sense and the signs, or make it a leader."
            )


def _is_convex_quadratic(function: Function, own: set[int], sign: float) -> bool:
    entries = [(*key, sign * a) for key, a in function.terms.items() if len(key) == 2 and own.issuperset(key)]
    first, second, values = zip(*entries, strict=True)
    size = max(own) + 1
    half = sparse.csr_array((values, (first, second)), shape=(size, size))
    return is_semidefinite(half + half.T)


def is_semidefinite(matrix: sparse.csr_array) -> bool:
    """Whether a symmetric matrix is positive semidefinite, judged with a unit diagonal so units drop out."""
    diagonal = matrix.diagonal()
    if (diagonal < 0).any():
        return False
    if np.count_nonzero(matrix.data) == np.count_nonzero(diagonal):
        return True
    _, component = connected_components(matrix != 0, directed=False)
    for label in np.flatnonzero(np.bincount(component) > 1):
        block = np.flatnonzero(component == label)
        if not diagonal[block].all():
            return False
        root = np.sqrt(diagonal[block])
        if (
            np.linalg.eigvalsh(matrix[block][:, block].toarray() / np.outer(root, root))[0]
            < -tolerances.CURVATURE
        ):
            return False
    return True
