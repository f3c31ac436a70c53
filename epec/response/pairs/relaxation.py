"""A node's convex QP, which is the QPCC without its pairs and integers, and a lower bound that is checked.

For any step d* and any multipliers λ with Aᵀλ = ∇F(d*), convexity gives, at every feasible d,

    F(d) ≥ F(d*) + Σ_k λ_k (r_k(d) − r_k(d*)) ≥ F(d*) + Σ_k min {λ_k (s − r_k(d*)) : lower_k ≤ s ≤ upper_k}.

A small dense QP, in a working set of coordinates and rows, proposes d* and those rows' multipliers. The
multipliers of the basis then follow from the equation, on the sparse rows themselves. So the bound holds
however roughly that QP was solved, and whatever the working set is. It grows by the rows that d* violates,
and by the coordinates whose terms lower the bound.

With F = 0 the same sum is Farkas's certificate: if it is positive, no d is feasible.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.active_set import Qp, Solution, primal, primal_dual
from epec.numeric.arrays import Floats, Indices
from epec.response.effort import Effort
from epec.response.pairs.qpcc import Bounds, Origin
from epec.response.pairs.reduced import ReducedSpace

_ENTERING = 24  # the most coordinates, and the most rows, that join in one round
_SPARE = 32  # idle coordinates, and idle rows, that a node hands on
_ROUNDS = 300
_REFINEMENTS = 2
_ROUND, _ROWS_PER_REGION, _ENTRIES_PER_REGION = 0.6, 3000, 200_000  # what work costs, in small regions
_STEEPER = 8.0  # by how much a penalty grows while it is paid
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

    def beside(self, other: "WorkingSet", columns: Indices, rows: Indices) -> "WorkingSet":
        """With that of a block, which has these of our coordinates and rows."""
        ours, theirs = (
            np.split(self.multipliers, [len(self.columns)]),
            np.split(other.multipliers, [len(other.columns)]),
        )
        return WorkingSet(
            np.concatenate([self.columns, columns[other.columns]]),
            np.concatenate([self.rows, rows[other.rows]]),
            np.concatenate([self.coordinates, other.coordinates]),
            np.concatenate([ours[0], theirs[0], ours[1], theirs[1]]),
        )

    def active(self) -> "WorkingSet":
        return self.kept(
            np.flatnonzero(self.coordinates), np.flatnonzero(self.multipliers[len(self.columns) :])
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
    def __init__(self, space: ReducedSpace, origin: Origin, effort: Effort) -> None:
        self.space, self.origin, self.effort = space, origin, effort
        self._gradient = space.reduced(origin.gradient)
        self._slack = tolerances.CONTACT * np.maximum(1.0, np.abs(origin.values))

    def solve(
        self, bounds: Bounds, working: WorkingSet, cutoff: float = math.inf, worth: float = 1.0
    ) -> Relaxed:
        """From a parent's working set. It ends early once the bound reaches the cutoff.

        `worth` is the first penalty for leaving the parent's point as infeasible as it is. A high one makes
        the multipliers large, and brings in coordinates that the answer does not need.
        """
        space, origin = self.space, self.origin
        down, up = bounds.lower - origin.values, bounds.upper - origin.values
        outside = ((down > self._slack) | (up < -self._slack))[space.qpcc.basis]
        outside[working.columns] = False
        working = working.joined(np.flatnonzero(outside), working.rows[:0])
        bound, boxes, penalty = -math.inf, list(_BOXES), worth
        exact, refinements = None, _REFINEMENTS
        if (down > up).any():
            return Relaxed(math.inf, working)
        for _ in range(_ROUNDS):
            self.effort.spend(_ROUND + space.height / _ROWS_PER_REGION)
            is_farkas = penalty > tolerances.SUSPECT
            found, is_feasible = self._restricted(
                working, down, up, math.inf if is_farkas else penalty, boxes[0], exact
            )
            if found is None:
                break
            working, exact = found, None
            if is_farkas and is_feasible:
                penalty = tolerances.SUSPECT
                continue
            step = space.step(working.columns, working.coordinates)
            change = space.matrix @ step
            below, above = down - change, up - change
            value, multipliers, losses = self._dual(working, None if is_farkas else step, below, above)
            proved = value + float(losses.sum())
            if not is_farkas:
                bound = max(bound, proved)
            elif proved > tolerances.CONFIRMATION:
                bound = math.inf
            if bound >= cutoff:
                break
            excess = np.maximum(below, -above) - self._slack
            columns, rows = self._entering(working, multipliers, losses, excess)
            if len(columns) or len(rows):
                working = working.joined(columns, rows)
                continue
            is_loose = value - proved > tolerances.CONFIRMATION * max(1.0, abs(value))
            is_far = is_loose and np.abs(step).max(initial=0.0) > boxes[0] / 2
            if is_far and len(boxes) > 1:
                del boxes[0]
            elif is_loose and not is_far and not is_farkas and refinements:
                exact, refinements = multipliers, refinements - 1
            elif is_feasible:
                working = self._thinned(working, multipliers, excess)
                return Relaxed(bound, working, value, step, origin.values + change, multipliers, is_far)
            elif is_farkas:
                break
            else:
                penalty *= _STEEPER
        return Relaxed(bound, working)

    def _restricted(
        self, working: WorkingSet, down: Floats, up: Floats, penalty: float, box: float, exact: Floats | None
    ) -> tuple[WorkingSet | None, bool]:
        """The answer on the working set, and whether it meets the rows or pays the penalty.

        `exact` are the multipliers at its point by the sparse rows, for a step of iterative refinement.
        """
        space, columns, size = self.space, working.columns, len(working.columns)
        hessian, matrix = space.dense(columns, working.rows)
        units, held = space.units[columns], np.concatenate([space.qpcc.basis[columns], working.rows])
        lower, upper = down[held], up[held]
        guess = working.multipliers * (np.where(working.multipliers > 0, lower, -upper) > -np.inf)
        least, most = lower[:size] / units, upper[:size] / units
        centre = np.minimum(np.maximum(0.0, least), most)
        lower[:size], upper[:size] = np.maximum(least, centre - box), np.minimum(most, centre + box)
        start = np.minimum(np.maximum(working.coordinates / units, lower[:size]), upper[:size])
        gradient = self._gradient[columns] * units
        if exact is not None:
            gradient = exact[held[:size]] * units - hessian @ start + exact[held[size:]] @ matrix
        qp = Qp(hessian, gradient, matrix, lower, upper)
        spend = partial(self.effort.spend, 0.2 + size * len(held) / _ENTRIES_PER_REGION)
        found, is_feasible = (
            primal_dual(qp, Solution(start, guess), spend) if penalty < math.inf else None,
            True,
        )
        if found is None:
            found, is_feasible = _elastic(qp, Solution(start, guess), penalty, spend)
        if found is None:
            return None, False
        return working._replace(coordinates=found.point * units, multipliers=found.multipliers), is_feasible

    def _dual(
        self, working: WorkingSet, step: Floats | None, below: Floats, above: Floats
    ) -> tuple[float, Floats, Floats]:
        """F at the step, the multipliers of all rows, and each one's term in the bound. With no step, F = 0."""
        space, origin, rows = self.space, self.origin, working.rows
        value, slopes = 0.0, np.zeros(space.size)
        if step is not None:
            slopes = origin.gradient + space.hessian @ step
            value = origin.constant + float(step @ (origin.gradient + slopes)) / 2
        multipliers, given = np.zeros(space.height), working.multipliers[len(working.columns) :]
        multipliers[rows] = given * (
            np.abs(np.where(given > 0, below[rows], above[rows])) < tolerances.FAR_LIMIT
        )
        residuals, (curvatures, columns) = slopes - space.transposed @ multipliers, space.magnitudes
        for _ in range(_REFINEMENTS):
            multipliers[space.qpcc.basis] += space.reduced(residuals)
            ends, sizes = np.where(multipliers > 0, below, above), np.abs(multipliers)
            ends[sizes <= tolerances.DUAL_NOISE] = 0.0
            losses = multipliers * ends
            if sizes[losses == -np.inf].max(initial=0.0) > tolerances.SLIGHT_DUAL:
                return value, multipliers, losses
            # The bound may be finite. So the equation is checked, each entry against its own terms.
            terms = columns @ sizes + (0.0 if step is None else origin.terms + curvatures @ np.abs(step))
            residuals = slopes - space.transposed @ multipliers
            if (np.abs(residuals) <= tolerances.DUAL_NOISE * np.maximum(terms, 1.0)).all():
                break
        else:
            raise SolverError("the followers' basis is too ill-conditioned to check a bound")
        if (is_slight := (sizes <= tolerances.SLIGHT_DUAL) & (losses < -tolerances.PRUNING)).any():
            noise = np.zeros(space.height)
            noise[space.qpcc.basis] = np.abs(space.reduced(terms[:, None] * space.probes)).max(axis=1)
            losses[is_slight & (sizes <= tolerances.SLIGHT * noise)] = 0.0
        return value, multipliers, losses

    def _entering(
        self, working: WorkingSet, multipliers: Floats, losses: Floats, excess: Floats
    ) -> tuple[Indices, Indices]:
        space, basis = self.space, self.space.qpcc.basis
        is_wanted = losses[basis] < -tolerances.ROUNDING
        is_wanted[working.columns] = False
        columns = np.flatnonzero(is_wanted)
        if len(columns) > _ENTERING:
            columns = columns[np.argpartition(-np.abs(multipliers[basis[columns]]), _ENTERING)[:_ENTERING]]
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
        kept = (
            np.argsort(idle, kind="stable")[: _SPARE + np.count_nonzero(idle <= 0)]
            for idle in (costs, slacks)
        )
        return working.kept(*kept)


def _elastic(
    qp: Qp, start: Solution, penalty: float, spend: Callable[[], None]
) -> tuple[Solution | None, bool]:
    """Each row is let off a share τ of what it lacks at the start, at a penalty. And whether τ is zero."""
    size, values = len(start.point), qp.matrix @ start.point
    lacking = np.minimum(np.maximum(values, qp.lower[size:]), qp.upper[size:]) - values
    most = np.abs(lacking).max(initial=0.0)
    hessian, gradient = np.zeros((size + 1, size + 1)), np.append(np.zeros(size), 1.0)
    if penalty < math.inf:
        hessian[:size, :size], gradient[:size], gradient[size] = (
            qp.hessian,
            qp.gradient,
            penalty / (most or 1.0),
        )
    matrix = np.hstack([qp.matrix, lacking[:, None] / (most or 1.0)])
    elastic = Qp(hessian, gradient, matrix, np.insert(qp.lower, size, 0.0), np.insert(qp.upper, size, most))
    found = primal(
        elastic, Solution(np.append(start.point, most), np.insert(start.multipliers, size, 0.0)), spend
    )
    if found is None:
        return None, False
    solution = Solution(found.point[:size], np.delete(found.multipliers, size))
    return solution, bool(found.point[size] <= tolerances.CONTACT)
