"""An affine, monotone level as a linear complementarity problem around one factorised basis:

    0 ≤ held ⊥ loose = q + M · held ≥ 0.

Columns of M are computed when first needed, so that the cost follows the constraints that change state and
not the size of the network. Any other pattern is a short list of flipped pairs.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesv

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Floats, Mask, indices
from epec.numeric.basis import Layout, factorise
from epec.numeric.rows import Rows
from epec.reformulate.convexity import is_semidefinite
from epec.reformulate.problem import Level

_MOST_FLIPS = 12  # beyond this, a new factorisation pays


class Tableau:
    """A column stacks the effect on every pair's loose side above the effect on the level's variables."""

    def __init__(self, rows: Rows, level: Level, layout: Layout, curvature: sparse.csr_array) -> None:
        self.rows, self.level, self.layout = rows, level, layout
        self.curvature = curvature  # K + Kᵀ: all solutions have the same product with it
        self.variables = indices(level.variables)
        self.pairs = len(level.left)
        self.flips: list[int] = []  # the pattern of the last solution
        self.is_degenerate = False  # whether that solution may not be the only one
        # Any fixed, irregular positive vector breaks ties.
        self.generic = np.random.default_rng(0).uniform(0.1, 1.0, self.pairs)
        self._rebase(self._first_pattern())

    @classmethod
    def of(cls, rows: Rows, level: Level, weights: Floats) -> Tableau | None:
        """None unless the level is affine and monotone. `weights` undo the scaling of conjugate rows."""
        if not level.variables or len(level.conjugate) != len(level.variables) or level.inequalities:
            return None
        if not rows.affine[level.rows].all():
            return None
        conjugate = indices(level.conjugate[j] for j in level.variables)
        matrix = rows.linear[:, level.variables]
        square = matrix[conjugate]
        square.data *= np.repeat(weights, np.diff(square.indptr))
        curvature = sparse.csr_array(square + square.T)
        if not is_semidefinite(curvature):
            return None
        place = np.empty(rows.shape[0], dtype=np.intp)
        place[conjugate] = np.arange(len(conjugate))
        left, right = indices(level.left), indices(level.right)
        return cls(rows, level, Layout(matrix, conjugate, left, right, place[right]), curvature)

    def effect(self, shifts: Floats) -> Floats:
        """The columns for adding each column of `shifts` to the problem's rows."""
        variables = self.basis.factors.solve(-shifts[self.basis.held])
        return flushed(np.vstack([self.basis.loose_matrix @ variables + shifts[self.basis.loose], variables]))

    def constant(self, z: Floats) -> Floats:
        """The column q, for the values that z gives to all other variables."""
        others = z.copy()
        others[self.variables] = 0.0
        return self.effect((self.rows.constant + self.rows.linear @ others)[:, None])[:, 0]

    def column(self, pair: int) -> Floats:
        """The effect of letting go of the pair's held side by one unit."""
        if pair not in self._columns:
            shift = np.zeros((self.rows.shape[0], 1))
            shift[self.basis.held[self.layout.paired[pair]]] = -1.0
            self._columns[pair] = self.effect(shift)[:, 0]
        return self._columns[pair]

    def columns(self, pairs: list[int]) -> Floats:
        if not pairs:
            return np.zeros((self.pairs + len(self.variables), 0))
        return np.array([self.column(pair) for pair in pairs]).T

    def at_pattern(self, columns: Floats) -> Floats:
        """The columns as they are in the pattern of the last solution."""
        if not self.flips:
            return columns
        flipped = self.columns(self.flips)
        released = solve_dense(flipped[self.flips], -columns[self.flips])
        columns = columns + flipped @ released
        columns[self.flips] = released
        return columns

    def lift(self) -> Floats:
        """A change of q that raises every side that is loose in the pattern of the last solution."""
        lift = self.generic.copy()
        lift[self.flips] = 0.0
        return lift - self.columns(self.flips)[: self.pairs] @ self.generic[self.flips]

    def tight(self) -> bytes:
        """The pattern of the last solution, independent of the basis."""
        tight = self.basis.tight.copy()
        tight[self.flips] ^= True
        return tight.tobytes()

    def is_consistent(self, columns: Floats) -> bool:
        """Whether the equations can be met at all: pinning a variable must not have hidden a residual."""
        return bool(
            np.abs(columns[self.pairs + self.basis.pinned]).max(initial=0.0) <= tolerances.CONFIRMATION
        )

    def solve(self, z: Floats) -> Floats | None:
        """z with the level's variables at a solution; None if Lemke's method ends in a ray."""
        constant = self.constant(z)
        if not self.is_consistent(constant):
            return None
        found = self.at_pattern(constant[:, None])[:, 0]
        if found[: self.pairs].min(initial=0.0) < -tolerances.CONTACT:
            flips = self._lemke(constant[: self.pairs], found[: self.pairs])
            if flips is None:
                return None
            self.flips = flips
            if len(flips) > _MOST_FLIPS:
                self._rebase(np.frombuffer(self.tight(), dtype=bool))
                constant = self.constant(z)
            found = self.at_pattern(constant[:, None])[:, 0]
        self.is_degenerate = found[: self.pairs].min(initial=1.0) < tolerances.ACTIVE or bool(
            self.basis.pinned.size
        )
        solution = z.copy()
        solution[self.variables] = found[self.pairs :]
        return solution

    def _lemke(self, constant: Floats, sides: Floats) -> list[int] | None:
        """Follow the solutions of q + τ · lift from the last pattern down to τ = 0."""
        lift, flips = self.lift(), set(self.flips)
        driver = int(np.argmin(sides / self.generic))
        for _ in range(100 + 20 * self.pairs):
            flips ^= {driver}
            unknown = sorted(flips - {driver})
            equations = [*unknown, driver]
            matrix = np.array([*(self.column(pair)[: self.pairs] for pair in unknown), lift]).T
            given = np.zeros((self.pairs, 2))
            given[:, 0] = constant
            if driver in flips:
                given[:, 1] = self.column(driver)[: self.pairs]
            else:
                given[driver, 1] = -1.0
            solved = solve_dense(matrix[equations], -given[equations])
            path = given + matrix @ solved  # each loose side: its value, and its rate as the driver rises
            path[unknown] = solved[:-1]
            path[driver] = (0.0, 1.0)
            values, rates = np.maximum(path[:, 0], 0.0), path[:, 1]
            least = (
                tolerances.PIVOT * min(1.0, np.abs(solved[:, 1]).max())
                + tolerances.ZERO * np.abs(rates).max()
            )
            tau, fall = solved[-1, 0], -solved[-1, 1]
            if fall > least and (values + rates * (tau / fall)).min() >= -tolerances.CONFIRMATION / 2:
                return sorted(flips)
            blocking = np.flatnonzero(rates < -least)
            if not len(blocking):
                return None
            driver = int(blocking[np.argmin(values[blocking] / -rates[blocking])])
        raise SolverError("pivoting did not find the followers' response")

    def _first_pattern(self) -> Mask:
        """Everything slack, but for one bound on each variable that has no curvature to hold it."""
        matrix, right = self.layout.matrix, self.layout.right
        bounds = np.flatnonzero(np.diff(matrix.indptr)[right] == 1)
        bounded, first = np.unique(matrix.indices[matrix.indptr[right[bounds]]], return_index=True)
        lone = np.diff(matrix.indptr)[self.layout.conjugate[bounded]] <= 3  # in one constraint, bounds aside
        tight = np.zeros(self.pairs, dtype=bool)
        tight[bounds[first[lone & (self.curvature.diagonal()[bounded] == 0)]]] = True
        return tight

    def _rebase(self, tight: Mask) -> None:
        self.basis = factorise(self.layout, tight)
        if self.flips and (self.basis.tight != tight).any():
            self.flips = np.flatnonzero(self.basis.tight != tight).tolist()
        else:
            self.flips = []
        self._columns: dict[int, Floats] = {}


def flushed(array: Floats) -> Floats:
    """The array itself, with rounding errors set to zero."""
    array[np.abs(array) < tolerances.ZERO] = 0.0
    return array


def solve_dense(matrix: Floats, given: Floats) -> Floats:
    *_, solution, singular = dgesv(matrix, given)
    if singular:
        raise SolverError("a pattern of the followers' constraints is singular")
    return np.asarray(solution)
