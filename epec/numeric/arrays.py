"""Array types, and helpers that all numeric code shares."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from epec import tolerances

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def indices(numbers: Iterable[int]) -> Indices:
    return np.fromiter(numbers, dtype=np.intp)


def places(chosen: Indices, count: int) -> Indices:
    """For each number below `count`, its place in `chosen`, or −1."""
    found = np.full(count, -1, dtype=np.intp)
    found[chosen] = np.arange(len(chosen))
    return found


def compressed(rows: Indices, columns: Indices, values: Floats, shape: tuple[int, int]) -> sparse.csr_array:
    """From triplets without repeats, leaving out any with a negative index. Far cheaper than slicing."""
    kept = np.flatnonzero((rows >= 0) & (columns >= 0))
    kept = kept[np.argsort(rows[kept], kind="stable")]
    starts = np.searchsorted(rows[kept], np.arange(shape[0] + 1))
    arrays = values[kept], columns[kept].astype(np.intc), starts.astype(np.intc)
    return sparse.csr_array(arrays, shape=shape)


def flushed(array: Floats, below: float = tolerances.ZERO) -> Floats:
    """The array itself, with rounding errors set to zero."""
    array[np.abs(array) < below] = 0.0
    return array


def irregular(count: int) -> Floats:
    """Fixed numbers in [0.1, 1] with no simple relation between them, to break ties."""
    return 0.1 + 0.9 * (np.sin(np.arange(1.0, count + 1)) * 43758.5453 % 1.0)
