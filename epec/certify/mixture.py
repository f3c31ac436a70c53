"""What each leader could gain against its rivals' mixed strategies.

If leader i plays x_ik with the probability p_ik, and F_i(x) is its expected objective from a pure strategy x,

    gain_i  =  Σ_k p_ik F_i(x_ik)  −  min over x of F_i(x).

The mixed extension is a game with one agent for each support point, whose objective is F_i, and with one copy
of the followers for each profile of support points. So the minimum is an ordinary global response in it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf, prod

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.certify.gains import Gains, gains_from
from epec.certify.optimal_face import least_largest
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.numeric.scaling import Scaling
from epec.reformulation.mixed_extension import mixed_extension
from epec.reformulation.problem import Conditions
from epec.response.outcome import Response
from epec.response.responder import Responder


@dataclass(frozen=True)
class Mixture:
    """By leader: its support, (points, its variables), and positive probabilities, (points,)."""

    supports: list[Floats]
    probabilities: list[Floats]

    @property
    def profiles(self) -> int:
        return prod(map(len, self.probabilities))


class MixedProfile:
    """A mixture as a point of its mixed extension. `z` is None unless every profile is feasible."""

    def __init__(self, base: Responder, mixture: Mixture) -> None:
        self.base, self.mixture, self.probabilities = base, mixture, mixture.probabilities
        found = mixed_extension(base.compiled.problem, [p.tolist() for p in mixture.probabilities])
        self.extension = found
        scaling, rows = base.compiled.scaling, found.row_sources
        scaling = Scaling(
            scaling.units[found.variable_sources], scaling.sizes[rows], scaling.typical[rows], scaling.spread
        )
        compiled = Compiled(found.problem, scaling, budget=base.budget)
        self.responder = Responder(compiled, base.options, base.budget)
        z = np.zeros(len(found.variable_sources))
        z[compiled.strategies] = np.concatenate([support.ravel() for support in mixture.supports])
        point = self.responder.followers.respond(z)
        self.z = point if point is not None and compiled.holds(compiled.everything, point) else None

    def objectives(self) -> list[Floats]:
        """By leader and support point."""
        assert self.z is not None
        return self._objectives(self.z)

    def _objectives(self, z: Floats) -> list[Floats]:
        values = self.responder.compiled.rows.values(z)
        return [values[[agent.objective for agent in agents]] for agents in self.extension.agents]

    def outcomes(self) -> list[tuple[float, Floats]]:
        """Each profile's probability and its point in the game itself, the likeliest first."""
        assert self.z is not None
        return self._drawn(self.z, self.probabilities)

    def deviation(self, place: int, response: Floats) -> list[tuple[float, Floats]]:
        """The same where one leader plays, for certain, what its first agent does in `response`."""
        probabilities = list(self.probabilities)
        probabilities[place] = np.eye(len(probabilities[place]))[0]
        return self._drawn(response, probabilities)

    def _drawn(self, point: Floats, probabilities: list[Floats]) -> list[tuple[float, Floats]]:
        found = []
        for choice, numbers in self.extension.copies.items():
            if chance := float(prod(p[k] for p, k in zip(probabilities, choice, strict=True))):
                z = np.zeros(self.base.compiled.rows.shape[1])
                z[list(numbers)] = point[list(numbers.values())]
                found.append((chance, z))
        return sorted(found, key=lambda outcome: -outcome[0])

    def gains(self) -> Gains:
        """Objectives are expected values, and responses are points of the mixed extension.

        Where the followers have several responses, `z` moves to those that leave least to gain.
        """
        assert self.z is not None
        compiled = self.responder.compiled
        responses = [self.responder.global_response(agents[0], self.z) for agents in self.extension.agents]
        gains = self._gains(self.z, responses)
        if gains.largest > tolerances.CONFIRMATION and not gains.is_unbounded:
            other = self._supporting(gains)
            if other is not None and compiled.holds(compiled.everything, other):
                gains = min(gains, self._gains(other, responses), key=lambda found: found.largest)
        self.z = gains.z
        return gains

    def _gains(self, z: Floats, responses: list[Response]) -> Gains:
        expected, checked = [], []
        for p, values, response in zip(self.probabilities, self._objectives(z), responses, strict=True):
            expected.append(float(p @ values))
            # Every support point is a feasible choice, and none may beat the bound.
            least = float(values.min())
            holds = response.bound <= least + tolerances.BOUND_CONFLICT * max(1.0, abs(least))
            checked.append(response if holds else replace(response, bound=-inf))
        return gains_from(self.base.compiled, z, expected, checked)

    def _supporting(self, gains: Gains) -> Floats | None:
        """The followers' responses that leave least to gain, to first order, if they have a choice."""
        base, z, tableau = self.base.compiled, gains.z, self.responder.followers.anticipated.tableau
        try:
            if tableau is None or tableau.solve(z) is None or not tableau.is_degenerate:
                return None
            pairs = zip(base.leaders, gains.objectives, self.probabilities, strict=True)
            weights = sparse.block_diag([[p * base.relative(one, 1.0, value)] for one, value, p in pairs])
            rows = [agent.objective for agent in self.extension.problem.leaders]
            slopes = weights @ self.responder.compiled.rows.jacobian(z)[rows]
            offsets, seconds = np.array(gains.confirmed), self.base.budget.allowance
            return least_largest(tableau, z, slopes, offsets, Conditions(), seconds=seconds)
        except SolverError as error:
            self.base.budget.warn(f"In choosing among the followers' responses, {error}.")
            return None
