"""An MPEC as a family of NLPs, compiled once:

    minimise f + ρ Σ G·H   subject to   the conditions,  G ≥ 0,  H ≥ 0,  G∘H ≤ t.

With ρ = 0 it is Scholtes's relaxation, with t = ∞ a penalty, and with one side of each pair held at zero a
branch.
"""

import math

import numpy as np

from epec import tolerances
from epec.backends.ipopt import Ipopt
from epec.budget import Budget
from epec.errors import SolverError
from epec.numeric.arrays import Floats, Indices, indices
from epec.numeric.rows import Rows
from epec.reformulation.problem import Conditions


class Nlp:
    """Variables outside the conditions stay where the start has them, as do integers unless `continuous`."""

    def __init__(
        self,
        rows: Rows,
        objective: int | None,
        conditions: Conditions,
        budget: Budget,
        options: dict[str, object],
        *,
        continuous: bool = False,
    ) -> None:
        import casadi

        system = rows.system
        self._rows = rows
        self._free = indices(j for j in conditions.variables if continuous or j not in system.integer)
        self._held = np.setdiff1d(np.arange(rows.shape[1]), self._free)
        self._place = {j: k for k, j in enumerate(self._free.tolist())}
        sides = list(dict.fromkeys(conditions.inequalities + conditions.left + conditions.right))
        # Ipopt keeps to bounds at every iterate, which keeps functions defined and the system small.
        self._bounding = [row for row in sides if system.rows[row].lone_variable() in self._place]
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
            "p": casadi.vertcat(z[self._held.tolist(), 0], weight),
            "f": casadi.densify(cost),
            "g": casadi.vertcat(values[self._general.tolist(), 0], values[slacked, 0] - slacks, products),
        }
        settings = options | budget.options.ipopt_options
        self._solver = Ipopt(nlp, settings, budget.spent, budget.options.ipopt) if len(self._free) else None

    def solve(
        self,
        z: Floats,
        *,
        penalty: float = 0.0,
        relaxation: float = math.inf,
        zero: Indices | None = None,
        warm: bool = False,
    ) -> tuple[Floats, bool]:
        """The last iterate, and whether Ipopt converged. The rows in `zero` are held there.

        `warm` resumes from the multipliers of the last solve, which must have converged to z.
        """
        if self._solver is None:
            return z, True
        zeros = set() if zero is None else set(zero.tolist())
        bounds = np.array([self._rows.lower[self._free], self._rows.upper[self._free]])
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
        slack_bounds = [
            np.zeros(len(self._slacked)),
            np.where(np.isin(self._slacked, list(zeros)), 0.0, np.inf),
        ]
        bounds = np.hstack([bounds, slack_bounds])
        fixed = np.append(self._is_equation, np.ones(len(self._slacked), dtype=bool))
        # Ipopt refuses more equations than variables, even if they are dependent.
        width = tolerances.IPOPT if np.count_nonzero(fixed) > np.count_nonzero(bounds[0] < bounds[1]) else 0.0
        row_bounds = np.array(
            [
                np.concatenate([np.zeros(len(fixed)), np.full(self._pairs, -np.inf)]),
                np.concatenate([np.where(fixed, width, np.inf), np.full(self._pairs, relaxation)]),
            ]
        )
        start = np.append(z[self._free], np.fmax(self._rows.values(z)[self._slacked], 0.0))
        parameters = np.append(z[self._held], penalty)
        found = self._solver.solve(start, parameters, bounds, row_bounds, self._multipliers if warm else None)
        self.message, self._multipliers = found.message, found.multipliers
        if not np.isfinite(found.x).all():
            raise SolverError(f"Ipopt ended with {found.message}")
        z = z.copy()
        z[self._free] = found.x[: len(self._free)]
        return z, found.converged
