"""An affine, monotone level as a linear complementarity problem around one factorised basis:

    0 ≤ held ⊥ loose = q + M · held ≥ 0.

Columns of M are computed when first needed, so that the cost follows the constraints that change state and
not the size of the network. Any other pattern is a short list of flipped pairs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dgesv

from epec import tolerances
from epec.errors import SolverError
from epec.lcp.basis import Basis, Layout, NoSolutionError, factorise
from epec.numeric.arrays import Floats, Indices, Mask, flushed, indices, irregular, places
from epec.numeric.rows import Rows
from epec.reformulation.problem import Level
from epec.reformulation.symmetric import Symmetric

_MOST_VIOLATED = 40  # beyond this, another method's pattern pays
_FEW_PIVOTS = 200  # allowed in a small game, so that even the shortest time limit leaves a point
_MOST_FLIPS = 12  # beyond this, a new factorisation pays
MOST_REMEMBERED = 30_000_000  # numbers in one cache of dense columns


@dataclass(frozen=True, eq=False)
class Shifts:
    """Some directions, a column each, in which a few of the problem's rows move."""

    rows: Indices
    amounts: Floats


class Guide(Protocol):
    """What pivoting needs from outside."""

    def pattern(self, offsets: Floats) -> Mask | None:
        """A guess, given the problem's rows with the level at zero. It may raise NoSolutionError."""

    def poll(self, is_brief: bool = True) -> None:
        """Raise TimeLimitError if there is no time for another step."""


class Tableau:
    """A column stacks the effect on every pair's loose side above the effect on the level's variables."""

    def __init__(self, rows: Rows, level: Level, layout: Layout, curvature: Symmetric, guide: Guide) -> None:
        self.rows, self.level, self.layout, self._guide = rows, level, layout, guide
        self.curvature = curvature  # K + Kᵀ: all solutions have the same product with it
        self.variables = level.arrays.variables
        self.pairs = len(level.left)
        self.flips: list[int] = []  # the pattern of the last solution
        self.is_degenerate = False  # whether that solution may not be the only one
        self._is_warm = False  # whether there has been a solution
        self.generic = irregular(self.pairs)
        on_diagonal = (layout.column >= 0) & (layout.row == layout.conjugate[layout.column])
        diagonal = np.bincount(layout.column[on_diagonal], layout.value[on_diagonal], len(self.variables))
        self.is_curved = diagonal > 1 / tolerances.STEEP  # enough to pin a variable down firmly
        self._outside = np.ones(rows.shape[1])
        self._outside[self.variables] = 0.0
        self._solved: tuple[bytes, Floats] = (b"-", np.zeros(0))
        self._constant: tuple[bytes, Floats] = self._solved
        self._columns: dict[int | Shifts, Floats] = {}
        self._remembered = 0  # numbers in those columns
        self._most_flips, self._least_growth = _MOST_FLIPS, 1.0

    @cached_property
    def basis(self) -> Basis:
        """The first is factorised when it is needed, which in a large game with no leader is never."""
        try:
            basis = factorise(self.layout, self._first_pattern(), self._guide.poll)
        except SolverError:
            if self.pairs <= _MOST_VIOLATED or (tight := self._pattern_near_zero()) is None:
                raise
            basis = factorise(self.layout, tight, self._guide.poll)
        self._least_growth = max(1.0, basis.growth)
        return basis

    @classmethod
    def of(cls, rows: Rows, level: Level, weights: Floats, guide: Guide) -> Tableau | None:
        """None unless the level is affine and monotone. `weights` undo the scaling of conjugate rows."""
        if not level.conjugate or level.inequalities:
            return None
        arrays, entries, (height, width) = level.arrays, rows.entries, rows.shape
        conjugate = indices([level.conjugate[j] for j in level.variables])
        if not rows.affine[conjugate].all():
            return None
        place, column = places(conjugate, height), places(arrays.variables, width)[entries.first]
        square = np.flatnonzero((place[entries.row] >= 0) & (column >= 0))
        row = place[entries.row[square]]
        curvature = Symmetric.doubled(
            row, column[square], entries.coefficient[square] * weights[row], len(conjugate)
        )
        if not curvature.is_semidefinite():
            return None
        layout = Layout(
            height,
            entries.row,
            column,
            entries.coefficient,
            conjugate,
            arrays.left,
            arrays.right,
            place[arrays.right],
            weights[place[arrays.right]],
            rows.constant[arrays.right] > tolerances.FAR_LIMIT,
            _has_steep_cost(rows, level, conjugate),
        )
        return cls(rows, level, layout, curvature, guide)

    def effect(self, shifts: Floats) -> Floats:
        """The columns for adding each column of `shifts` to the problem's rows."""
        variables = self.basis.factors.solve(-shifts[self.basis.held])
        return flushed(np.vstack([self.basis.loose_matrix @ variables + shifts[self.basis.loose], variables]))

    def constant(self, z: Floats) -> Floats:
        """The column q, for the values that z gives to all other variables."""
        if (key := (z * self._outside + 0.0).tobytes()) != self._constant[0]:
            self._constant = key, self.effect(self.offsets(z)[:, None])[:, 0]
        return self._constant[1]

    def offsets(self, z: Floats) -> Floats:
        """The problem's rows with the level at zero."""
        return np.asarray(self.rows.constant + self.rows.linear @ (z * self._outside))

    def column(self, pair: int) -> Floats:
        """The effect of letting go of the pair's held side by one unit."""
        if pair not in self._columns:
            held = self.basis.held[self.layout.paired[pair : pair + 1]]
            self._remember(pair, Shifts(held, -np.ones((1, 1))))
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
        pinned = self.basis.pinned
        return not len(pinned) or bool(
            np.abs(columns[self.pairs + pinned]).max(initial=0.0) <= tolerances.CONFIRMATION
        )

    def solve(self, z: Floats) -> Floats | None:
        """z with the level's variables at a solution; None if a method ends in a ray."""
        if (key := (z * self._outside + 0.0).tobytes()) != self._solved[0]:
            found = self._solution(z)
            if found is None:
                return None
            self.is_degenerate = found[: self.pairs].min(initial=1.0) < tolerances.ACTIVE or bool(
                self.basis.pinned.size
            )
            self._solved, self._is_warm = (key, found[self.pairs :]), True
        solution = z.copy()
        solution[self.variables] = self._solved[1]
        return solution

    def _solution(self, z: Floats, guessed: bool = False) -> Floats | None:
        constant = self.constant(z)
        if not self.is_consistent(constant):
            return None
        found = self.at_active_set(constant[:, None])[:, 0]
        if found[: self.pairs].min(initial=0.0) >= -tolerances.CONTACT:
            return found
        can_guess = not guessed and self.pairs > _MOST_VIOLATED
        is_far = can_guess and int(np.count_nonzero(found[: self.pairs] < 0)) > _MOST_VIOLATED
        # One violation may take a pivot for each step of a merit order, and each costs more than the last.
        most = _FEW_PIVOTS if can_guess else 100 + 20 * self.pairs
        if is_far:  # one pivot may also mend many violations, so after a solution a few are worth a try
            most = self._is_warm * _MOST_VIOLATED
        try:
            flips = self._lemke(constant[: self.pairs], found[: self.pairs], most)
        except SolverError:
            if not can_guess:
                raise
            flips, is_far = None, True
        if is_far and flips is None:
            try:
                tight = self._guide.pattern(self.offsets(z))
            except NoSolutionError:
                return None
            if tight is not None:
                basis = factorise(self.layout, tight, self._guide.poll)
                self._rebase(basis, basis.tight)
                self._solved = (b"-", np.zeros(0))
            return self._solution(z, guessed=True)
        if flips is None:
            return None
        self.flips, self._solved = flips, (b"-", np.zeros(0))
        if len(flips) > self._most_flips:
            tight = np.frombuffer(self.tight(), dtype=bool)
            basis = factorise(self.layout, tight, self._guide.poll)
            if basis.growth < tolerances.STEEP * self._least_growth:
                self._rebase(basis, tight)
            self._most_flips = len(self.flips) + _MOST_FLIPS
        return self.at_active_set(self.constant(z)[:, None])[:, 0]

    def _lemke(self, constant: Floats, sides: Floats, most: int) -> list[int] | None:
        """Follow the solutions of q + τ · lift from the last pattern down to τ = 0."""
        lift, flips = self.lift(), set(self.flips)
        sides_of: dict[int, Floats] = {}
        driver = int(np.argmin(sides / self.generic))
        for pivots in range(most):
            self._guide.poll(is_brief=pivots <= _FEW_PIVOTS)
            flips ^= {driver}
            unknown = sorted(flips - {driver})
            equations = [*unknown, driver]
            sides_of = {pair: sides_of[pair] if pair in sides_of else self._sides(pair) for pair in flips}
            matrix = np.array([*(sides_of[pair] for pair in unknown), lift]).T
            given = np.zeros((self.pairs, 2))
            given[:, 0] = constant
            if driver in flips:
                given[:, 1] = sides_of[driver]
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

    def _sides(self, pair: int) -> Floats:
        return self.column(pair)[: self.pairs].copy()

    def _first_pattern(self) -> Mask:
        """Everything slack, but for one bound on each variable that has no curvature to hold it."""
        layout = self.layout
        inside = layout.column >= 0
        lengths = np.bincount(layout.row[inside], minlength=layout.height)
        variable = np.zeros(layout.height, dtype=np.intp)
        variable[layout.row[inside]] = layout.column[inside]
        # A nearly flat variable counts too: with two of them loose, the basis would lose many digits.
        flat = ~self.is_curved & (
            lengths[layout.conjugate] - (self.curvature.diagonal() > 0) <= 3
        )  # and in few rows
        bounds = np.flatnonzero(
            (lengths[layout.right] == 1) & flat[variable[layout.right]] & ~layout.far_right
        )
        bounds = np.concatenate([np.flatnonzero(layout.far_left), bounds])
        tight = np.zeros(self.pairs, dtype=bool)
        if len(bounds):
            tight[bounds[np.unique(variable[layout.right[bounds]], return_index=True)[1]]] = True
        return tight

    def _pattern_near_zero(self) -> Mask | None:
        """A long network with no line at its limit can be worse conditioned than any real clearing of it."""
        try:
            return self._guide.pattern(self.offsets(np.clip(0.0, self.rows.lower, self.rows.upper)))
        except NoSolutionError:
            return None

    def _rebase(self, basis: Basis, tight: Mask) -> None:
        self.basis, self.flips = basis, np.flatnonzero(basis.tight != tight).tolist()
        self._columns, self._remembered = {}, 0
        self._constant = (b"-", np.zeros(0))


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
        raise SolverError("a pattern of the followers' constraints is singular")
    return np.asarray(solution)
