"""A problem made ready for iteration. Every vector z in the solver is in its scaled variables."""

import math

import numpy as np

from epec import tolerances
from epec.numeric.arrays import Floats, Indices, indices
from epec.numeric.rows import Rows
from epec.numeric.scaling import fit_scaling
from epec.reformulate.problem import Conditions, Leader, Level, Problem


class Compiled:
    def __init__(self, original: Problem) -> None:
        self.original = original
        self.scaling = fit_scaling(original)
        self.problem = original.scaled(self.scaling.units.tolist(), self.scaling.sizes.tolist())
        self.rows = Rows(self.problem)
        self.leaders = self.problem.leaders
        self.strategies: Indices = indices(j for leader in self.leaders for j in leader.conditions.variables)
        self.everything = self.problem.all_conditions()

    def objective(self, leader: Leader, z: Floats) -> float:
        return float(self.rows.values(z)[leader.objective])

    def floor(self, leader: Leader) -> float:
        """The least objective against which a gain is measured."""
        share = self.scaling.typical[leader.objective] / self.scaling.sizes[leader.objective]
        return float(tolerances.OBJECTIVE_FLOOR * share)

    def relative(self, leader: Leader, gain: float, objective: float) -> float:
        return gain / max(abs(objective), self.floor(leader))

    def conjugate_weights(self, level: Level) -> Floats:
        """Factors for the level's conjugate rows that restore the symmetry which scaling broke."""
        rows = [level.conjugate.get(j, 0) for j in level.variables]
        return self.scaling.units[level.variables] * self.scaling.sizes[rows]

    def violation(self, conditions: Conditions, z: Floats) -> tuple[float, object]:
        """The largest residual of the conditions at z, and the origin of its row or bound."""
        rows, system = self.rows, self.problem
        with np.errstate(invalid="ignore", over="ignore"):
            values = rows.values(z) / rows.magnitudes(z)
            left, right = values[conditions.left], values[conditions.right]
            chosen = z[conditions.variables]
            outside = np.maximum(
                rows.lower[conditions.variables] - chosen, chosen - rows.upper[conditions.variables]
            )
            integer = [j for j in conditions.variables if j in system.integer] if system.integer else []
            groups = (
                (np.abs(values[conditions.equations]), conditions.equations, system.row_origins),
                (-values[conditions.inequalities], conditions.inequalities, system.row_origins),
                (np.abs(np.minimum(left, right)), conditions.right, system.row_origins),
                (outside / np.maximum(1.0, np.abs(chosen)), conditions.variables, system.variable_origins),
                (np.abs(z[integer] - np.round(z[integer])), integer, system.variable_origins),
            )
        worst: tuple[float, object] = (0.0, None)
        for residuals, numbers, origins in groups:
            if len(numbers):
                place = int(np.argmax(residuals))  # a NaN counts as the largest
                residual = math.inf if math.isnan(residuals[place]) else float(residuals[place])
                if residual > worst[0]:
                    worst = (residual, origins[numbers[place]])
        return worst

    def holds(self, conditions: Conditions, z: Floats) -> bool:
        return self.violation(conditions, z)[0] <= tolerances.CONFIRMATION

    def clipped(self, z: Floats) -> Floats:
        """z within its bounds, with integers rounded."""
        z = z.copy()
        integer = list(self.problem.integer)
        lower, upper = self.rows.lower.copy(), self.rows.upper.copy()
        z[integer], lower[integer], upper[integer] = (
            np.round(z[integer]),
            np.ceil(lower[integer]),
            np.floor(upper[integer]),
        )
        return np.minimum(np.maximum(z, lower), upper)
