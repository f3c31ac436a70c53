"""All m rows of a system as one vector function of its n scaled variables, with sparse derivatives:

    r(z) = constant + linear · z + quadratic terms + rests.

`constant` has shape (m,), and `linear` and the Jacobian are (m, n). A *rest* is the part of a row that is no
polynomial of degree two. Only rests and NLPs need CasADi, which is loaded when they do.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.numeric.arrays import Floats, Indices, Mask, compressed, indices
from epec.numeric.entries import Entries
from epec.numeric.scaling import Scaling
from epec.numeric.terms import Terms
from epec.reformulation.function import translator
from epec.reformulation.problem import System


class Rows:
    """The function r. The masks `affine` and `polynomial` say which rows are of degree one, and up to two."""

    def __init__(self, system: System, terms: Terms, scaling: Scaling | None = None) -> None:
        self.system = system
        self.shape = height, width = (len(system.rows), len(system.lower))
        self._units = scaling.units if scaling else np.ones(width)
        self._sizes = scaling.sizes if scaling else np.ones(height)
        self.lower, self.upper = np.array([system.lower, system.upper], dtype=float) / self._units
        self._terms = terms = terms.scaled(self._units, self._sizes)
        self._starts = np.searchsorted(terms.row, np.arange(height + 1))
        linear = terms.where(terms.is_linear)
        self.entries = Entries(linear.row, linear.first, linear.coefficient, self.shape)  # of the linear part
        self.linear = compressed(*self.entries)
        self.constant = terms.constants(height)
        self._quadratic = terms.where(terms.second < width)
        self._with_rest = indices([number for number, row in enumerate(system.rows) if row.rest is not None])
        self.polynomial: Mask = np.ones(height, dtype=bool)  # of degree two at most
        self.polynomial[self._with_rest] = False
        self.affine: Mask = self.polynomial.copy()
        self.affine[self._quadratic.row] = False
        # An integer is exact, so that a big-M and the constant that cancels it excuse only their rounding.
        exact = np.isin(terms.first, list(system.integer)) & terms.is_linear
        exact |= (terms.first == width) & np.isin(terms.row, terms.row[exact])
        self._uncertainty = np.where(exact, tolerances.ROUNDING / tolerances.CONFIRMATION, 1.0)
        self._last = (b"-", np.zeros(0), np.zeros(0))

    def values(self, z: Floats) -> Floats:
        return self.evaluate(z)[0]

    def evaluate(self, z: Floats) -> tuple[Floats, Floats]:
        """The rows, and the size of what is summed in each: at least one, and rounding is relative to it."""
        if (key := z.tobytes()) != self._last[0]:
            terms, extended = self._terms, np.concatenate([z, [1.0]])
            parts = terms.coefficient * extended[terms.first] * extended[terms.second]
            values = np.bincount(terms.row, parts, self.shape[0]).astype(float, copy=False)
            if len(self._with_rest):
                values[self._with_rest] += self._rest_values(z)
            values.flags.writeable = False
            sizes = np.bincount(terms.row, np.abs(parts) * self._uncertainty, self.shape[0])
            self._last = (key, values, np.maximum(1.0, sizes))
        return self._last[1:]

    def columns(self, variables: Indices) -> Floats:
        """Dense columns of the linear part."""
        chosen = np.zeros((self.shape[1], len(variables)))
        chosen[variables, np.arange(len(variables))] = 1.0
        return np.asarray(self.linear @ chosen)

    def gradient(self, row: int, z: Floats) -> Floats:
        if not self.polynomial[row]:
            return self.slopes(z).block(indices([row]), np.arange(self.shape[1])).dense()[0]
        first, second, coefficient = self.terms_of(row)
        extended = np.concatenate([z, [1.0]])
        slopes = np.bincount(first, coefficient * extended[second], len(extended))
        return (slopes + np.bincount(second, coefficient * extended[first], len(extended)))[:-1].astype(float)

    def jacobian(self, z: Floats) -> sparse.csr_array:
        return self.linear + self._nonlinear_slopes(z).csr()

    def slopes(self, z: Floats) -> Entries:
        """The Jacobian as triplets."""
        return self.entries.plus(self._nonlinear_slopes(z))

    def _nonlinear_slopes(self, z: Floats) -> Entries:
        terms = self._quadratic
        parts = [Entries(terms.row, terms.second, terms.coefficient * z[terms.first], self.shape)]
        if len(self._with_rest):
            rest = self._rest_jacobian
            parts.append(Entries(self._with_rest[rest.row], rest.column, rest(z), self.shape))
        return Entries(terms.row, terms.first, terms.coefficient * z[terms.second], self.shape).plus(*parts)

    def hessian(self, z: Floats, weights: Floats) -> sparse.csr_array:
        """The Hessian of the weighted sum of all rows."""
        hessian = self.curvatures(z, weights).csr()
        hessian.eliminate_zeros()
        return hessian

    def curvatures(self, z: Floats, weights: Floats) -> Entries:
        """The Hessian as triplets."""
        terms, shape = self._quadratic, (self.shape[1], self.shape[1])
        half = Entries(terms.first, terms.second, terms.coefficient * weights[terms.row], shape)
        parts = [half.transposed()]
        if len(self._with_rest):
            rest = self._rest_hessian
            parts.append(Entries(rest.row, rest.column, rest(z, weights[self._with_rest]), shape))
        return half.plus(*parts)

    def form(self, row: int, place: Indices, size: int, z: Floats) -> Floats:
        """The symmetric Q for which a polynomial row is v·Qv/2, in v = (some variables, 1).

        `place` gives each variable's place in v, or −1 if it is held at z; its last entry is −1.
        """
        first, second, coefficient = self.terms_of(row)
        factors = np.where(place < 0, np.concatenate([z, [1.0]]), 1.0)
        half = np.zeros((size + 1, size + 1))
        np.add.at(half, (place[first], place[second]), coefficient * factors[first] * factors[second])
        return half + half.T

    def terms_of(self, row: int) -> tuple[Indices, Indices, Floats]:
        terms, span = self._terms, slice(self._starts[row], self._starts[row + 1])
        return terms.first[span], terms.second[span], terms.coefficient[span]

    @cached_property
    def z(self) -> Any:
        """The variables as a CasADi vector."""
        import casadi

        return casadi.SX.sym("z", self.shape[1])

    @cached_property
    def symbolic(self) -> Any:
        """The rows as CasADi expressions of `z`."""
        import casadi

        from epec.numeric.tape import product

        terms, (height, width), count = self._terms, self.shape, len(self._with_rest)
        pairs, which = np.unique(terms.first * (width + 1) + terms.second, return_inverse=True)
        extended = casadi.vertcat(self.z, casadi.SX(1))
        first, second = (extended[factor.tolist(), 0] for factor in np.divmod(pairs, width + 1))
        rows = product(Entries(terms.row, which, terms.coefficient, (height, len(pairs))), first * second)
        if count:
            rows.nz[self._with_rest.tolist()] += self._rests
        return rows

    @cached_property
    def _rests(self) -> Any:
        from epec.numeric.tape import Tape

        tape, units, sizes = Tape(self.z), self._units.tolist(), self._sizes.tolist()
        translate = translator(lambda j: units[j] * tape.variable(j), tape.apply, tape.total)
        return tape.play([translate(self.system.rows[row].rest) / sizes[row] for row in self._with_rest])

    @cached_property
    def _rest_values(self) -> Any:
        from epec.numeric.tape import BufferedFunction

        return BufferedFunction([self.z], self._rests)

    @cached_property
    def _rest_jacobian(self) -> Any:
        import casadi

        from epec.numeric.tape import BufferedFunction

        return BufferedFunction([self.z], casadi.jacobian(self._rests, self.z))

    @cached_property
    def _rest_hessian(self) -> Any:
        import casadi

        from epec.numeric.tape import BufferedFunction

        weights = casadi.SX.sym("w", len(self._with_rest))
        hessian = casadi.hessian(casadi.dot(weights, self._rests), self.z)[0]
        return BufferedFunction([self.z, weights], hessian)
