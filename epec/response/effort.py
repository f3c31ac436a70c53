"""How much one method may still do for one response."""

import math
from dataclasses import dataclass

from epec.errors import TimeLimitError
from epec.runtime.budget import Budget

_LEAST_WORK = 50.0  # always allowed, so that even the shortest time limit leaves a small game a verdict


@dataclass(frozen=True)
class Limit:
    """Where a method ends unfinished, on the budget's counts."""

    regions: float = math.inf
    seconds: float = math.inf

    def is_reached(self, budget: Budget) -> bool:
        return budget.regions > self.regions or budget.seconds > self.seconds


class Effort:
    """Work is counted in the time that a small region of the walk takes, so that a limit on it repeats."""

    def __init__(self, budget: Budget) -> None:
        self._budget, self._limit, self._assured = budget, Limit(), 0.0
        self.spent = 0.0
        self._insisted = 0.0

    def allow(self, limit: Limit) -> None:
        self._limit, self._assured = limit, self.spent + _LEAST_WORK

    def insist(self, work: float) -> None:
        """For so much more work, only the solve's own time limit counts."""
        self._insisted = self.spent + work

    def spend(self, work: float) -> None:
        """Raises TimeLimitError at the limit."""
        budget, is_past = self._budget, self._limit.is_reached(self._budget)
        if self.spent > self._assured and ((is_past and self.spent > self._insisted) or budget.spent()):
            raise TimeLimitError("branching on pairs ran out of time")
        self.spent += work
        budget.regions += work
