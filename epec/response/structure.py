"""The structure on which the exact methods rest: a quadratic leader over an affine, monotone level."""

from dataclasses import replace

import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.lcp.tableau import Tableau
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Leader
from epec.response.outcome import Response, better, excludes

NEARLY_DEPENDENT = "some of the followers' constraints are nearly, but not exactly, dependent"
ROUGHLY = "the point meets its constraints only roughly"


def lacking_structure(compiled: Compiled, tableau: Tableau | None, leader: Leader) -> str | None:
    problem, mine, level = compiled.problem, leader.conditions, compiled.problem.anticipated
    if tableau is None and level.rows:
        return "the followers' conditions are not affine and monotone"
    if not problem.integer.isdisjoint(level.variables):
        return "a follower has integer variables"
    if not compiled.rows.polynomial[leader.objective]:
        return "its objective is not quadratic"
    moving = {*mine.variables, *level.variables} if mine.rows else set()
    if not all(problem.rows[row].rest is None and problem.rows[row].is_affine(moving) for row in mine.rows):
        return "its constraints are not affine"
    return None


def sees_lineality(compiled: Compiled, tableau: Tableau | None, leader: Leader) -> bool:
    """Whether the leader cares about a direction in which the followers' variables move no row at all."""
    if tableau is None or not len(tableau.basis.pinned):
        return False
    used = [
        j
        for row in (leader.objective, *leader.conditions.rows)
        for j in compiled.problem.rows[row].variables()
    ]
    watched = np.isin(tableau.variables, used)
    return bool(np.abs(tableau.basis.lineality[watched]).max(initial=0.0) > tolerances.NULL_ENTRY)


def is_left_out(compiled: Compiled, leader: Leader, z: Floats, bound: float) -> bool:
    """Whether the bound leaves out the present point, which rounding has put just outside a constraint."""
    return (
        excludes(bound, compiled.objective(leader, z))
        and bool(leader.conditions.rows)
        and compiled.violation(compiled.mpecs[leader].conditions, z)[0] <= tolerances.FEASIBILITY
    )


def require_present(compiled: Compiled, leader: Leader, z: Floats, bound: float, method: str) -> None:
    """A method whose bound leaves out the present point, where that is feasible, has failed."""
    if excludes(bound, compiled.objective(leader, z)) and compiled.holds(
        compiled.mpecs[leader].conditions, z
    ):
        raise SolverError(f"{method} missed the present point")


def with_lenient(strict: Response, lenient: Response) -> Response:
    """The second is for the leader's constraints moved to where the present point meets them."""
    return replace(
        better(strict, lenient),
        bound=min(strict.bound, lenient.bound),
        gap_reason=lenient.gap_reason if lenient.is_unfinished else ROUGHLY,
        is_unfinished=lenient.is_unfinished,
    )
