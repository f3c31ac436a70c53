"""Many convex programs that share their matrices, solved by reusing what solved earlier ones.

    minimise cost·x + x·Hx/2   subject to   lower ≤ A x ≤ upper

Each program is one column of `cost`, `lower` and `upper`. On a basis, the point and the multipliers are
linear in these data, so a few matrix products find all the columns for which that basis is optimal.
Pivoting only proposes a proof. No column counts as solved until the proof has passed its test on that column.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from epec_markets.clearing.cleared import Floats
from epec_markets.clearing.pivoting import Subspace, descend, least_violation, margin
from epec_markets.tolerances import BATCH_TIE, PIVOT, WIDE_GAP

UNCONFIRMED = "A clearing could not be confirmed. Bring the bids, and the limits, closer in size."

_MOST_KEPT = 1000  # the least used are forgotten, since each costs a test on every miss
_REACHES = (*(WIDE_GAP**power for power in range(1, 6)), np.inf)  # in units; numbers beyond are left out


class Solutions:
    """The programs and their answers, by column. A positive multiplier belongs to a lower bound.

    `unit` and `cost_unit` are a small but real size of each column's variables and of its gradient.
    """

    def __init__(self, cost: Floats, lower: Floats, upper: Floats, unit: Any, cost_unit: Any) -> None:
        self.cost, self.lower, self.upper = map(np.ascontiguousarray, (cost, lower, upper))
        self.unit, self.cost_unit = (np.broadcast_to(size, cost.shape[1]) for size in (unit, cost_unit))
        self.point, self.multipliers = np.zeros(cost.shape), np.zeros(lower.shape)
        self.optimal, self.unbounded = np.zeros((2, cost.shape[1]), dtype=bool)
        self.other_points, self.other_multipliers = np.zeros((2, cost.shape[1]), dtype=bool)  # may exist

    def face(self, columns: Any) -> tuple[Floats, Floats]:
        """Bounds that hold each row with a multiplier in place, as every optimal point does."""
        if not (self.optimal | self.unbounded)[columns].all():
            raise ArithmeticError(UNCONFIRMED)
        lower, upper, multipliers = (a[:, columns] for a in (self.lower, self.upper, self.multipliers))
        return np.where(multipliers < 0, upper, lower), np.where(multipliers > 0, lower, upper)


@dataclass(eq=False)
class _Sides:
    """Some rows, each at its lower bound (sign 1) or its upper bound (sign -1)."""

    rows: Any
    signs: Floats

    def bounds(self, found: Solutions, columns: Any) -> tuple[Floats, Floats]:
        """The bounds on these sides, and those opposite."""
        lower, upper = (bound[self.rows].take(columns, axis=1) for bound in (found.lower, found.upper))
        return np.where(self.signs > 0, lower, upper), np.where(self.signs > 0, upper, lower)


class _Basis:
    """Rows that determine an optimum."""

    def __init__(self, hessian: Floats, matrix: Floats, sides: _Sides) -> None:
        self._hessian, self._matrix, self._sides = hessian, matrix, sides
        self._space = space = Subspace(hessian, matrix[sides.rows])
        self._by_bound = space.inverse - space.newton @ hessian @ space.inverse

    def try_solve(self, found: Solutions, columns: Any) -> Any:
        """Record the columns that it solves, and mark them."""
        space, sides, cost = self._space, self._sides, found.cost.take(columns, axis=1)
        held, opposite = sides.bounds(found, columns)
        finite, fixed = np.isfinite(held), held == opposite
        point = self._by_bound @ np.where(finite, held, 0.0) - space.newton @ cost
        gradient = cost + self._hessian @ point
        multipliers, tie = space.inverse.T @ gradient, margin(gradient[space.free], found.cost_unit[columns])
        fits = (finite & (fixed | (sides.signs * multipliers >= -tie))).all(axis=0)
        fits &= (np.abs(space.flat.T @ gradient) <= tie).all(axis=0)
        kept = np.flatnonzero(fits)
        if not kept.size:
            return fits
        point, columns = point.take(kept, axis=1), columns[kept]
        values, near = self._matrix @ point, margin(point, found.unit[columns])
        slack = np.minimum(values - found.lower.take(columns, 1), found.upper.take(columns, 1) - values)
        fits[kept] = inside = (slack >= -near).all(axis=0)
        kept, columns = kept[inside], columns[inside]
        multipliers = multipliers.take(kept, axis=1)
        level = np.abs(multipliers) <= tie[kept]
        found.optimal[columns] = True
        found.point[:, columns] = point[:, inside]
        found.multipliers[np.ix_(sides.rows, columns)] = np.where(level, 0.0, multipliers)
        found.other_points[columns] = (level & ~fixed[:, kept]).any(axis=0) | bool(space.flat.size)
        found.other_multipliers[columns] = ((slack <= near).sum(axis=0) > len(sides.rows))[inside]
        return fits


class _FarkasCertificate:
    """Weights under which the rows cancel, so that their bounds must not add up to more than zero."""

    def __init__(self, matrix: Floats, sides: _Sides, weights: Floats) -> None:
        self._sides, self._weights = sides, weights[:, None] * sides.signs
        terms = self._weights * matrix[sides.rows]
        self._cancels = np.abs(terms.sum(axis=0)).max() <= BATCH_TIE * np.abs(terms).max(initial=0.0)

    def try_solve(self, found: Solutions, columns: Any) -> Any:
        terms = self._weights * self._sides.bounds(found, columns)[0]
        return self._cancels & (terms.sum(axis=0) > margin(terms, found.unit[columns]))


class _Ray:
    """A direction with no curvature, along which the cost may fall for ever."""

    def __init__(self, matrix: Floats, direction: Floats) -> None:
        rates, noise = matrix @ direction, PIVOT * np.linalg.norm(matrix, axis=1) * np.linalg.norm(direction)
        self._direction, self._falling, self._rising = direction, rates < -noise, rates > noise

    def try_solve(self, found: Solutions, columns: Any) -> Any:
        cost = found.cost[:, columns]
        fits = self._direction @ cost < -margin(cost[self._direction != 0], found.cost_unit[columns])
        fits &= np.isinf(found.lower[np.ix_(self._falling, columns)]).all(axis=0)
        fits &= np.isinf(found.upper[np.ix_(self._rising, columns)]).all(axis=0)
        found.unbounded[columns[fits]] = True
        return fits


_Proof = _Basis | _FarkasCertificate | _Ray


class BatchProgram:
    """The shared matrices, and the proofs found so far with the number of columns that each has solved."""

    def __init__(self, hessian: Floats, matrix: Floats) -> None:
        self._hessian, self._matrix = hessian, matrix
        self._proofs: dict[_Proof, int] = {}

    def solve(self, cost: Floats, lower: Floats, upper: Floats, unit: Any, cost_unit: Any) -> Solutions:
        """Solve every column. One that is neither optimal nor unbounded is infeasible."""
        found, pending = Solutions(cost, lower, upper, unit, cost_unit), np.arange(cost.shape[1])
        self._proofs = dict(sorted(self._proofs.items(), key=lambda item: -item[1])[:_MOST_KEPT])
        untried = iter(list(self._proofs))
        while pending.size:
            if (proof := next(untried, None)) is None:
                proof, pending = self._prove(found, pending[0]), pending[1:]
                self._proofs[proof] = 1
            solved = proof.try_solve(found, pending)
            self._proofs[proof] += int(solved.sum())
            pending = pending[~solved]
        return found

    def _prove(self, found: Solutions, column: int) -> _Proof:
        """Solve one column, by pivoting.

        A visit to a bound of 1e20, or a step priced at 1e20, would lose every other number to rounding. So
        far bounds are first left out, and variables with a far cost are held where that cost is least.
        """
        cost, size = found.cost[:, column], len(self._matrix)
        floor = np.concatenate([found.lower[:, column], -found.upper[:, column]])
        sides = np.flatnonzero(np.isfinite(floor))
        floor, index, signs = floor[sides], sides % size, np.where(sides < size, 1.0, -1.0)
        rows = signs[:, None] * self._matrix[index]
        unit, cost_unit = max(found.unit[column], floor.max(initial=0.0)), found.cost_unit[column]
        bound_costs = np.where(np.count_nonzero(rows, axis=1) == 1, rows @ cost, 0.0)
        for near, is_affordable in product(_within(-floor, unit), _within(bound_costs, cost_unit)):
            # A held variable's bound enters a second time, reversed.
            used = np.concatenate([np.flatnonzero(near), np.flatnonzero(near & ~is_affordable)])
            flip = np.where(np.arange(len(used)) < near.sum(), 1.0, -1.0)
            relaxed = flip[:, None] * rows[used], flip * floor[used]
            shifted = np.where(rows[near & ~is_affordable].any(axis=0), 0.0, cost)
            with suppress(ArithmeticError, np.linalg.LinAlgError):
                for proof in self._proposals(shifted, cost_unit, *relaxed, index[used], signs[used, None]):
                    if proof.try_solve(found, np.array([column])).all():
                        return proof
        raise ArithmeticError(UNCONFIRMED)

    def _proposals(
        self, cost: Floats, cost_unit: float, rows: Floats, floor: Floats, index: Any, signs: Floats
    ) -> Iterator[_Proof]:
        """For rows x ≥ floor. Each row stands for the side of the program that `index` and `signs` give."""
        start = least_violation(rows, floor)
        weights, used = start.multipliers, np.array(start.held, dtype=int)
        weights, used = weights[weights > PIVOT], used[weights > PIVOT]
        if len(rows) not in used:  # that row is phase 1's "violation ≥ 0", so the least violation is positive
            yield _FarkasCertificate(self._matrix, _Sides(index[used], signs[used]), weights)
        end = descend(self._hessian, cost, rows, floor, start.point[:-1], cost_unit)
        if end.ray is not None:
            yield _Ray(self._matrix, end.ray)
        else:
            held = sorted(end.held)
            yield _Basis(self._hessian, self._matrix, _Sides(index[held], signs[held]))


def _within(values: Floats, unit: float) -> list[Any]:
    """Masks of the values up to each reach, without repeats. The last takes them all."""
    masks = (values <= reach * unit for reach in _REACHES)
    return list({int(mask.sum()): mask for mask in masks}.values())
