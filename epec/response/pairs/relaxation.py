"""A node's convex QP, which is the QPCC without its pairs and integers, and a lower bound that is checked.

For any step d* and any multipliers λ with Aᵀλ = ∇F(d*), convexity gives, at every feasible d,

    F(d) ≥ F(d*) + Σ_k λ_k (r_k(d) − r_k(d*)) ≥ F(d*) + Σ_k min {λ_k (s − r_k(d*)) : lower_k ≤ s ≤ upper_k}.

DAQP proposes d* and the multipliers of a working set of rows, with only a working set of coordinates free. The
multipliers of the basis then follow from the equation, on the sparse rows themselves. So the bound holds however
roughly DAQP has worked, and whatever the working sets are. Those grow by the rows that d* violates, and by the
coordinates whose terms lower the bound.

With F = 0 the same sum is Farkas's certificate: if it is positive, no d is feasible.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epec import tolerances
from epec.backends.active_set import Qp, Solution, solve_qp
from epec.errors import TimeLimitError
from epec.numeric.arrays import Floats, Indices
from epec.response.pairs.qpcc import Bounds, Origin
from epec.response.pairs.reduced import ReducedSpace

_ENTERING = 24  # the most coordinates, and the most rows, that join in one round
_SPARE = 16  # idle coordinates, and idle rows, that a node hands on
_ROUNDS = 300
_WEIGHTS = (-1e-6, 1e-4, 1e-2, 1e-6)  # of the proximal term, in turn
_BOXES = (1e3, 1e6)  # how far a coordinate may go, in turn


class WorkingSet(NamedTuple):
    columns: Indices
    rows: Indices
    coordinates: Floats
    multipliers: Floats  # of the coordinates' bounds, and then of the rows

    @classmethod
    def empty(cls) -> "WorkingSet":
        return cls(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp), np.zeros(0), np.zeros(0))

    def joined(self, columns: Indices, rows: Indices) -> "WorkingSet":
        size, more = len(self.columns), np.zeros(len(columns))
        return WorkingSet(
            np.concatenate([self.columns, columns]),
            np.concatenate([self.rows, rows]),
            np.concatenate([self.coordinates, more]),
            np.concatenate([self.multipliers[:size], more, self.multipliers[size:], np.zeros(len(rows))]),
        )

    def kept(self, columns: Indices, rows: Indices) -> "WorkingSet":
        multipliers = self.multipliers[np.concatenate([columns, len(self.columns) + rows])]
        return WorkingSet(self.columns[columns], self.rows[rows], self.coordinates[columns], multipliers)


@dataclass(slots=True)
class Relaxed:
    """`step` is None if the node has no point, or has none below the cutoff, or was not solved."""

    bound: float
    working: WorkingSet
    value: float = math.inf
    step: Floats | None = None
    values: Floats | None = None  # of the rows
    multipliers: Floats | None = None  # of the rows
    is_far: bool = False  # the QP seems unbounded, and the step is some way along a ray


class Relaxation:
    def __init__(self, space: ReducedSpace, origin: Origin, is_late: Callable[[], bool]) -> None:
        self.space, self.origin, self._is_late = space, origin, is_late
        self.rounds = 0
        self._gradient = space.reduced(origin.gradient)
        self._slack = tolerances.CONTACT * np.maximum(1.0, np.abs(origin.values))

    def solve(self, bounds: Bounds, working: WorkingSet, cutoff: float = math.inf) -> Relaxed:
        """From a parent's working set. It ends early once the bound reaches the cutoff."""
        space, origin, basis = self.space, self.origin, self.space.qpcc.basis
        down, up = bounds.lower - origin.values, bounds.upper - origin.values
        outside = ((down > self._slack) | (up < -self._slack))[basis]
        outside[working.columns] = False
        working = working.joined(np.flatnonzero(outside), working.rows[:0])
        bound, tries, box = -math.inf, 0, 0
        for _ in range(_ROUNDS):
            if self._is_late():
                raise TimeLimitError("branching ran out of time")
            self.rounds += 1
            found, is_feasible = self._restricted(working, down, up, _WEIGHTS[tries], _BOXES[box])
            if found is None:
                if (tries := tries + 1) == len(_WEIGHTS):
                    break
                continue
            working = found
            step = space.step(working.columns, working.coordinates)
            change = space.matrix @ step
            value, slopes = 0.0, np.zeros(space.size)
            if is_feasible:
                slopes = origin.gradient + space.hessian @ step
                value = origin.constant + float(step @ (origin.gradient + slopes)) / 2
            below, above = down - change, up - change
            multipliers, losses = self._dual(working, slopes, below, above)
            if _is_slight(multipliers[losses < -tolerances.PRUNING]):
                losses[np.abs(multipliers) <= self._rounding(step if is_feasible else None, multipliers)] = 0.0
            proved = value + float(losses.sum())
            if is_feasible:
                bound = max(bound, proved)
            elif proved > tolerances.CONFIRMATION:
                bound = math.inf
            if bound >= cutoff:
                return Relaxed(bound, working)
            excess = np.maximum(below, -above) - self._slack
            columns, rows = self._entering(working, multipliers, losses, excess if is_feasible else None)
            if len(columns) or len(rows):
                working = working.joined(columns, rows)
                continue
            reach = np.abs(working.coordinates / space.units[working.columns]).max(initial=0.0)
            is_loose = not is_feasible or value - proved > tolerances.CONFIRMATION * max(1.0, abs(value))
            is_far = is_loose and reach > _BOXES[box] / 2
            if is_far and box + 1 < len(_BOXES):
                box += 1
            elif is_feasible and (is_far or not is_loose or tries + 1 == len(_WEIGHTS)):
                working = self._thinned(working, multipliers, excess)
                return Relaxed(bound, working, value, step, origin.values + change, multipliers, is_far)
            elif (tries := tries + 1) == len(_WEIGHTS):
                break
        return Relaxed(bound, working)

    def _restricted(
        self, working: WorkingSet, down: Floats, up: Floats, weight: float, box: float
    ) -> tuple[WorkingSet | None, bool]:
        """The answer on the working set, and whether it is feasible or only as little infeasible as can be."""
        space, columns, size = self.space, working.columns, len(working.columns)
        hessian, matrix = space.dense(columns, working.rows)
        units, held = space.units[columns], np.concatenate([space.qpcc.basis[columns], working.rows])
        lower, upper = np.maximum(down[held], -tolerances.HORIZON), np.minimum(up[held], tolerances.HORIZON)
        least, most = lower[:size] / units, upper[:size] / units
        centre = np.minimum(np.maximum(0.0, least), most)
        lower[:size], upper[:size] = np.maximum(least, centre - box), np.minimum(most, centre + box)
        start = np.minimum(np.maximum(working.coordinates / units, lower[:size]), upper[:size])
        values = matrix @ start
        lacking = np.minimum(np.maximum(values, lower[size:]), upper[size:]) - values
        is_lacking, guess = np.abs(lacking) > tolerances.CONTACT, np.zeros(len(held))
        if not size:
            found = None if is_lacking.any() else Solution(start, guess)
        else:
            if weight < 0:
                guess = working.multipliers * (np.where(working.multipliers > 0, down[held], -up[held]) > -np.inf)
            qp = Qp(hessian, self._gradient[columns] * units, matrix, lower, upper)
            found = solve_qp(qp, Solution(start, guess), weight)
        if found is not None:
            return working._replace(coordinates=found.point * units, multipliers=found.multipliers), True
        if not is_lacking.any():
            return None, False
        # Each row is let off a share τ of what it lacks at the start, and τ is minimised.
        qp = Qp(
            None,
            np.append(np.zeros(size), 1.0),
            np.hstack([matrix, lacking[:, None] / np.abs(lacking).max()]),
            np.insert(lower, size, 0.0),
            np.insert(upper, size, tolerances.HORIZON),
        )
        if (found := solve_qp(qp, Solution(np.zeros(size + 1), np.zeros(len(held) + 1)), abs(weight))) is None:
            return None, False
        multipliers = np.delete(found.multipliers, size)
        return working._replace(coordinates=found.point[:size] * units, multipliers=multipliers), False

    def _dual(self, working: WorkingSet, slopes: Floats, down: Floats, up: Floats) -> tuple[Floats, Floats]:
        """The multipliers of all rows, and each one's term in the bound."""
        space, basis, rows = self.space, self.space.qpcc.basis, working.rows
        multipliers, given = np.zeros(space.height), working.multipliers[len(working.columns) :]
        multipliers[rows] = given * (np.abs(np.where(given > 0, down[rows], up[rows])) < tolerances.FAR_LIMIT)
        multipliers[basis] = space.reduced(slopes - space.transposed @ multipliers)
        ends = np.where(multipliers > 0, down, up)
        ends[np.abs(multipliers) <= tolerances.DUAL_NOISE] = 0.0
        return multipliers, multipliers * ends

    def _rounding(self, step: Floats | None, multipliers: Floats) -> Floats:
        """How much of each multiplier may be rounding, by the terms that are summed in it."""
        space, (curvatures, slopes) = self.space, self.space.magnitudes
        terms = slopes @ np.abs(multipliers)
        if step is not None:
            terms += self.origin.terms + curvatures @ np.abs(step)
        noise = np.zeros(space.height)
        noise[space.qpcc.basis] = np.abs(space.reduced(terms[:, None] * space.probes)).max(axis=1)
        return tolerances.DUAL_NOISE * noise

    def _entering(
        self, working: WorkingSet, multipliers: Floats, losses: Floats, excess: Floats | None
    ) -> tuple[Indices, Indices]:
        space, basis = self.space, self.space.qpcc.basis
        is_wanted = losses[basis] < -tolerances.ROUNDING
        is_wanted[working.columns] = False
        columns = np.flatnonzero(is_wanted)
        if len(columns) > _ENTERING:
            columns = columns[np.argpartition(-np.abs(multipliers[basis[columns]]), _ENTERING)[:_ENTERING]]
        if excess is None:
            return columns, columns[:0]
        is_wanted = (excess > 0) & space.is_nonbasic
        is_wanted[working.rows] = False
        rows = np.flatnonzero(is_wanted)
        if len(rows) > _ENTERING:
            rows = rows[np.argpartition(-excess[rows], _ENTERING)[:_ENTERING]]
        return columns, rows

    def _thinned(self, working: WorkingSet, multipliers: Floats, excess: Floats) -> WorkingSet:
        """Without the coordinates and rows that are furthest from playing a part."""
        size, units = len(working.columns), self.space.units[working.columns]
        costs = np.abs(multipliers[self.space.qpcc.basis[working.columns]]) * units
        costs[np.abs(working.coordinates) > tolerances.ROUNDING * units] = 0.0
        slacks = np.where(working.multipliers[size:] == 0, -excess[working.rows], 0.0)
        kept = (np.argsort(idle, kind="stable")[: _SPARE + np.count_nonzero(idle <= 0)] for idle in (costs, slacks))
        return working.kept(*kept)


def _is_slight(multipliers: Floats) -> bool:
    """Whether rounding may be all that keeps the bound down."""
    return bool(len(multipliers)) and np.abs(multipliers).max() < tolerances.ACTIVE
