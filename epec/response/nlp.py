"""An MPEC with the pairs 0 ≤ G ⊥ H ≥ 0 as a family of NLPs, compiled once:

    minimise f + ρ Σ G·H   subject to   the equations and inequalities,  G ≥ 0,  H ≥ 0,  G∘H ≤ t.

G and H have one entry for each pair. With ρ = 0 it is Scholtes's relaxation, with t = ∞ a penalty, and with
one side of each pair fixed at zero a *branch* of the MPEC.
"""

import math
from functools import cache

import numpy as np

from epec import tolerances
from epec.backends.ipopt import Ipopt
from epec.backends.ipopt.route import Settings
from epec.errors import SolverError
from epec.numeric.arrays import Floats, Indices, indices
from epec.numeric.rows import Rows
from epec.reformulation.problem import Conditions
from epec.response.far import far_rows, keeps_to, near_bounds, without
from epec.runtime.budget import Budget


class Nlp:
    """The family, solved without the bounds and rows far from the start, and with them only if that fails."""

    def __init__(
        self, rows: Rows, objective: int | None, conditions: Conditions, budget: Budget, options: Settings
    ) -> None:
        self._rows, self._conditions, self._budget = rows, conditions, budget
        self._form = cache(
            lambda far, continuous: IpoptForm(
                rows, objective, without(conditions, far), budget, options, continuous
            )
        )
        self._far: frozenset[int] | None = None  # it only shrinks, so that few forms are compiled
        self._last: IpoptForm | None = None

    @property
    def message(self) -> str:
        return "" if self._last is None else self._last.message

    def solve(
        self,
        z: Floats,
        *,
        penalty: float = 0.0,
        relaxation: float = math.inf,
        zero: Indices | None = None,
        warm: bool = False,
        continuous: bool = False,
    ) -> tuple[Floats, bool]:
        """The last iterate, and whether Ipopt converged. `penalty` is ρ, and `relaxation` is t.

        The rows in `zero` are fixed at zero. `warm` resumes from the multipliers of the last solve, which
        must have converged to z. Integers keep their values in z unless `continuous` relaxes them.
        """

        def attempt(far: frozenset[int], bounds: Floats) -> tuple[Floats, bool]:
            before, self._last = self._last, self._form(far, continuous)
            return self._last.solve(z, bounds, penalty, relaxation, zero, warm and self._last is before)

        rows, far = self._rows, far_rows(self._rows, self._conditions, z)
        far = far.difference(() if zero is None else zero.tolist())
        self._far = far = far if self._far is None else far & self._far
        near, whole = near_bounds(rows, z), np.array([rows.lower, rows.upper])
        if not far and (near == whole).all():
            return attempt(far, whole)
        found, converged = attempt(far, near)
        is_within, warm = keeps_to(rows, far, near, found), False
        if is_within and (converged or self._budget.spent()):
            return found, converged
        again, converged = attempt(frozenset(), whole)
        return (again if converged or not is_within else found), converged


class IpoptForm:
    """The family for one list of conditions, as Ipopt gets it.

    Variables outside the conditions stay where the start has them, as do integers unless `continuous`.
    """

    def __init__(
        self,
        rows: Rows,
        objective: int | None,
        conditions: Conditions,
        budget: Budget,
        options: Settings,
        continuous: bool = False,
    ) -> None:
        import casadi

        system = rows.system
        self._rows = rows
        self._free = indices(j for j in conditions.variables if continuous or j not in system.integer)
        self._parameters = np.setdiff1d(np.arange(rows.shape[1]), self._free)
        self._place = {j: k for k, j in enumerate(self._free.tolist())}
        sides = list(dict.fromkeys(conditions.inequalities + conditions.left + conditions.right))
        # Ipopt keeps to bounds at every iterate, which keeps functions defined and the system small.
        self._bounding = [row for row in sides if system.rows[row].lone_variable() in self._place]
        # A variable that an equation holds on a bound of zero is fixed there, or there would be no interior.
        self._zero = [
            row
            for row in conditions.equations
            if (j := system.rows[row].lone_variable()) is not None
            and j in self._place
            and not rows.constant[row]
            and 0 in (rows.lower[j], rows.upper[j])
        ]
        self._bounding += self._zero
        moving = [
            row
            for row in conditions.equations + sides
            if not self._place.keys().isdisjoint(system.rows[row].variables())
        ]
        # Any other side of a pair gets a slack variable, so that its product has a sparse Hessian.
        slacked = np.setdiff1d(indices(conditions.left + conditions.right), indices(self._bounding)).tolist()
        self._slacked = indices(slacked)
        self._general = np.setdiff1d(indices(moving), indices(self._bounding + slacked))
        self._is_equation = np.isin(self._general, conditions.equations)
        self._pairs = len(conditions.left)
        self.message = ""
        self._multipliers = None

        z, weight, slacks = rows.z, casadi.SX.sym("rho"), casadi.SX.sym("s", len(slacked))
        values = rows.symbolic
        sides_of = casadi.SX(values)
        if slacked:
            sides_of.nz[slacked] = slacks
        products = sides_of[conditions.left, 0] * sides_of[conditions.right, 0]
        cost = weight * casadi.sum1(products) + (0 if objective is None else values[objective])
        nlp = {
            "x": casadi.vertcat(z[self._free.tolist(), 0], slacks),
            "p": casadi.vertcat(z[self._parameters.tolist(), 0], weight),
            "f": casadi.densify(cost),
            "g": casadi.vertcat(values[self._general.tolist(), 0], values[slacked, 0] - slacks, products),
        }
        settings = options | budget.options.ipopt_options
        self._solver = Ipopt(nlp, settings, budget.spent, budget.options.ipopt) if len(self._free) else None

    def solve(
        self,
        z: Floats,
        bounds: Floats,
        penalty: float = 0.0,
        relaxation: float = math.inf,
        zero: Indices | None = None,
        warm: bool = False,
    ) -> tuple[Floats, bool]:
        """As `Nlp.solve`, within these lower and upper bounds on all variables."""
        if self._solver is None:
            return z, True
        zeros = {*self._zero, *(() if zero is None else zero.tolist())}
        bounds = bounds[:, self._free]
        for row in self._bounding:
            entry = self._rows.linear.indptr[row]
            k, slope = self._place[self._rows.linear.indices[entry]], self._rows.linear.data[entry]
            root = -self._rows.constant[row] / slope
            if slope > 0 or row in zeros:
                bounds[0, k] = max(bounds[0, k], root)
            if slope < 0 or row in zeros:
                bounds[1, k] = min(bounds[1, k], root)
        if (bounds[0] > bounds[1]).any():
            self.message = "the bounds contradict each other"
            return z, False
        slack_upper = np.where(np.isin(self._slacked, list(zeros)), 0.0, np.inf)
        bounds = np.hstack([bounds, [np.zeros(len(slack_upper)), slack_upper]])
        fixed = np.append(self._is_equation, np.ones(len(self._slacked), dtype=bool))
        # Ipopt refuses more equations than variables, even if they are dependent.
        width = tolerances.IPOPT if np.count_nonzero(fixed) > np.count_nonzero(bounds[0] < bounds[1]) else 0.0
        row_lower = np.concatenate([np.zeros(len(fixed)), np.full(self._pairs, -np.inf)])
        row_upper = np.concatenate([np.where(fixed, width, np.inf), np.full(self._pairs, relaxation)])
        row_bounds = np.array([row_lower, row_upper])
        start = np.append(z[self._free], np.fmax(self._rows.values(z)[self._slacked], 0.0))
        parameters = np.append(z[self._parameters], penalty)
        found = self._solver.solve(start, parameters, bounds, row_bounds, self._multipliers if warm else None)
        self.message, self._multipliers = found.message, found.multipliers
        if not np.isfinite(found.x).all():
            raise SolverError(f"Ipopt ended with {found.message}")
        z = z.copy()
        z[self._free] = found.x[: len(self._free)]
        return z, found.converged
