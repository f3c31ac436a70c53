"""Which pair or integer to branch on, and the bounds of the nodes that this gives."""

import math
from typing import NamedTuple

import numpy as np

from epec import tolerances
from epec.numeric.arrays import Floats
from epec.response.pairs.qpcc import Bounds, Qpcc


class Branch(NamedTuple):
    """New bounds on one row."""

    row: int
    lower: float
    upper: float


Path = tuple[Branch, ...]


def branches(qpcc: Qpcc, values: Floats) -> tuple[Branch, Branch] | None:
    """How to cut off these values of the rows, the likelier side first; None if they solve the QPCC."""
    left, right = values[qpcc.left], values[qpcc.right]
    is_open = np.minimum(left, right) > tolerances.CONTACT
    products = np.where(is_open, left * right, 0.0)
    weighted = products * np.abs(qpcc.weights)
    if len(qpcc.integer):
        numbers = values[qpcc.integer]
        fractions = np.abs(numbers - np.round(numbers))
        if fractions.max() > tolerances.CONTACT:
            row, below = int(qpcc.integer[fractions.argmax()]), math.floor(numbers[fractions.argmax()])
            sides = Branch(row, -math.inf, below), Branch(row, below + 1, math.inf)
            return sides if values[row] - below < 0.5 else sides[::-1]
    if not is_open.any():
        return None
    pair = int((weighted if weighted.any() else products).argmax())
    sides = Branch(int(qpcc.left[pair]), 0.0, 0.0), Branch(int(qpcc.right[pair]), 0.0, 0.0)
    return sides if left[pair] <= right[pair] or not weighted.any() else sides[::-1]


def narrowed(bounds: Bounds, path: Path) -> Bounds:
    lower, upper = bounds.lower.copy(), bounds.upper.copy()
    for row, least, most in path:
        lower[row], upper[row] = max(lower[row], least), min(upper[row], most)
    return Bounds(lower, upper)
