"""The best solution of a QPCC so far, and two ways to look for a better one.

A pattern says which row of each pair is zero, and makes the QPCC one convex QP. Rounding takes the pattern
that is nearest to a node's point. Descent goes on from a solution to a neighbouring pattern: where both rows
of a pair are zero and the one that is held would rather rise, it holds the other.
"""

import math
from dataclasses import replace

import numpy as np

from epec import tolerances
from epec.numeric.arrays import Floats, Mask
from epec.response.pairs.branching import branches
from epec.response.pairs.qpcc import Bounds
from epec.response.pairs.relaxation import Relaxation, Relaxed
from epec.response.pairs.working_set import WorkingSet

_STALLS = 3  # steps of a descent that may gain nothing, at a degenerate point


def cutoff(value: float) -> float:
    """What a node must stay under to be any better than this."""
    return value - tolerances.PRUNING * max(1.0, min(abs(value), tolerances.SUSPECT))


class Incumbent:
    """Some solution is known to have the `value` given."""

    def __init__(self, relaxation: Relaxation, bounds: Bounds, value: float) -> None:
        self.relaxation, self.bounds, self._qpcc = relaxation, bounds, relaxation.space.qpcc
        self.value = value
        self.best: Relaxed | None = None  # if any is better than that
        self.far: Relaxed | None = None  # a solution that seems to lie on a ray of descent
        self._descent: tuple[Mask, Floats, Relaxed] | None = None  # its next pattern, and where it stands
        self._stalls = 0

    @property
    def cutoff(self) -> float:
        return cutoff(self.value)

    @property
    def can_descend(self) -> bool:
        return self._descent is not None

    def start_at_origin(self) -> None:
        """It must be a solution."""
        values = self.relaxation.origin.values
        self._descent = self._nearest(values), values, Relaxed(-math.inf, WorkingSet.empty())

    def offer(self, found: Relaxed) -> None:
        """A solution."""
        if found.is_far:
            self.far = found
        elif found.value < self.value and found.dual is not None:
            if found.value < self.cutoff:
                values = self.relaxation.values(found.dual)
                self._descent, self._stalls = (self._nearest(values), values, found), 0
            self.best, self.value = replace(found), found.value

    def round(self, values: Floats, start: Relaxed) -> Relaxed:
        return self._tried(self._nearest(values), values, start, self.cutoff)

    def descend(self) -> None:
        """By one pattern."""
        assert self._descent is not None
        qpcc, (is_tight, values, start) = self._qpcc, self._descent
        found = self._tried(is_tight, values, start, math.inf)
        self._descent, self._stalls = None, self._stalls + 1
        if found.dual is not None and self._stalls <= _STALLS:
            values = self.relaxation.values(found.dual)
            held, loose = np.where(is_tight, [qpcc.right, qpcc.left], [qpcc.left, qpcc.right])
            flips = (values[loose] <= tolerances.CONTACT) & (
                found.dual.multipliers[held] < -tolerances.SLIGHT_DUAL
            )
            if flips.any():
                self._descent = is_tight ^ flips, values, found

    def _nearest(self, values: Floats) -> Mask:
        """Whether each pair's right row is the one to hold."""
        left, right = values[self._qpcc.left], values[self._qpcc.right]
        # A product that F does not charge for says little. The primal side is then the one to go by.
        return (right < left) & ((self._qpcc.weights != 0) | (right <= tolerances.CONTACT))

    def _tried(self, is_tight: Mask, values: Floats, start: Relaxed, cutoff: float) -> Relaxed:
        qpcc, (lower, upper) = self._qpcc, (ends.copy() for ends in self.bounds)
        upper[np.where(is_tight, qpcc.right, qpcc.left)] = 0.0
        lower[qpcc.integer] = upper[qpcc.integer] = np.round(values[qpcc.integer])
        start = replace(start, bound=-math.inf)  # the pattern may lie outside its node
        found = self.relaxation.solve(Bounds(lower, upper), start, cutoff, tolerances.ACTIVE)
        if found.dual is not None and branches(qpcc, self.relaxation.values(found.dual)) is None:
            self.offer(found)
        return found
