"""What the methods for a global response share: their protocol, their limits on work, and some checks.

Work is counted in *regions*: one unit is about the time that the region walk takes for a small critical
region. A limit on work, unlike one on time, gives the same answer in every run.
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from epec import tolerances
from epec.errors import SolverError, TimeLimitError
from epec.lcp.tableau import Tableau
from epec.numeric.arrays import Floats, Indices
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Leader
from epec.response.outcome import Response, better, excludes
from epec.runtime.budget import Budget

_LEAST_WORK = 50.0  # always allowed, so that even the shortest time limit leaves a small game a verdict
NUMERICAL_ERRORS = (SolverError, np.linalg.LinAlgError)
NEARLY_DEPENDENT = "some of the followers' constraints are nearly, but not exactly, dependent"
ROUGHLY = "the point meets its constraints only roughly"


@dataclass(frozen=True)
class WorkLimit:
    """The counts of work and of seconds, on the solve's `Budget`, at which a method ends unfinished."""

    regions: float = math.inf
    seconds: float = math.inf

    def is_reached(self, budget: Budget) -> bool:
        return budget.regions > self.regions or budget.seconds > self.seconds


class WorkMeter:
    """Counts the work of branching on pairs, and stops it at a `WorkLimit`."""

    def __init__(self, budget: Budget) -> None:
        self._budget, self._limit, self._assured = budget, WorkLimit(), 0.0
        self.spent = 0.0
        self._guaranteed = 0.0

    def allow(self, limit: WorkLimit) -> None:
        """Begin a response under this limit."""
        self._limit, self._assured = limit, self.spent + _LEAST_WORK

    def guarantee(self, work: float) -> None:
        """Let so much more work run past the limit. The solve's own time limit still counts."""
        self._guaranteed = self.spent + work

    def spend(self, work: float) -> None:
        """Count this work, or raise TimeLimitError if the limit has been reached."""
        budget, is_past = self._budget, self._limit.is_reached(self._budget)
        if self.spent > self._assured and ((is_past and self.spent > self._guaranteed) or budget.spent()):
            raise TimeLimitError("branching on pairs ran out of time")
        self.spent += work
        budget.regions += work


class Method(Protocol):
    """A way to find one leader's global response."""

    name: str  # in results
    title: str  # in sentences
    can_resume: bool  # whether a further turn goes on where the last one stopped

    def declines(self, leader: Leader) -> str | None:
        """Why the method does not apply to this leader, wherever the rivals stand; None if it applies."""

    def respond(self, leader: Leader, z: Floats, limit: WorkLimit, earlier: Response) -> Response:
        """The response at z, given what `earlier` methods found. A failure is a `gap_reason`, not raised."""


def failed(budget: Budget, leader: Leader, error: Exception) -> Response:
    """Warn of a method's failure, and give the empty response that names it."""
    budget.warn(f"In the response of {leader.name}, {str(error).rstrip('.!')}.")
    return Response(gap_reason=str(error))


def verified(compiled: Compiled, leader: Leader, z: Floats) -> Response:
    """z as a response with no bound, or an empty response if z is not feasible for the leader."""
    value = compiled.objective(leader, z)
    return Response(z, value) if np.isfinite(value) and compiled.is_feasible(leader, z) else Response()


def relative_gap(compiled: Compiled, leader: Leader, response: Response) -> float:
    """The distance from a response's value to its bound, measured as a gain is. NaN if it has no point."""
    return compiled.relative(leader, response.value - response.bound, response.value)


def rivals_key(compiled: Compiled, leader: Leader, z: Floats) -> bytes:
    """The entries of z that the leader takes as given, on which alone its global response depends."""
    return np.delete(z, compiled.mpecs[leader].conditions.arrays.variables).tobytes()


def coupled_variables(compiled: Compiled, leader: Leader) -> Indices:
    """The places, within the anticipated level, of the variables in the leader's objective or constraints."""
    problem, is_used = compiled.problem, np.zeros(compiled.rows.shape[1], dtype=bool)
    for row in (leader.objective, *leader.conditions.rows):
        is_used[list(problem.rows[row].variables())] = True
    return np.flatnonzero(is_used[problem.anticipated.arrays.variables])


def lacking_structure(compiled: Compiled, tableau: Tableau | None, leader: Leader) -> str | None:
    """Why the leader is not a quadratic one over affine, monotone followers; None if it is."""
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


def depends_on_lineality(compiled: Compiled, tableau: Tableau | None, leader: Leader) -> bool:
    """Whether the leader's problem changes along a direction that changes none of the followers' rows."""
    if tableau is None or not len(tableau.basis.pinned):
        return False
    coupled = coupled_variables(compiled, leader)
    return bool(np.abs(tableau.basis.lineality[coupled]).max(initial=0.0) > tolerances.NULL_ENTRY)


def excludes_present(compiled: Compiled, leader: Leader, z: Floats, bound: float) -> bool:
    """Whether the bound excludes the present point, which rounding has put just outside a constraint."""
    return (
        excludes(bound, compiled.objective(leader, z))
        and bool(leader.conditions.rows)
        and compiled.violation(compiled.mpecs[leader].conditions, z)[0] <= tolerances.FEASIBILITY
    )


def require_present(compiled: Compiled, leader: Leader, z: Floats, bound: float, method: str) -> None:
    """Raise SolverError if the present point is feasible and beats the bound, which is then wrong."""
    if excludes(bound, compiled.objective(leader, z)) and compiled.is_feasible(leader, z):
        raise SolverError(f"{method} missed the present point")


def with_lenient(strict: Response, lenient: Response) -> Response:
    """Join a response with the one whose constraints were moved to hold the present point."""
    return replace(
        better(strict, lenient),
        bound=min(strict.bound, lenient.bound),
        gap_reason=lenient.gap_reason if lenient.is_unfinished else ROUGHLY,
        is_unfinished=lenient.is_unfinished,
    )
