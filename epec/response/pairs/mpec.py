"""The MPECs of one or more leaders as a QPCC, in their own variables and then the followers'.

Firms that all sell at nodal prices get the same multiples of the duality products, up to the units of their
objectives. They then share one QPCC, with its factors and working sets, and each fixes the others' variables.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epec import tolerances
from epec.lcp.basis import Basis
from epec.numeric.arrays import Floats, Indices, indices, places
from epec.numeric.compiled import Compiled
from epec.numeric.entries import Entries
from epec.reformulation.problem import Conditions, Leader
from epec.response.pairs.convexification import Convexified, Products
from epec.response.pairs.linking import Roles
from epec.response.pairs.qpcc import Bounds, Origin, Qpcc

_UNLIKE = 16.0  # objectives whose units differ by more would not meet the same tolerances


def unit_of(found: Convexified, model: Convexified) -> float | None:
    """The factor by which F is the model's in the followers' variables, if there is one."""
    largest = np.abs(model.multiples).argmax()
    if (
        not model.multiples[largest]
        or not 1 / _UNLIKE <= (unit := found.multiples[largest] / model.multiples[largest]) <= _UNLIKE
    ):
        return None
    (*ours, curvatures), (*theirs, expected) = found.of_followers(), model.of_followers()
    pairs = (
        (found.multiples, unit * model.multiples),
        (curvatures, unit * expected),
        *zip(ours, theirs, strict=True),
    )
    return float(unit) if all(np.array_equal(*pair) for pair in pairs) else None


class Mpec:
    """Rows are the followers', the leaders' constraints, and one for each variable that is a coordinate."""

    def __init__(
        self, compiled: Compiled, leaders: Mapping[Leader, Convexified], products: Products, basis: Basis
    ) -> None:
        rows, level, model = compiled.rows, compiled.problem.anticipated.arrays, next(iter(leaders.values()))
        mine = sum((leader.conditions for leader in leaders), Conditions()).arrays
        self._compiled, self._multiples, self.basis = compiled, model.multiples, basis
        self.units = {leader: unit_of(found, model) or 1.0 for leader, found in leaders.items()}
        self.variables, self._own = np.concatenate([mine.variables, level.variables]), len(mine.variables)
        self._conjugate, self._followers = products.rows, level.variables
        self._rows = np.concatenate(
            [level.left, level.right, level.equations, mine.equations, mine.inequalities]
        )
        pairs, count, size = len(level.left), len(self._rows), len(self.variables)
        direct = np.concatenate([np.arange(self._own), self._own + basis.pinned])
        self._direct, height = self.variables[direct], count + len(direct)
        entries = rows.entries
        linear = Entries(entries.row, entries.first, entries.coefficient, rows.shape)
        identity = Entries(np.arange(len(direct)), direct, np.ones(len(direct)), (len(direct), size))
        matrix = Entries.joined(
            [(0, 0, linear.block(self._rows, self.variables)), (count, 0, identity)], (height, size)
        )
        lower, upper = np.zeros(height), np.full(height, np.inf)
        upper[2 * pairs : count - len(mine.inequalities)] = 0.0
        lower[count:], upper[count:] = rows.lower[self._direct], rows.upper[self._direct]
        integer = count + np.flatnonzero(np.isin(self._direct, indices(compiled.problem.integer)))
        lower[integer], upper[integer] = np.ceil(lower[integer]), np.floor(upper[integer])
        held = np.concatenate(
            [np.zeros(self._own, dtype=np.intp), places(self._rows, rows.shape[0])[basis.held]]
        )
        held[direct] = count + np.arange(len(direct))
        slopes = np.bincount(entries.row, entries.coefficient, rows.shape[0])[level.left]
        weights = self._multiples[places(self._conjugate, rows.shape[0])[level.right]] / slopes
        left = np.arange(pairs)
        self.qpcc = Qpcc(
            matrix, self._hessian(leaders), lower, upper, left, pairs + left, weights, integer, held
        ).with_basis(held)
        self._is_leaders = np.zeros(height, dtype=bool)  # which rows are their constraints
        self._is_leaders[2 * pairs + len(level.equations) : count] = True
        self._products = linear.block(self._conjugate, self.variables).transposed()
        self._magnitudes = self._products._replace(value=np.abs(self._products.value))

    def _hessian(self, leaders: Mapping[Leader, Convexified]) -> Entries:
        """It need be right, and convex, only where all leaders but one stand still."""
        parts: list[tuple[int, int, Entries]] = []
        first, shape = 0, (len(self.variables), len(self.variables))
        for leader, (_, hessian) in leaders.items():
            own = len(leader.conditions.variables)
            place = np.concatenate([first + np.arange(own), np.arange(self._own, shape[0])])
            kept = (np.minimum(hessian.row, hessian.column) < own) | (not parts)
            value = hessian.value[kept] / self.units[leader]
            parts.append((0, 0, Entries(place[hessian.row[kept]], place[hessian.column[kept]], value, shape)))
            first += own
        return Entries.joined(parts, shape)

    def roles(self) -> Roles:
        """Where a leader's objective has one constraint's dual, its whole family is taken to set prices."""
        problem, (height, width) = self._compiled.problem, self._compiled.rows.shape
        used = {j for leader in self.units for j in problem.rows[leader.objective].variables()}
        duals = [(constraint.parent_component(), sides) for _, constraint, sides in problem.duals]
        pricing = {id(family) for family, sides in duals if not used.isdisjoint(sides)}
        conjugate, is_price = problem.anticipated.conjugate, np.zeros(width, dtype=bool)
        is_price[[j for _, sides in duals for j in sides if j in used]] = True
        others = indices(
            j for family, sides in duals if id(family) not in pricing for j in sides if j in conjugate
        )
        multipliers, rows = np.full(len(self._is_leaders), -1), indices(conjugate[j] for j in others.tolist())
        multipliers[places(self._rows, height)[rows]] = places(self.variables, width)[others]
        return Roles(self._is_leaders, multipliers, is_price[self.variables])

    def _rivals(self, leader: Leader) -> Indices:
        return np.flatnonzero(~np.isin(self.variables[: self._own], leader.conditions.variables))

    def bounds(self, leader: Leader, z: Floats, lenient: bool) -> Bounds:
        """If `lenient`, the leader's constraints are widened to hold z."""
        lower, upper, rivals = self.qpcc.lower.copy(), self.qpcc.upper.copy(), self._rivals(leader)
        lower[len(self._rows) + rivals] = upper[len(self._rows) + rivals] = z[self.variables[rivals]]
        if lenient:
            rows = np.flatnonzero(self._is_leaders)
            values = self._compiled.rows.values(z)[self._rows[rows]]
            lower[rows], upper[rows] = np.minimum(lower[rows], values), np.maximum(upper[rows], values)
        return Bounds(lower, upper)

    def flips(self, origin: Origin) -> int:
        """How many of the followers' rows in the basis are not zero there."""
        return int(np.count_nonzero(origin.values[self.qpcc.basis[self._own :]]))

    def origin(self, leader: Leader, z: Floats) -> Origin:
        """F is in the leader's unit."""
        rows, own, unit = self._compiled.rows, self._own, self.units[leader]
        values, sizes = rows.evaluate(z)
        objective = float(values[leader.objective]) / unit
        # What rounding leaves of a zero would be a slight slope in F, along directions that are flat.
        values = np.where(np.abs(values) <= tolerances.TIE * sizes, 0.0, values)
        multiplied, conjugate = self._multiples * z[self._followers], values[self._conjugate]
        gradient = rows.gradient(leader.objective, z)[self.variables] / unit
        terms = np.abs(gradient) + self._magnitudes.times(np.abs(multiplied))
        gradient += self._products.times(multiplied)
        gradient[own:] += self._multiples * conjugate
        terms[own:] += np.abs(self._multiples) * sizes[self._conjugate]
        constant = objective + float(multiplied @ conjugate)
        return Origin(constant, gradient, np.concatenate([values[self._rows], z[self._direct]]), terms)
