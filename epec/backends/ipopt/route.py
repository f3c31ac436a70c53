"""What every route to Ipopt offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from epec.numeric.arrays import Floats

Settings = dict[str, Any]


@dataclass(frozen=True)
class NlpSolution:
    """Ipopt's last iterate, and how it ended."""

    x: Floats
    converged: bool
    message: str
    multipliers: Any = None  # in the route's own form, if it can resume from them


class Poll:
    """Asks whether to stop. An exception cannot pass through Ipopt, so it stops it and is raised after."""

    def __init__(self, stop: Callable[[], bool]) -> None:
        self._stop = stop
        self._raised: list[BaseException] = []

    def __call__(self) -> bool:
        try:
            return self._stop()
        except BaseException as error:
            self._raised.append(error)
            return True

    def reraise(self) -> None:
        if self._raised:
            raise self._raised.pop()


class Route(Protocol):
    """One way to reach Ipopt, set up for one NLP."""

    def solve(
        self, start: Floats, parameters: Floats, bounds: Floats, row_bounds: Floats, multipliers: Any = None
    ) -> NlpSolution: ...
