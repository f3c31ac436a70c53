"""A problem made ready for iteration.

Every vector z in the solver has one entry for each variable of the game, multipliers included, and is scaled:

    the user's variable j = offsets[j] + units[j] · z[j],        the user's row k = sizes[k] · rows(z)[k].
"""

import math
from functools import cached_property

import numpy as np

from epec import tolerances
from epec.errors import TimeLimitError
from epec.numeric.arrays import Floats, Indices, indices
from epec.numeric.rows import Rows
from epec.numeric.scaling import Scaling, fit_scaling
from epec.numeric.terms import Terms
from epec.reformulation.problem import Conditions, KktGame, Leader, Level
from epec.runtime.budget import Budget

_LARGE = 3000  # variables, beyond which a factorisation or a verification takes a noticeable time


class Compiled:
    """A `KktGame` with its scaling, its rows as numeric functions, and the tests of a point against them.

    `strategies` numbers the leaders' variables, and `declared` adds the followers' own, but no multipliers.
    `everything` holds the conditions of the whole game, and `mpecs` each leader's MPEC.
    """

    def __init__(
        self,
        problem: KktGame,
        scaling: Scaling | None = None,
        terms: Terms | None = None,
        budget: Budget | None = None,
    ) -> None:
        terms = terms or Terms.of(problem)
        self._budget, self.is_large = budget, terms.one > _LARGE
        self.problem = problem  # in the user's units: for its structure and names
        self.scaling = scaling or fit_scaling(problem, terms)
        self.rows = Rows(problem, terms, self.scaling)
        self.leaders = problem.leaders
        self.strategies: Indices = indices(j for leader in self.leaders for j in leader.conditions.variables)
        self.declared = self.strategies.tolist() + [j for level in problem.levels for j in level.primal]
        self.everything = problem.all_conditions()
        self.mpecs = {leader: problem.mpec(leader) for leader in self.leaders}
        self._integer = indices(problem.integer)
        self._names: dict[int, str] = {}
        self.offsets = np.zeros(len(problem.lower))
        self.offsets[list(problem.offsets)] = list(problem.offsets.values())

    @property
    def is_out_of_time(self) -> bool:
        """Whether to stop. Never in a small game, so that even the shortest time limit leaves it a point."""
        return self.is_large and self._budget is not None and self._budget.is_overdue()

    def require_time(self, step: str) -> None:
        if self.is_out_of_time:
            raise TimeLimitError(f"{step} ran out of time")

    def in_user_units(self, z: Floats) -> Floats:
        return z * self.scaling.units + self.offsets

    def from_user_units(self, values: Floats) -> Floats:
        return (values - self.offsets) / self.scaling.units

    @cached_property
    def scaled(self) -> KktGame:
        """The problem in z, for what is built from its algebra."""
        return self.problem.scaled(self.scaling.units.tolist(), self.scaling.sizes.tolist())

    def name(self, variable: int) -> str:
        """The name of a variable that the user declared. Pyomo works each name out anew, and slowly."""
        if variable not in self._names:
            self._names[variable] = self.problem.variable_origins[variable].name
        return self._names[variable]

    @cached_property
    def dual_names(self) -> list[str]:
        return [f"dual[{constraint.name}]" for _, constraint, _ in self.problem.duals]

    def objective(self, leader: Leader, z: Floats) -> float:
        return float(self.rows.values(z)[leader.objective])

    def floor(self, leader: Leader) -> float:
        """The least objective against which a gain is measured."""
        share = self.scaling.typical[leader.objective] / self.scaling.sizes[leader.objective]
        return float(tolerances.OBJECTIVE_FLOOR * share)

    def relative(self, leader: Leader, gain: float, objective: float) -> float:
        """A gain as a share of the leader's objective, or of its floor if that is larger."""
        return tolerances.relative_gain(gain, objective, self.floor(leader))

    @cached_property
    def has_steep_cost(self) -> bool:
        """Whether a follower's multipliers may have to carry a cost that swamps SCIP's tolerances."""
        constants = self.rows.constant[self.problem.anticipated.arrays.equations]
        return bool(np.abs(constants).max(initial=0.0) > tolerances.STEEP_COST)

    def conjugate_weights(self, level: Level) -> Floats:
        """Factors for the level's conjugate rows that restore the symmetry which scaling broke."""
        rows = indices([level.conjugate.get(j, 0) for j in level.variables])
        return self.scaling.units[level.arrays.variables] * self.scaling.sizes[rows]

    def holds(self, conditions: Conditions, z: Floats) -> bool:
        """Whether z meets the conditions, to the precision that is asked of a returned point."""
        return bool(self._residuals(conditions, z).max(initial=0.0) <= tolerances.CONFIRMATION)

    def is_feasible(self, leader: Leader, z: Floats) -> bool:
        """Whether z meets the leader's own constraints and the anticipated followers' conditions."""
        return self.holds(self.mpecs[leader].conditions, z)

    def violation(self, conditions: Conditions, z: Floats) -> tuple[float, object]:
        """The largest residual of the conditions at z, and the origin of its row or bound."""
        residuals = np.nan_to_num(self._residuals(conditions, z), nan=math.inf)
        if not len(residuals):
            return 0.0, None
        rows = conditions.equations + conditions.inequalities + conditions.right
        origins = [self.problem.row_origins[row] for row in rows]
        origins += [self.problem.variable_origins[j] for j in conditions.variables]
        return float(residuals.max()), origins[int(residuals.argmax())]

    def _residuals(self, conditions: Conditions, z: Floats) -> Floats:
        values, magnitudes = self.rows.evaluate(z)
        values, arrays = values / magnitudes, conditions.arrays
        sizes = np.maximum(1.0, np.abs(z))
        sizes[self._integer] = 1.0  # however large, it cannot be out by one
        pairs = np.abs(np.minimum(values[arrays.left], values[arrays.right]))
        bounds = (np.abs(self.clipped(z) - z) / sizes)[arrays.variables] + self._empty[arrays.variables]
        return np.concatenate([np.abs(values[arrays.equations]), -values[arrays.inequalities], pairs, bounds])

    @cached_property
    def _bounds(self) -> Floats:
        bounds = np.array([self.rows.lower, self.rows.upper])
        bounds[:, self._integer] = np.ceil(bounds[0, self._integer]), np.floor(bounds[1, self._integer])
        return bounds

    @cached_property
    def _empty(self) -> Floats:
        """How far a variable's bounds cross, in which case no value is within them."""
        return np.maximum(0.0, self._bounds[0] - self._bounds[1])

    def clipped(self, z: Floats) -> Floats:
        """z within its bounds, with integers rounded."""
        z = np.minimum(np.maximum(z, self._bounds[0]), self._bounds[1])
        if len(self._integer):
            z[self._integer] = np.round(z[self._integer])
        return z
