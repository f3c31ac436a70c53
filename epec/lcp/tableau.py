"""An affine, monotone level as a linear complementarity problem around one factorised basis:

    0 ≤ nonbasic ⊥ basic = q + M · nonbasic ≥ 0.

With P pairs, q has shape (P,) and M is (P, P). Columns of M are computed when first needed, so that the cost
follows the constraints that change state and not the size of the network. Any other active set is a short
list of *pivots*: the pairs whose sides have changed places since the basis was factorised.

A *column* here has P + n entries. It stacks an effect on every pair's basic side above the effect on the
level's n variables.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dgesv

from epec import tolerances
from epec.errors import SolverError
from epec.lcp.basis import ComplementaryBasis, NoSolutionError, SparseLcp, factorise
from epec.numeric.arrays import Floats, Indices, Mask, flushed, indices, irregular, places
from epec.numeric.rows import Rows
from epec.reformulation.problem import Level
from epec.reformulation.symmetric import Symmetric

_MOST_VIOLATED = 40  # with more violated pairs, another method's active set is the better start
_FEW_PIVOTS = 200  # tried before such a start; so many are also allowed after the time limit, in a small game
_MOST_PIVOTS = 12  # between the basis and the last solution; with more, a new factorisation pays
_NOTHING = (b"-", np.zeros(0))  # an empty cache, whose key no array has
MOST_REMEMBERED = 30_000_000  # numbers in one cache of dense columns


@dataclass(frozen=True, eq=False)
class Shifts:
    """Some directions, a column each, in which a few of the problem's rows move."""

    rows: Indices
    amounts: Floats


class TableauCallbacks(Protocol):
    """What pivoting needs from outside."""

    def active_set(self, offsets: Floats) -> Mask | None:
        """A guess, given the problem's rows with the level at zero. It may raise NoSolutionError."""

    def poll(self, is_brief: bool = True) -> None:
        """Raise TimeLimitError if there is no time for another step."""


class Tableau:
    """Solves the LCP by Lemke's method, each time from the last solution, and gives its sensitivities."""

    def __init__(
        self, rows: Rows, level: Level, lcp: SparseLcp, curvature: Symmetric, callbacks: TableauCallbacks
    ) -> None:
        self.rows, self.level, self.lcp, self._callbacks = rows, level, lcp, callbacks
        self.curvature = curvature  # K + Kᵀ: all solutions have the same product with it
        self.variables = level.arrays.variables
        self.pairs = len(level.left)
        self.pivots: list[int] = []  # from the basis to the last solution
        self.is_degenerate = False  # whether that solution may not be the only one
        self._is_warm = False  # whether there has been a solution
        self.generic = irregular(self.pairs)
        on_diagonal = (lcp.column >= 0) & (lcp.row == lcp.conjugate[lcp.column])
        diagonal = np.bincount(lcp.column[on_diagonal], lcp.value[on_diagonal], len(self.variables))
        self.is_curved = diagonal > 1 / tolerances.STEEP  # enough to pin a variable down firmly
        self._outside = np.ones(rows.shape[1])
        self._outside[self.variables] = 0.0
        self._solved: tuple[bytes, Floats] = _NOTHING
        self._constant: tuple[bytes, Floats] = _NOTHING
        self._columns: dict[int | Shifts, Floats] = {}
        self._remembered = 0  # numbers in those columns
        self._most_pivots, self._least_growth = _MOST_PIVOTS, 1.0

    @cached_property
    def basis(self) -> ComplementaryBasis:
        """The present basis. The first is made when needed, which a large game with no leader never does."""
        try:
            basis = factorise(self.lcp, self._first_active_set(), self._callbacks.poll)
        except SolverError:
            if self.pairs <= _MOST_VIOLATED or (active := self._active_set_near_zero()) is None:
                raise
            basis = factorise(self.lcp, active, self._callbacks.poll)
        self._least_growth = max(1.0, basis.growth)
        return basis

    @classmethod
    def of(cls, rows: Rows, level: Level, weights: Floats, callbacks: TableauCallbacks) -> Tableau | None:
        """The level's tableau, or None unless it is affine and monotone. `weights` undo the rows' scaling."""
        if not level.conjugate or level.inequalities:
            return None
        arrays, entries, (height, width) = level.arrays, rows.entries, rows.shape
        conjugate = indices([level.conjugate[j] for j in level.variables])
        if not rows.affine[conjugate].all():
            return None
        place, column = places(conjugate, height), places(arrays.variables, width)[entries.column]
        square = np.flatnonzero((place[entries.row] >= 0) & (column >= 0))
        row = place[entries.row[square]]
        value = entries.value[square] * weights[row]
        curvature = Symmetric.doubled(row, column[square], value, len(conjugate))
        if not curvature.is_semidefinite():
            return None
        lcp = SparseLcp(
            height,
            entries.row,
            column,
            entries.value,
            conjugate,
            arrays.left,
            arrays.right,
            place[arrays.right],
            weights[place[arrays.right]],
            rows.constant[arrays.right] > tolerances.FAR_LIMIT,
            _has_steep_cost(rows, level, conjugate),
        )
        return cls(rows, level, lcp, curvature, callbacks)

    def effect(self, shifts: Floats) -> Floats:
        """The columns for adding each column of `shifts` to the problem's rows."""
        variables = self.basis.factors.solve(-shifts[self.basis.nonbasic])
        return flushed(np.vstack([self.basis.basic_matrix @ variables + shifts[self.basis.basic], variables]))

    def constant(self, z: Floats) -> Floats:
        """The column q, for the values that z gives to all other variables."""
        if (key := (z * self._outside + 0.0).tobytes()) != self._constant[0]:
            self._constant = key, self.effect(self.offsets(z)[:, None])[:, 0]
        return self._constant[1]

    def offsets(self, z: Floats) -> Floats:
        """The problem's rows with the level at zero."""
        return np.asarray(self.rows.constant + self.rows.linear @ (z * self._outside))

    def column(self, pair: int) -> Floats:
        """The effect of raising the pair's nonbasic side by one unit."""
        if pair not in self._columns:
            nonbasic = self.basis.nonbasic[self.lcp.paired[pair : pair + 1]]
            self._remember(pair, Shifts(nonbasic, -np.ones((1, 1))))
        return self._columns[pair][:, 0]

    def directions(self, shifts: Shifts) -> Floats:
        """The columns for shifts that come up again and again."""
        if shifts not in self._columns:
            self._remember(shifts, shifts)
        return self._columns[shifts]

    def _remember(self, key: int | Shifts, shifts: Shifts) -> None:
        dense = np.zeros((self.rows.shape[0], shifts.amounts.shape[1]))
        dense[shifts.rows] = shifts.amounts
        found = self.effect(dense)
        if self._remembered + found.size > MOST_REMEMBERED:
            self._columns, self._remembered = {}, 0
        self._columns[key] = found
        self._remembered += found.size

    def columns(self, pairs: list[int]) -> Floats:
        if not pairs:
            return np.zeros((self.pairs + len(self.variables), 0))
        return np.array([self.column(pair) for pair in pairs]).T

    def at_active_set(self, columns: Floats) -> Floats:
        """The columns as they are at the active set of the last solution."""
        if not self.pivots:
            return columns
        pivoted = self.columns(self.pivots)
        entering = solve_dense(pivoted[self.pivots], -columns[self.pivots])
        columns = columns + pivoted @ entering
        columns[self.pivots] = entering
        return columns

    def covering_vector(self) -> Floats:
        """Lemke's covering vector: a change of q that raises each basic side of the last solution."""
        covering = self.generic.copy()
        covering[self.pivots] = 0.0
        return covering - self.columns(self.pivots)[: self.pairs] @ self.generic[self.pivots]

    def active_set(self) -> Mask:
        """For each pair, whether its right side is nonbasic at the last solution."""
        active = self.basis.active.copy()
        active[self.pivots] ^= True
        return active

    def is_consistent(self, columns: Floats) -> bool:
        """Whether the equations can be met at all: pinning a variable must not have hidden a residual."""
        pinned = self.basis.pinned
        residual = np.abs(columns[self.pairs + pinned]).max(initial=0.0) if len(pinned) else 0.0
        return bool(residual <= tolerances.CONFIRMATION)

    def solve(self, z: Floats) -> Floats | None:
        """z with the level's variables at a solution; None if a method ends in a ray."""
        if (key := (z * self._outside + 0.0).tobytes()) != self._solved[0]:
            found = self._solution(z)
            if found is None:
                return None
            has_zero_side = found[: self.pairs].min(initial=1.0) < tolerances.ACTIVE
            self.is_degenerate = has_zero_side or bool(self.basis.pinned.size)
            self._solved, self._is_warm = (key, found[self.pairs :]), True
        solution = z.copy()
        solution[self.variables] = self._solved[1]
        return solution

    def _solution(self, z: Floats, may_guess: bool = True) -> Floats | None:
        """The solution as a column, by Lemke's method from the last active set, or else from a guess."""
        constant = self.constant(z)
        if not self.is_consistent(constant):
            return None
        found = self.at_active_set(constant[:, None])[:, 0]
        q, sides = constant[: self.pairs], found[: self.pairs]
        if sides.min(initial=0.0) >= -tolerances.CONTACT:
            return found
        if not may_guess or self.pairs <= _MOST_VIOLATED:  # the limit only guards against cycling
            return self._moved_to(self._lemke(q, sides, 100 + 20 * self.pairs), z)
        # Pivoting gets a trial before a guess. One violation may take a pivot for each step of a merit order,
        # but one pivot may also mend many. So many violations get a short trial, and none at a cold start.
        is_far = np.count_nonzero(sides < 0) > _MOST_VIOLATED
        try:
            pivots = self._lemke(q, sides, self._is_warm * _MOST_VIOLATED if is_far else _FEW_PIVOTS)
        except SolverError:
            return self._from_guess(z)
        return self._from_guess(z) if pivots is None and is_far else self._moved_to(pivots, z)

    def _from_guess(self, z: Floats) -> Floats | None:
        """The solution from another method's active set, or from the last one if that method fails."""
        try:
            active = self._callbacks.active_set(self.offsets(z))
        except NoSolutionError:
            return None
        if active is not None:
            basis = factorise(self.lcp, active, self._callbacks.poll)
            self._rebase(basis, basis.active)
        return self._solution(z, may_guess=False)

    def _moved_to(self, pivots: list[int] | None, z: Floats) -> Floats | None:
        """The solution at the active set that Lemke's method found, with new factors if that is far off."""
        if pivots is None:
            return None
        self.pivots, self._solved = pivots, _NOTHING
        if len(pivots) > self._most_pivots:
            active = self.active_set()
            basis = factorise(self.lcp, active, self._callbacks.poll)
            if basis.growth < tolerances.STEEP * self._least_growth:
                self._rebase(basis, active)
            self._most_pivots = len(self.pivots) + _MOST_PIVOTS
        return self.at_active_set(self.constant(z)[:, None])[:, 0]

    def _lemke(self, constant: Floats, sides: Floats, most: int) -> list[int] | None:
        """Follow the solutions for q + τ · covering vector from the last active set down to τ = 0.

        It gives the pivots of the solution, or None at a ray. After `most` steps it raises SolverError.
        """
        covering, pivots = self.covering_vector(), set(self.pivots)
        sides_of: dict[int, Floats] = {}
        driver = int(np.argmin(sides / self.generic))
        for step in range(most):
            self._callbacks.poll(is_brief=step <= _FEW_PIVOTS)
            pivots ^= {driver}
            unknown = sorted(pivots - {driver})
            equations = [*unknown, driver]
            sides_of = {pair: sides_of[pair] if pair in sides_of else self._sides(pair) for pair in pivots}
            matrix = np.array([*(sides_of[pair] for pair in unknown), covering]).T
            given = np.zeros((self.pairs, 2))
            given[:, 0] = constant
            if driver in pivots:
                given[:, 1] = sides_of[driver]
            else:
                given[driver, 1] = -1.0
            solved = solve_dense(matrix[equations], -given[equations])
            path = given + matrix @ solved  # each basic side: its value, and its rate as the driver rises
            path[unknown] = solved[:-1]
            path[driver] = (0.0, 1.0)
            values, rates = np.maximum(path[:, 0], 0.0), path[:, 1]
            noise = tolerances.ZERO * np.abs(rates).max()
            least = tolerances.PIVOT * min(1.0, np.abs(solved[:, 1]).max()) + noise
            tau, fall = solved[-1, 0], -solved[-1, 1]
            if fall > least and (values + rates * (tau / fall)).min() >= -tolerances.CONFIRMATION / 2:
                return sorted(pivots)
            blocking = np.flatnonzero(rates < -least)
            if not len(blocking):
                return None
            driver = int(blocking[np.argmin(values[blocking] / -rates[blocking])])
        raise SolverError("pivoting did not find the followers' response")

    def _sides(self, pair: int) -> Floats:
        return self.column(pair)[: self.pairs].copy()

    def _first_active_set(self) -> Mask:
        """Every constraint inactive, but for one bound on each variable that no curvature holds in place."""
        lcp = self.lcp
        inside = lcp.column >= 0
        lengths = np.bincount(lcp.row[inside], minlength=lcp.height)
        variable = np.zeros(lcp.height, dtype=np.intp)
        variable[lcp.row[inside]] = lcp.column[inside]
        # A nearly flat variable counts too: with two of them basic, the basis would lose many digits.
        is_in_few_rows = lengths[lcp.conjugate] - (self.curvature.diagonal() > 0) <= 3
        flat = ~self.is_curved & is_in_few_rows
        bounds = np.flatnonzero((lengths[lcp.right] == 1) & flat[variable[lcp.right]] & ~lcp.far_right)
        bounds = np.concatenate([np.flatnonzero(lcp.far_left), bounds])
        active = np.zeros(self.pairs, dtype=bool)
        if len(bounds):
            active[bounds[np.unique(variable[lcp.right[bounds]], return_index=True)[1]]] = True
        return active

    def _active_set_near_zero(self) -> Mask | None:
        """Another method's active set, for a level whose first basis fails.

        A long network with no line at its limit can be worse conditioned than any real clearing of it.
        """
        try:
            return self._callbacks.active_set(self.offsets(np.clip(0.0, self.rows.lower, self.rows.upper)))
        except NoSolutionError:
            return None

    def _rebase(self, basis: ComplementaryBasis, active: Mask) -> None:
        """Adopt a new basis, and express this active set by its pivots from there."""
        self.basis, self.pivots = basis, np.flatnonzero(basis.active != active).tolist()
        self._columns, self._remembered = {}, 0
        self._constant = self._solved = _NOTHING


def _has_steep_cost(rows: Rows, level: Level, conjugate: Indices) -> Mask:
    """The pairs that are a bound, against which a huge cost pushes the variable."""
    right, linear = level.arrays.right, rows.linear
    costs = np.zeros(rows.shape[1])
    costs[level.arrays.variables] = rows.constant[conjugate]
    costs[np.setdiff1d(level.variables, level.primal)] = 0.0
    if not (np.abs(costs) > tolerances.FAR_LIMIT).any():
        return np.zeros(len(right), dtype=bool)
    is_near_bound = (np.diff(linear.indptr)[right] == 1) & (rows.constant[right] <= tolerances.FAR_LIMIT)
    return np.asarray(is_near_bound & ((linear @ costs)[right] > tolerances.FAR_LIMIT))


def solve_dense(matrix: Floats, given: Floats) -> Floats:
    *_, solution, singular = dgesv(matrix, given)
    if singular:
        raise SolverError("an active set of the followers' constraints is singular")
    return np.asarray(solution)
