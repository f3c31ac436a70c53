"""All rows of a system as one vector function, with its sparse Jacobian."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from epec.numeric.arrays import Floats, Indices, Mask, indices
from epec.reformulate.expressions import translate
from epec.reformulate.problem import System


class Rows:
    """r(z) = constant + linear · z + quadratic terms + rests. CasADi is loaded only when it is needed."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.lower, self.upper = np.array(system.lower, dtype=float), np.array(system.upper, dtype=float)
        self.shape = (len(system.rows), len(system.lower))
        self.constant = np.zeros(self.shape[0])
        columns, values, ends, quadratic = [], [], [0], []
        for number, row in enumerate(system.rows):
            for key, coefficient in row.terms.items():
                if len(key) == 1:
                    columns.append(key[0])
                    values.append(coefficient)
                elif key:
                    quadratic.append((number, *key, coefficient))
                else:
                    self.constant[number] = coefficient
            ends.append(len(columns))
        self.linear = sparse.csr_array((np.array(values, dtype=float), columns, ends), shape=self.shape)
        table = np.array(quadratic, dtype=float).reshape(-1, 4).T
        self._row, self._first, self._second = table[:3].astype(np.intp)
        self._coefficient = table[3]
        self._with_rest = indices(number for number, row in enumerate(system.rows) if row.rest is not None)
        self.polynomial: Mask = np.ones(self.shape[0], dtype=bool)  # of degree two at most
        self.polynomial[self._with_rest] = False
        self.affine: Mask = self.polynomial.copy()
        self.affine[self._row] = False

    def values(self, z: Floats) -> Floats:
        products = self._coefficient * z[self._first] * z[self._second]
        values = self.constant + self.linear @ z + np.bincount(self._row, products, self.shape[0])
        if len(self._with_rest):
            values[self._with_rest] += self._rest_values(z).full().ravel()
        return values

    def magnitudes(self, z: Floats) -> Floats:
        """The size of what is summed in each row, at least one: rounding errors are relative to it."""
        products = np.abs(self._coefficient * z[self._first] * z[self._second])
        return np.maximum(1.0, self._absolute @ np.abs(z) + np.bincount(self._row, products, self.shape[0]))

    def columns(self, variables: Indices) -> Floats:
        """Dense columns of the linear part."""
        dense, by_column = np.zeros((self.shape[0], len(variables))), self._by_column
        for place, j in enumerate(variables.tolist()):
            span = slice(by_column.indptr[j], by_column.indptr[j + 1])
            dense[by_column.indices[span], place] = by_column.data[span]
        return dense

    def jacobian(self, z: Floats) -> sparse.csr_array:
        slopes = np.concatenate([self._coefficient * z[self._second], self._coefficient * z[self._first]])
        places = (np.tile(self._row, 2), np.concatenate([self._first, self._second]))
        jacobian = self.linear + sparse.csr_array((slopes, places), shape=self.shape)
        if len(self._with_rest):
            rest = self._rest_jacobian(z).sparse().tocoo()
            jacobian += sparse.csr_array((rest.data, (self._with_rest[rest.row], rest.col)), shape=self.shape)
        return jacobian

    def hessian(self, z: Floats, weights: Floats) -> sparse.csr_array:
        """Of the weighted sum of all rows."""
        shape = (self.shape[1], self.shape[1])
        half = sparse.csr_array(
            (self._coefficient * weights[self._row], (self._first, self._second)), shape=shape
        )
        hessian = half + half.T
        if len(self._with_rest):
            hessian += sparse.csr_array(self._rest_hessian(z, weights[self._with_rest]).sparse())
        return hessian

    def expansion(self, row: int, among: Indices, z: Floats) -> tuple[Floats, Floats, float]:
        """Dense (H, g, c) such that a polynomial row is v·Hv/2 + g·v + c in v = z[among], the rest held."""
        place = {j: k for k, j in enumerate(among.tolist())}
        hessian, gradient, constant = np.zeros((len(among), len(among))), np.zeros(len(among)), 0.0
        for key, coefficient in self.system.rows[row].terms.items():
            free = []
            for j in key:
                if j in place:
                    free.append(place[j])
                else:
                    coefficient *= z[j]
            if len(free) == 2:
                hessian[free[0], free[1]] += coefficient
                hessian[free[1], free[0]] += coefficient
            elif free:
                gradient[free[0]] += coefficient
            else:
                constant += coefficient
        return hessian, gradient, constant

    def symbolic(self, z: Any, wanted: list[int]) -> Any:
        """The wanted rows as CasADi expressions of the CasADi vector z."""
        import casadi

        def times(matrix: Any, vector: Any) -> Any:
            return casadi.mtimes(casadi.DM(sparse.csc_matrix(matrix)), vector)

        rows = casadi.SX(casadi.DM(self.constant[wanted])) + times(self.linear[wanted], z)
        if len(used := np.flatnonzero(np.isin(self._row, wanted))):
            places = (self._row[used], np.arange(len(used)))
            spread = sparse.csr_array((self._coefficient[used], places), shape=(self.shape[0], len(used)))
            rows += times(
                spread[wanted], z[self._first[used].tolist(), 0] * z[self._second[used].tolist(), 0]
            )
        for place in np.flatnonzero(~self.polynomial[wanted]).tolist():
            rows[place] += self._rest(wanted[place], z)
        return rows

    def _rest(self, row: int, z: Any) -> Any:
        import casadi

        def apply(name: str, argument: Any) -> Any:
            return getattr(casadi, "fabs" if name == "abs" else name)(argument)

        return translate(self.system.rows[row].rest, lambda symbol: z[symbol.index()], apply)

    @cached_property
    def _by_column(self) -> sparse.csc_array:
        return self.linear.tocsc()

    @cached_property
    def _absolute(self) -> sparse.csr_array:
        return abs(self.linear)

    @cached_property
    def _rest_values(self) -> Any:
        import casadi

        z = casadi.SX.sym("z", self.shape[1])
        return casadi.Function(
            "rests", [z], [casadi.vertcat(*(self._rest(row, z) for row in self._with_rest))]
        )

    @cached_property
    def _rest_jacobian(self) -> Any:
        import casadi

        z = casadi.SX.sym("z", self.shape[1])
        return casadi.Function("slopes", [z], [casadi.jacobian(self._rest_values(z), z)])

    @cached_property
    def _rest_hessian(self) -> Any:
        import casadi

        z, weights = casadi.SX.sym("z", self.shape[1]), casadi.SX.sym("w", len(self._with_rest))
        hessian, _ = casadi.hessian(casadi.dot(weights, self._rest_values(z)), z)
        return casadi.Function("curvature", [z, weights], [hessian])
