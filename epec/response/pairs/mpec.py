"""The MPECs of one or more leaders as a QPCC, which is kept from one response to the next.

The QPCC's variables are the leaders' own and then the followers'. Its rows are, in this order:

    the left sides of the pairs, and their right sides;
    the followers' equations;
    the leaders' equations, and their inequalities;
    one row for each of the leaders' variables, and for each variable that the followers' basis pins.

Firms that all sell at nodal prices get the same multiples of the duality products, up to the units of their
objectives. They then share one QPCC, with its factors and working sets, and each fixes the others' variables.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from epec import tolerances
from epec.lcp.basis import ComplementaryBasis
from epec.numeric.arrays import Floats, Indices, indices, places
from epec.numeric.compiled import Compiled
from epec.numeric.entries import Entries
from epec.reformulation.problem import Conditions, Leader
from epec.response.pairs.blocks import LinkingHints
from epec.response.pairs.convexification import Convexified, Products
from epec.response.pairs.qpcc import Bounds, Origin, Qpcc
from epec.response.pairs.search import QpccComponent, components_of
from epec.response.pairs.working_set import WorkingSet

_UNLIKE = 16.0  # objectives whose units differ by more would not meet the same tolerances
_MOST_PIVOTS = 32  # beyond this, the point's own basis is worth new factors
_MOST_ROWS = 300_000  # in all the programs that are kept


def unit_of(found: Convexified, model: Convexified) -> float | None:
    """The factor by which F is the model's in the followers' variables, if there is one."""
    largest = np.abs(model.multiples).argmax()
    unit = found.multiples[largest] / model.multiples[largest] if model.multiples[largest] else 0.0
    if not 1 / _UNLIKE <= unit <= _UNLIKE:
        return None
    (*ours, curvatures), (*theirs, expected) = found.of_followers(), model.of_followers()
    pairs = zip(
        (found.multiples, curvatures, *ours), (unit * model.multiples, unit * expected, *theirs), strict=True
    )
    return float(unit) if all(np.array_equal(*pair) for pair in pairs) else None


class QpccForm:
    """The QPCC of some leaders, and the maps from a point z of the game to its origin and bounds."""

    def __init__(
        self,
        compiled: Compiled,
        leaders: Mapping[Leader, Convexified],
        products: Products,
        basis: ComplementaryBasis,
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
        identity = Entries(np.arange(len(direct)), direct, np.ones(len(direct)), (len(direct), size))
        blocks = [(0, 0, rows.entries.block(self._rows, self.variables)), (count, 0, identity)]
        matrix = Entries.joined(blocks, (height, size))
        lower, upper = np.zeros(height), np.full(height, np.inf)
        upper[2 * pairs : count - len(mine.inequalities)] = 0.0
        lower[count:], upper[count:] = rows.lower[self._direct], rows.upper[self._direct]
        integer = count + np.flatnonzero(np.isin(self._direct, indices(compiled.problem.integer)))
        lower[integer], upper[integer] = np.ceil(lower[integer]), np.floor(upper[integer])
        chosen = np.zeros(size, dtype=np.intp)
        chosen[self._own :] = places(self._rows, rows.shape[0])[basis.nonbasic]
        chosen[direct] = count + np.arange(len(direct))
        slopes = np.bincount(rows.entries.row, rows.entries.value, rows.shape[0])[level.left]
        weights = self._multiples[places(self._conjugate, rows.shape[0])[level.right]] / slopes
        left = np.arange(pairs)
        qpcc = Qpcc(
            matrix, self._hessian(leaders), lower, upper, left, pairs + left, weights, integer, chosen
        )
        self.qpcc = qpcc.with_basis(chosen)
        self._is_leaders = np.zeros(height, dtype=bool)  # which rows are their constraints
        self._is_leaders[2 * pairs + len(level.equations) : count] = True
        self._products = rows.entries.block(self._conjugate, self.variables).transposed()
        self._magnitudes = self._products.absolute()

    def _hessian(self, leaders: Mapping[Leader, Convexified]) -> Entries:
        """The Hessian of F. It need be right, and convex, only where all leaders but one stand still."""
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

    def hints(self) -> LinkingHints:
        """What the model says about linking rows.

        Where a leader's objective has one constraint's dual, that constraint's whole family is taken to set
        prices.
        """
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
        return LinkingHints(self._is_leaders, multipliers, is_price[self.variables])

    def _rivals(self, leader: Leader) -> Indices:
        return np.flatnonzero(~np.isin(self.variables[: self._own], leader.conditions.variables))

    def bounds(self, leader: Leader, z: Floats, lenient: bool) -> Bounds:
        """The bounds with the rivals fixed at z. If `lenient`, they are widened to hold z."""
        lower, upper, rivals = self.qpcc.lower.copy(), self.qpcc.upper.copy(), self._rivals(leader)
        lower[len(self._rows) + rivals] = upper[len(self._rows) + rivals] = z[self.variables[rivals]]
        if lenient:
            rows = np.flatnonzero(self._is_leaders)
            values = self._compiled.rows.values(z)[self._rows[rows]]
            lower[rows], upper[rows] = np.minimum(lower[rows], values), np.maximum(upper[rows], values)
        return Bounds(lower, upper)

    def pivots(self, origin: Origin) -> int:
        """How many of the followers' rows in the basis are not zero at this origin."""
        return int(np.count_nonzero(origin.values[self.qpcc.basis[self._own :]]))

    def origin(self, leader: Leader, z: Floats) -> Origin:
        """The origin at z, with F in the leader's unit."""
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


@dataclass(eq=False)
class CachedQpcc:
    """A QPCC with its components, which hold the factors and the working sets."""

    mpec: QpccForm
    parts: list[QpccComponent]
    _leader: Leader | None = None  # whose working sets the parts hold
    _working: dict[Leader | None, list[WorkingSet]] = field(default_factory=dict)

    def turn_to(self, leader: Leader) -> None:
        """Load the working sets of this leader's last root. The first time, it inherits another leader's."""
        self._working[self._leader], self._leader = [part.block.working for part in self.parts], leader
        for part, working in zip(self.parts, self._working.get(leader, ()), strict=False):
            part.block.working = working


class QpccCache:
    """Each leader's convexified objective and QPCC, made when first needed."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self.convexified = cache(lambda leader: self._products.convexified(leader))
        self._kept: list[CachedQpcc] = []

    @cached_property
    def _products(self) -> Products:
        return Products(self._compiled)

    def at(self, leader: Leader, basis: ComplementaryBasis, z: Floats) -> tuple[CachedQpcc, Origin]:
        """The leader's QPCC and its origin at z. `basis` is the followers' at z."""
        cached = next((one for one in self._kept if leader in one.mpec.units), None)
        if cached is not None:
            self._kept.remove(cached)
            origin = cached.mpec.origin(leader, z)
        if cached is None or (cached.mpec.basis is not basis and cached.mpec.pivots(origin) > _MOST_PIVOTS):
            mpec = QpccForm(self._compiled, self._alike(leader), self._products, basis)
            cached, origin = CachedQpcc(mpec, components_of(mpec.qpcc, mpec.hints())), mpec.origin(leader, z)
        if len(self._kept) * len(origin.values) > _MOST_ROWS:
            self._kept.pop()  # the latest, whose turn comes round last
        self._kept.append(cached)
        cached.turn_to(leader)
        return cached, origin

    def forget(self, leader: Leader) -> None:
        self._kept = [one for one in self._kept if leader not in one.mpec.units]

    def holds(self, cached: CachedQpcc) -> bool:
        return cached in self._kept

    def _alike(self, leader: Leader) -> dict[Leader, Convexified]:
        """The leader, and those who can share its QPCC without joining blocks that it leaves apart."""
        compiled, model = self._compiled, self.convexified(leader)
        assert model is not None

        def is_plain(one: Leader) -> bool:
            own = one.conditions
            is_quadratic = compiled.rows.polynomial[one.objective]
            return bool(is_quadratic) and not own.rows and compiled.problem.integer.isdisjoint(own.variables)

        alike = {leader: model}
        if is_plain(leader) and self._products.is_mostly_one_block():
            for other in filter(is_plain, compiled.leaders):
                if (found := self.convexified(other)) is not None and unit_of(found, model) is not None:
                    alike[other] = found
        return alike
