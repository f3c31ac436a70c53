"""Bounds and rows that lie far from a point, such as a limit of 1e9 that stands for none.

An interior-point method feels them all: it drifts to their middle, and a product with such a slack swamps
every other. So they are left out, and checked at the point found. Where one side of a pair is far from zero,
the other is zero.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import TypeVar

import numpy as np

from epec import tolerances
from epec.numeric.arrays import Floats, indices
from epec.numeric.rows import Rows
from epec.reformulation.problem import Conditions

_Conditions = TypeVar("_Conditions", bound=Conditions)


def far_rows(rows: Rows, conditions: Conditions, z: Floats, factor: float = tolerances.FAR) -> frozenset[int]:
    """The inequalities and sides whose slack at z is a constant that dwarfs their other terms."""
    sides = indices(conditions.inequalities + conditions.left + conditions.right)
    values, constants = rows.values(z)[sides], rows.constant[sides]
    far = np.minimum(values, constants) > factor * np.maximum(1.0, np.abs(values - constants))
    return frozenset(sides[far].tolist())


def near_bounds(rows: Rows, z: Floats, factor: float = tolerances.FAR) -> Floats:
    """The lower bounds above the upper, and infinite where they are far from z."""
    reach = factor * np.maximum(1.0, np.abs(z))
    lower = np.where(z - rows.lower > reach, -np.inf, rows.lower)
    return np.array([lower, np.where(rows.upper - z > reach, np.inf, rows.upper)])


def without(conditions: _Conditions, far: Collection[int]) -> _Conditions:
    """The conditions as they are wherever these rows are slack."""
    pairs = list(zip(conditions.left, conditions.right, strict=True))
    kept = [pair for pair in pairs if pair[0] not in far and pair[1] not in far]
    zero = [left if right in far else right for left, right in pairs if left in far or right in far]
    return replace(
        conditions,
        equations=conditions.equations + zero,
        inequalities=[row for row in conditions.inequalities if row not in far],
        left=[left for left, _ in kept],
        right=[right for _, right in kept],
    )


def keeps_to(rows: Rows, far: Collection[int], bounds: Floats, z: Floats) -> bool:
    """Whether z meets the rows, and the bounds, that were left out."""
    beyond = ((z < rows.lower) & (bounds[0] < rows.lower)) | ((z > rows.upper) & (bounds[1] > rows.upper))
    return bool((rows.values(z)[indices(far)] >= 0).all() and not beyond.any())
