"""What every way of finding a leader's global response offers."""

from typing import Protocol

from epec.numeric.arrays import Floats
from epec.reformulation.problem import Leader
from epec.response.effort import Limit
from epec.response.outcome import Response
from epec.runtime.budget import Budget


class Method(Protocol):
    name: str  # in results
    title: str  # in sentences
    can_resume: bool  # whether a further turn goes on where the last one stopped

    def declines(self, leader: Leader) -> str | None:
        """Why it does not apply to this leader, wherever the rivals stand."""

    def respond(self, leader: Leader, z: Floats, limit: Limit, earlier: Response) -> Response:
        """`earlier` is what other methods have found. A failure is a `gap_reason`, and no exception."""


def failed(budget: Budget, leader: Leader, error: Exception) -> Response:
    budget.warn(f"In the response of {leader.name}, {str(error).rstrip('.!')}.")
    return Response(gap_reason=str(error))
