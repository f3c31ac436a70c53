"""Many convex programs that share their matrices, solved by reusing what settled earlier ones.

    minimise cost·x + x·Hx/2   subject to   lower ≤ A x ≤ upper

Each program is one column of `cost`, `lower` and `upper`. On a basis, the point and the multipliers are
linear in these data, so a few matrix products find all the columns for which that basis is optimal.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epec_markets.batch_pivoting import Floats, Subspace, descend, least_violation, margin
from epec_markets.tolerances import PIVOT

_MOST_KEPT = 1000  # the least used are forgotten, since each costs a test on every miss


class Solutions:
    """The programs and their answers, by column. A positive multiplier belongs to a lower bound."""

    def __init__(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        self.cost, self.lower, self.upper = cost, lower, upper
        self.point, self.multipliers = np.zeros(cost.shape), np.zeros(lower.shape)
        self.optimal, self.unbounded = np.zeros((2, cost.shape[1]), dtype=bool)
        self.other_points, self.other_multipliers = np.zeros((2, cost.shape[1]), dtype=bool)  # may exist

    def face(self, columns: Any) -> tuple[Floats, Floats]:
        """Bounds that hold each row with a multiplier in place, as every optimal point does."""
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

    def settle(self, found: Solutions, columns: Any, known: bool = False) -> Any:
        """Record the columns that it solves, and mark them. With `known`, it was derived from them."""
        space, sides, cost = self._space, self._sides, found.cost.take(columns, axis=1)
        held, opposite = sides.bounds(found, columns)
        finite, fixed = np.isfinite(held), held == opposite
        point = self._by_bound @ np.where(finite, held, 0.0) - space.newton @ cost
        gradient = cost + self._hessian @ point
        multipliers, tie = space.inverse.T @ gradient, margin(gradient)
        fits = (finite & (fixed | (sides.signs * multipliers >= -tie))).all(axis=0)
        fits &= (np.abs(space.flat.T @ gradient) <= tie).all(axis=0)
        kept = np.flatnonzero(fits | known)
        if not kept.size:
            return fits
        point, columns = point.take(kept, axis=1), columns[kept]
        values, near = self._matrix @ point, margin(point)
        slack = np.minimum(values - found.lower.take(columns, 1), found.upper.take(columns, 1) - values)
        fits[kept] = inside = (slack >= -near).all(axis=0) | known
        kept, columns = kept[inside], columns[inside]
        multipliers = multipliers.take(kept, axis=1)
        level = np.abs(multipliers) <= tie[kept]
        found.optimal[columns] = True
        found.point[:, columns] = point[:, inside]
        found.multipliers[np.ix_(sides.rows, columns)] = np.where(level, 0.0, multipliers)
        found.other_points[columns] = (level & ~fixed[:, kept]).any(axis=0) | bool(space.flat.size)
        found.other_multipliers[columns] = ((slack <= near).sum(axis=0) > len(sides.rows))[inside]
        return fits


class _Contradiction:
    """Weights under which the rows cancel, so that their bounds must not add up to more than zero."""

    def __init__(self, sides: _Sides, weights: Floats) -> None:
        self._sides, self._weights = sides, weights[:, None] * sides.signs

    def settle(self, found: Solutions, columns: Any, known: bool = False) -> Any:
        terms = self._weights * self._sides.bounds(found, columns)[0]
        return (terms.sum(axis=0) > margin(terms)) | known


class _Ray:
    """A direction with no curvature, along which the cost may fall for ever."""

    def __init__(self, matrix: Floats, direction: Floats) -> None:
        rates, noise = matrix @ direction, PIVOT * np.linalg.norm(matrix, axis=1) * np.linalg.norm(direction)
        self._direction, self._falling, self._rising = direction, rates < -noise, rates > noise

    def settle(self, found: Solutions, columns: Any, known: bool = False) -> Any:
        cost = found.cost[:, columns]
        fits = self._direction @ cost < -margin(cost)
        fits &= np.isinf(found.lower[np.ix_(self._falling, columns)]).all(axis=0)
        fits &= np.isinf(found.upper[np.ix_(self._rising, columns)]).all(axis=0)
        found.unbounded[columns[fits | known]] = True
        return fits | known


_Proof = _Basis | _Contradiction | _Ray


class Program:
    """The shared matrices, and the proofs found so far with the number of columns that each has settled."""

    def __init__(self, hessian: Floats, matrix: Floats) -> None:
        self._hessian, self._matrix = hessian, matrix
        self._proofs: dict[_Proof, int] = {}

    def solve(self, cost: Floats, lower: Floats, upper: Floats) -> Solutions:
        """Solve every column. One that is neither optimal nor unbounded is infeasible."""
        found, pending = Solutions(*map(np.ascontiguousarray, (cost, lower, upper))), np.arange(cost.shape[1])
        self._proofs = dict(sorted(self._proofs.items(), key=lambda item: -item[1])[:_MOST_KEPT])
        untried = iter(list(self._proofs))
        while pending.size:
            if (proof := next(untried, None)) is None:
                first, pending = pending[0], pending[1:]
                proof = self._prove(cost[:, first], lower[:, first], upper[:, first])
                proof.settle(found, np.array([first]), known=True)
                self._proofs[proof] = 1
            settled = proof.settle(found, pending)
            self._proofs[proof] += int(settled.sum())
            pending = pending[~settled]
        return found

    def _prove(self, cost: Floats, lower: Floats, upper: Floats) -> _Proof:
        floor = np.concatenate([lower, -upper])
        finite = np.flatnonzero(np.isfinite(floor))
        floor, index, signs = floor[finite], finite % len(lower), np.where(finite < len(lower), 1.0, -1.0)
        rows = signs[:, None] * self._matrix[index]
        start = least_violation(rows, floor)
        weights, used = start.multipliers, np.array(start.held, dtype=int)
        weights, used = weights[weights > PIVOT], used[weights > PIVOT]
        if len(rows) not in used and weights @ floor[used] > margin(weights * floor[used]):
            return _Contradiction(_Sides(index[used], signs[used, None]), weights)
        end = descend(self._hessian, cost, rows, floor, start.point[:-1])
        if end.ray is not None:
            return _Ray(self._matrix, end.ray)
        held = sorted(end.held)
        return _Basis(self._hessian, self._matrix, _Sides(index[held], signs[held, None]))
