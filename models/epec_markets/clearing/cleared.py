"""What a clearing gives, in either of its forms."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Cleared:
    """One clearing, or a batch of them along a leading axis.

    One that is not feasible holds NaN, as does the price at a bus where nobody can trade. Corridors are the
    lines, and then the flowgates.
    """

    quantity: Floats  # (..., traders of a `BatchClearing`), or (..., participants of a `Pool`)
    price: Floats  # (..., buses)
    flow: Floats  # (..., corridors)
    feasible: NDArray[np.bool_]  # (...)
    shadow_price: Floats = field(default_factory=lambda: np.zeros(0))  # (..., corridors)

    def __getitem__(self, rows: Any) -> Self:
        """Some of a batch, or one."""
        return type(self)(*(getattr(self, one.name)[rows] for one in fields(self)))
