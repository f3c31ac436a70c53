"""What any way of finding a leader's best response returns."""

import math
from dataclasses import dataclass

from epec.numeric.arrays import Floats


@dataclass(frozen=True)
class Response:
    """Objectives are minimised, so that `bound` ≤ `value`."""

    point: Floats | None = None  # verified against the leader's and the followers' conditions
    value: float = math.inf
    bound: float = -math.inf  # proved; +inf if the leader has no feasible choice
    unbounded: bool = False  # proved by a ray; `point` is then some way along it
    gap_reason: str | None = None  # why `bound` is not `value`
    ray: Floats | None = None  # its direction, if `unbounded`
