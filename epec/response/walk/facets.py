"""Which rows are zero somewhere in a polyhedron, when it has far more rows than facets.

A row that is positive throughout a larger polyhedron is no facet. So each test runs on a few working rows,
which grow only when a test's point breaks another, as in Clarkson's method. Rows that are nearly parallel, as
neighbouring buses' demands are, then fall together to combinations of working rows.
"""

import numpy as np

from epec import tolerances
from epec.backends.qp import Polyhedron
from epec.numeric.arrays import Floats, Indices

FEW_CANDIDATES = 40


def shrunk(box: Floats, rows: Floats) -> Floats:
    """A smaller box that still holds all of rows · (t, 1) ≥ 0 that this one does."""
    slopes, offsets = rows[:, :-1], rows[:, -1]
    rising, falling = np.maximum(slopes, 0.0), np.minimum(slopes, 0.0)
    # Each row allows a coordinate to leave its best end of the box by the row's largest value / slope.
    reach = 1 / np.maximum(np.array([rising, -falling]), tolerances.ROUNDING)
    (low, high), endless = box, np.abs(box).max(initial=0.0) > tolerances.SUSPECT
    for _ in range(4 if endless else 2):
        largest = np.maximum(rising @ high + falling @ low + offsets, 0.0) + tolerances.ACTIVE
        below, above = allowed = (reach * largest[:, None]).min(axis=1)
        if endless:  # nothing can be measured from an end that is not there
            allowed[np.maximum(allowed, np.abs([high, low])) > tolerances.SUSPECT] = np.inf
        low, high = np.maximum(low, high - below), np.minimum(high, low + above)
    return np.array([low, high])


def reaching(rows: Floats, box: Floats) -> Indices:
    """The rows that vary, and reach zero in the box."""
    slopes = rows[:, :-1]
    return np.flatnonzero((_least(rows, box) <= tolerances.CONTACT) & slopes.any(axis=1))


def _least(rows: Floats, box: Floats) -> Floats:
    slopes = rows[:, :-1]
    return np.maximum(slopes, 0.0) @ box[0] + np.minimum(slopes, 0.0) @ box[1] + rows[:, -1]


def touching(rows: Floats, wanted: list[int], box: Floats) -> list[int]:
    """Those of the wanted rows that may be zero in rows · (t, 1) ≥ 0, which must lie within the box."""
    if len(rows) <= FEW_CANDIDATES:
        return list(filter(Polyhedron(rows).touches, wanted))
    norms = np.linalg.norm(rows, axis=1)
    margins = 2 * tolerances.CONTACT * (1 + norms)  # more than a Polyhedron allows
    undecided = np.zeros(len(rows), dtype=bool)
    undecided[wanted] = True
    working: list[int] = []
    found = []
    for row in wanted:
        while undecided[row]:
            point, support = Polyhedron(rows[[*working, row]]).evidence(len(working))
            if support is None:
                broken = np.zeros(len(rows)) if point is None else (rows @ point + margins) / (1 + norms)
                broken[[*working, row]] = 0.0
                if broken.min() < 0:
                    working.append(int(broken.argmin()))
                    continue
                found.append(row)
            elif used := [working[place] for place in support if place < len(working)]:
                others = np.flatnonzero(undecided)
                undecided[others] = _lowest(rows[others], rows[used], margins[used], box) <= margins[others]
            undecided[row] = False
    return found


def _lowest(rows: Floats, known: Floats, margins: Floats, box: Floats) -> Floats:
    """A lower bound on each row where the known ones hold. Any non-negative weights give one."""
    weights = np.maximum(rows[:, :-1] @ np.linalg.pinv(known[:, :-1]), 0.0)
    rest = rows - weights @ known
    rest[np.abs(rest) <= tolerances.ROUNDING * (np.abs(rows) + weights @ np.abs(known))] = 0.0
    return _least(rest, box) - weights @ margins
