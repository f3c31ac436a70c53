"""A leader's MPEC as a QPCC. Its variables are the leader's own and then the followers'."""

import numpy as np

from epec import tolerances
from epec.numeric.arrays import Floats, indices, places
from epec.numeric.basis import Basis
from epec.numeric.compiled import Compiled
from epec.numeric.entries import Entries
from epec.reformulation.problem import Leader
from epec.response.pairs.convexification import Convexified, Products
from epec.response.pairs.qpcc import Bounds, Origin, Qpcc


class Mpec:
    """Rows are the followers', the leader's constraints, and one for each variable that is a coordinate."""

    def __init__(
        self, compiled: Compiled, leader: Leader, products: Products, convexified: Convexified, basis: Basis
    ) -> None:
        rows, level, mine = compiled.rows, compiled.problem.anticipated.arrays, leader.conditions.arrays
        self._compiled, self._leader, self._multiples = compiled, leader, convexified.multiples
        self.variables = compiled.mpecs[leader].conditions.arrays.variables
        self.basis = basis
        self._conjugate, self._followers = products.rows, level.variables
        self._rows = np.concatenate(
            [level.left, level.right, level.equations, mine.equations, mine.inequalities]
        )
        own, pairs, count = len(mine.variables), len(level.left), len(self._rows)
        direct = np.concatenate([np.arange(own), own + basis.pinned])
        self._direct = self.variables[direct]
        entries = rows.entries
        linear = Entries(entries.row, entries.first, entries.coefficient, rows.shape)
        identity = Entries(
            np.arange(len(direct)), direct, np.ones(len(direct)), (len(direct), len(self.variables))
        )
        matrix = Entries.joined(
            [(0, 0, linear.block(self._rows, self.variables)), (count, 0, identity)],
            (count + len(direct), len(self.variables)),
        )
        lower, upper = np.zeros(count + len(direct)), np.full(count + len(direct), np.inf)
        upper[2 * pairs : count - len(mine.inequalities)] = 0.0
        lower[count:], upper[count:] = rows.lower[self._direct], rows.upper[self._direct]
        integer = count + np.flatnonzero(np.isin(self._direct, indices(compiled.problem.integer)))
        lower[integer], upper[integer] = np.ceil(lower[integer]), np.floor(upper[integer])
        place = places(self._rows, rows.shape[0])
        paired = places(self._conjugate, rows.shape[0])[level.right]
        slopes = np.bincount(entries.row, entries.coefficient, rows.shape[0])[level.left]
        hessian = convexified.hessian
        held = np.concatenate([count + np.arange(own), place[basis.held]])
        held[direct] = count + np.arange(len(direct))
        self.qpcc = Qpcc(
            matrix,
            Entries(hessian.row, hessian.column, hessian.value, (hessian.size, hessian.size)),
            lower,
            upper,
            np.arange(pairs),
            pairs + np.arange(pairs),
            self._multiples[paired] / slopes,
            integer,
            held,
        )
        self.is_leaders = np.zeros(len(lower), dtype=bool)  # which rows are its constraints
        self.is_leaders[count - len(leader.conditions.rows) : count] = True
        self._products = linear.block(self._conjugate, self.variables).transposed()
        self._magnitudes = self._products._replace(value=np.abs(self._products.value))

    def bounds(self, holding: Floats | None = None) -> Bounds:
        """With the leader's constraints widened, if need be, to hold a point."""
        lower, upper = self.qpcc.lower.copy(), self.qpcc.upper.copy()
        if holding is not None:
            rows = np.flatnonzero(self.is_leaders)
            values = self._compiled.rows.values(holding)[self._rows[rows]]
            lower[rows], upper[rows] = np.minimum(lower[rows], values), np.maximum(upper[rows], values)
        return Bounds(lower, upper)

    def flips(self, origin: Origin) -> int:
        """How many of the followers' rows in the basis are not zero there."""
        return int(np.count_nonzero(origin.values[self.qpcc.basis[len(self._leader.conditions.variables) :]]))

    def origin(self, z: Floats) -> Origin:
        rows, leader, own = self._compiled.rows, self._leader, len(self._leader.conditions.variables)
        values, sizes = rows.evaluate(z)
        objective = float(values[leader.objective])
        # What rounding leaves of a zero would be a slight slope in F, along directions that are flat.
        values = np.where(np.abs(values) <= tolerances.TIE * sizes, 0.0, values)
        multiplied, conjugate = self._multiples * z[self._followers], values[self._conjugate]
        gradient = rows.gradient(leader.objective, z)[self.variables]
        terms = np.abs(gradient) + self._magnitudes.times(np.abs(multiplied))
        gradient += self._products.times(multiplied)
        gradient[own:] += self._multiples * conjugate
        terms[own:] += np.abs(self._multiples) * sizes[self._conjugate]
        constant = objective + float(multiplied @ conjugate)
        return Origin(constant, gradient, np.concatenate([values[self._rows], z[self._direct]]), terms)
