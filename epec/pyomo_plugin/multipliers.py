"""Each player's multipliers at a solution, as derivatives of its objective with respect to the bounds.

The followers' are part of the solution. A leader's are those of strong stationarity in its MPEC:

    ∇f = Σ λ_k ∇c_k   over the rows and bounds c_k that are zero at the point,

where λ_k is free on an equation and on the only zero side of a pair, and otherwise λ_k ≥ 0. An LP finds those
that leave the least residual. Integer variables are held.
"""

from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from scipy import sparse

from epec import tolerances
from epec.backends.lp import LinearProgram
from epec.errors import SolverError
from epec.game import Game, members
from epec.game.components import active
from epec.numeric.arrays import Floats, Indices, Mask, indices
from epec.numeric.compiled import Compiled
from epec.reformulation.derive import derive
from epec.reformulation.kkt import sides
from epec.reformulation.problem import Leader
from epec.reformulation.reader import interval


class Multipliers:
    """At the values that the game holds. A variable's multiplier is its reduced cost."""

    def __init__(self, game: Game) -> None:
        self._game, self._problem = game, derive(game, keep_rows=True)
        self._compiled = Compiled(self._problem)
        self.of_followers = ComponentMap()
        self._z = self._point()

    def _point(self) -> Floats:
        """With the multipliers of the lower level's bounds, which the game does not hold."""
        problem, compiled = self._problem, self._compiled
        values = np.full(len(problem.lower), np.nan)
        for j in [*compiled.strategies, *(j for level in problem.levels for j in level.primal)]:
            values[j] = problem.variable_origins[j].value
        for follower, constraint, combination in problem.duals:
            dual = self.of_followers[constraint] = follower._dual_values.get(constraint, 0.0)
            for j, sign in combination.items():
                values[j] = max(problem.lower[j], sign * dual)
        unknown = np.flatnonzero(np.isnan(values))
        z = compiled.from_user_units(np.nan_to_num(values))
        # Each stands in one equation, and takes up its residual if its sign allows.
        equations, residuals = (
            indices(j for one in problem.levels for j in one.equations),
            compiled.rows.values(z),
        )
        entries = sparse.coo_array(compiled.rows.linear[equations][:, unknown])
        taken = ComponentMap()
        for row, j, slope in zip(equations[entries.row], unknown[entries.col], entries.data, strict=True):
            z[j] = max(compiled.rows.lower[j], -residuals[row] / slope)
            if isinstance(bound := problem.variable_origins[j][1], tuple):  # and not a complementarity
                taken[bound[1]] = taken.get(bound[1], 0.0) - slope * z[j] * compiled.scaling.sizes[row]
        for follower in self._game.followers.values():
            sense = -1.0 if follower.maximizes else 1.0
            self.of_followers.update(
                (v, float(sense * taken.get(v, 0.0))) for v in members(follower.variables)
            )
        return z

    def of_leader(self, name: str) -> Any:
        """Raises a `SolverError` with the reason if there are none."""
        problem, rows, scaling = self._problem, self._compiled.rows, self._compiled.scaling
        (leader,) = (one for one in problem.leaders if one.name == name)
        own = leader.conditions
        binding, is_free = self._binding_rows(leader)
        gradient, jacobian = rows.gradient(leader.objective, self._z), rows.jacobian(self._z)[binding]
        moving = indices(j for j in problem.mpec(leader).conditions.variables if j not in problem.integer)
        bounds, bound_slacks = self._binding_bounds(own.variables)
        weights = np.zeros(rows.shape[0])
        weights[binding] = _least_residual(
            gradient[moving],
            sparse.csr_array(sparse.vstack([jacobian, bounds]))[:, moving],
            np.concatenate([is_free, np.zeros(len(bound_slacks), dtype=bool)]),
            np.abs(np.concatenate([rows.values(self._z)[binding], bound_slacks])),
        )[: len(binding)]
        size = leader.sign * scaling.sizes[leader.objective]
        reduced = size * (gradient - jacobian.T @ weights[binding]) / scaling.units + 0.0
        found = ComponentMap((problem.variable_origins[j], float(reduced[j])) for j in own.variables)
        duals: dict[Any, list[float]] = {row: [] for row in active(self._game.leaders[name].constraints)}
        for row in sorted(own.rows):  # a constraint's rows are its sides, in order
            duals[problem.row_origins[row]].append(size * weights[row] / scaling.sizes[row])
        for constraint, parts in duals.items():
            signs = [side.sign for side in sides(*interval(constraint.lb, constraint.ub))]
            found[constraint] = float(np.dot(signs, parts)) + 0.0
        return found

    def _binding_rows(self, leader: Leader) -> tuple[Indices, Mask]:
        """The rows that are zero, and whether each one's multiplier may have either sign."""
        mpec = self._problem.mpec(leader).conditions.arrays
        values = self._compiled.rows.values(self._z)
        zero = values < tolerances.ACTIVE
        both = zero[mpec.left] & zero[mpec.right]
        smaller = np.where(values[mpec.left] <= values[mpec.right], mpec.left, mpec.right)
        free = np.concatenate([mpec.equations, smaller[~both]])
        binding = np.concatenate(
            [free, mpec.inequalities[zero[mpec.inequalities]], mpec.left[both], mpec.right[both]]
        )
        return binding, np.arange(len(binding)) < len(free)

    def _binding_bounds(self, variables: list[int]) -> tuple[Any, Floats]:
        """Their gradients and slacks. They are the user's: the problem's are tightened by constraints."""
        units, found = self._compiled.scaling.units, []
        for j in variables:
            variable = self._problem.variable_origins[j]
            for bound, sign in zip(interval(*variable.bounds), (1.0, -1.0), strict=True):
                if (slack := sign * (variable.value - bound) / units[j]) < tolerances.ACTIVE:
                    found.append((j, sign, slack))
        column, signs, slacks = np.reshape(found, (-1, 3)).T
        places = np.arange(len(found)), column.astype(np.intp)
        return sparse.csr_array((signs, places), shape=(len(found), len(units))), slacks


def _least_residual(gradient: Floats, matrix: Any, is_free: Mask, slacks: Floats) -> Floats:
    """The λ that minimises ‖gradient − matrixᵀλ‖₁ + slacks·|λ|, if the residual is as good as zero."""
    count, width = matrix.shape
    if not width:
        return np.zeros(count)
    if not (np.isfinite(gradient).all() and np.isfinite(matrix.data).all()):
        raise SolverError("its problem is not differentiable")
    size = max(tolerances.GRADIENT_FLOOR, np.abs(gradient).max())
    # Multipliers and residuals are each split by sign.
    columns, cost = (
        sparse.hstack([matrix.T, sparse.eye_array(width)]),
        np.concatenate([slacks, np.ones(width)]),
    )
    program = LinearProgram(
        np.tile(cost, 2), sparse.hstack([columns, -columns]), gradient / size, gradient / size
    )
    allowed = np.concatenate([np.ones(count + width), is_free, np.ones(width)])
    parts = program.solve(np.zeros(len(allowed)), tolerances.LARGEST_MULTIPLIER * allowed)
    if parts is not None:
        found = np.subtract(*parts.reshape(2, -1))
        if np.abs(found[count:]).max() <= tolerances.STATIONARITY:
            return size * found[:count]
    raise SolverError("the point is not strongly stationary")
