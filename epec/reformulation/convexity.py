"""Whether a follower's KKT conditions are exactly its optimal responses.

They are sufficient if its problem is convex in its own variables, and necessary if its constraints are
affine in them.
"""

import numpy as np

from epec.errors import ModelError
from epec.reformulation.function import Function
from epec.reformulation.problem import Problem, describe
from epec.reformulation.symmetric import Symmetric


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
    return Symmetric.doubled(
        np.array(first), np.array(second), np.array(values), max(own) + 1
    ).is_semidefinite()
