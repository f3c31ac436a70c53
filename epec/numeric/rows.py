"""All rows of a system as one vector function, with its sparse Jacobian."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from epec.numeric.arrays import Floats, Indices, Mask, compressed, indices
from epec.numeric.scaling import Scaling
from epec.numeric.terms import Terms
from epec.reformulation.function import translator
from epec.reformulation.problem import System


class Rows:
    """r(z) = constant + linear · z + quadratic terms + rests, scaled. CasADi is loaded only when needed."""

    def __init__(self, system: System, terms: Terms, scaling: Scaling | None = None) -> None:
        self.system = system
        self.shape = height, width = (len(system.rows), len(system.lower))
        self._units, self._sizes = (
            (scaling.units, scaling.sizes) if scaling else (np.ones(width), np.ones(height))
        )
        self.lower, self.upper = np.array([system.lower, system.upper], dtype=float) / self._units
        self._terms = terms = terms.scaled(self._units, self._sizes)
        self._starts = np.searchsorted(terms.row, np.arange(height + 1))
        self.entries = terms.where(terms.is_linear)  # of the linear part
        self.linear = compressed(self.entries.row, self.entries.first, self.entries.coefficient, self.shape)
        self.constant = np.bincount(terms.row, terms.coefficient * (terms.first == width), height).astype(
            float
        )
        self._quadratic = terms.where(terms.second < width)
        self._with_rest = indices([number for number, row in enumerate(system.rows) if row.rest is not None])
        self.polynomial: Mask = np.ones(height, dtype=bool)  # of degree two at most
        self.polynomial[self._with_rest] = False
        self.affine: Mask = self.polynomial.copy()
        self.affine[self._quadratic.row] = False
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
                values[self._with_rest] += self._rest_values(z).full().ravel()
            values.flags.writeable = False
            self._last = (key, values, np.maximum(1.0, np.bincount(terms.row, np.abs(parts), self.shape[0])))
        return self._last[1:]

    def columns(self, variables: Indices) -> Floats:
        """Dense columns of the linear part."""
        chosen = np.zeros((self.shape[1], len(variables)))
        chosen[variables, np.arange(len(variables))] = 1.0
        return np.asarray(self.linear @ chosen)

    def gradient(self, row: int, z: Floats) -> Floats:
        if not self.polynomial[row]:
            return np.asarray(self.jacobian(z)[[row]].toarray()[0])
        first, second, coefficient = self._terms_of(row)
        extended = np.concatenate([z, [1.0]])
        slopes = np.bincount(first, coefficient * extended[second], len(extended))
        return (slopes + np.bincount(second, coefficient * extended[first], len(extended)))[:-1].astype(float)

    def jacobian(self, z: Floats) -> sparse.csr_array:
        terms = self._quadratic
        slopes = np.concatenate([terms.coefficient * z[terms.second], terms.coefficient * z[terms.first]])
        where = (np.tile(terms.row, 2), np.concatenate([terms.first, terms.second]))
        jacobian = self.linear + sparse.csr_array((slopes, where), shape=self.shape)
        if len(self._with_rest):
            rest = self._rest_jacobian(z).sparse().tocoo()
            jacobian += sparse.csr_array((rest.data, (self._with_rest[rest.row], rest.col)), shape=self.shape)
        return jacobian

    def hessian(self, z: Floats, weights: Floats) -> sparse.csr_array:
        """Of the weighted sum of all rows."""
        terms, shape = self._quadratic, (self.shape[1], self.shape[1])
        half = sparse.csr_array(
            (terms.coefficient * weights[terms.row], (terms.first, terms.second)), shape=shape
        )
        hessian = half + half.T
        if len(self._with_rest):
            hessian += sparse.csr_array(self._rest_hessian(z, weights[self._with_rest]).sparse())
        return hessian

    def form(self, row: int, place: Indices, size: int, z: Floats) -> Floats:
        """The symmetric Q for which a polynomial row is v·Qv/2, in v = (some variables, 1).

        `place` gives each variable's place in v, or −1 if it is held at z; its last entry is −1.
        """
        first, second, coefficient = self._terms_of(row)
        held = np.where(place < 0, np.concatenate([z, [1.0]]), 1.0)
        half = np.zeros((size + 1, size + 1))
        np.add.at(half, (place[first], place[second]), coefficient * held[first] * held[second])
        return half + half.T

    def _terms_of(self, row: int) -> tuple[Indices, Indices, Floats]:
        terms, span = self._terms, slice(self._starts[row], self._starts[row + 1])
        return terms.first[span], terms.second[span], terms.coefficient[span]

    @cached_property
    def z(self) -> Any:
        """The variables as a CasADi vector."""
        import casadi

        return casadi.SX.sym("z", self.shape[1])

    def symbolic(self, wanted: list[int]) -> Any:
        """The wanted rows as CasADi expressions of `z`."""
        import casadi

        def times(matrix: Any, vector: Any) -> Any:
            return casadi.mtimes(casadi.DM(sparse.csc_matrix(matrix[wanted])), vector)

        if not wanted:
            return casadi.SX(0, 1)
        height, z = self.shape[0], self.z
        rows = casadi.SX(casadi.DM(self.constant[wanted])) + times(self.linear, z)
        terms = self._quadratic.where(np.isin(self._quadratic.row, wanted))
        if count := len(terms.row):
            spread = compressed(terms.row, np.arange(count), terms.coefficient, (height, count))
            rows += times(spread, z[terms.first.tolist(), 0] * z[terms.second.tolist(), 0])
        if count := len(self._with_rest):
            rows += times(
                compressed(self._with_rest, np.arange(count), np.ones(count), (height, count)), self._rests
            )
        return rows

    @cached_property
    def _rests(self) -> Any:
        import casadi

        def apply(name: str, argument: Any) -> Any:
            return getattr(casadi, "fabs" if name == "abs" else name)(argument)

        translate = translator(lambda j: float(self._units[j]) * self.z[j], apply)
        rests = [translate(self.system.rows[row].rest) / float(self._sizes[row]) for row in self._with_rest]
        return casadi.cse(casadi.SX(casadi.vertcat(*rests)))

    @cached_property
    def _rest_values(self) -> Any:
        import casadi

        return casadi.Function("rests", [self.z], [self._rests])

    @cached_property
    def _rest_jacobian(self) -> Any:
        import casadi

        return casadi.Function("slopes", [self.z], [casadi.jacobian(self._rests, self.z)])

    @cached_property
    def _rest_hessian(self) -> Any:
        import casadi

        weights = casadi.SX.sym("w", len(self._with_rest))
        hessian, _ = casadi.hessian(casadi.dot(weights, self._rests), self.z)
        return casadi.Function("curvature", [self.z, weights], [hessian])
