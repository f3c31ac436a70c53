"""What each leader could gain against its rivals' mixed strategies."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from epec.certify.gains import Gains, gains_from
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.numeric.scaling import Scaling
from epec.reformulation.lottery import lottery
from epec.response.responder import Responder


@dataclass(frozen=True)
class Mixture:
    """By leader: its support, a strategy in each row, and positive probabilities."""

    supports: list[Floats]
    probabilities: list[Floats]

    @property
    def profiles(self) -> int:
        return prod(map(len, self.probabilities))


class Played:
    """A mixture as a point of its lottery game. `z` is None if some profile has no response."""

    def __init__(self, base: Responder, mixture: Mixture) -> None:
        self.base, self.probabilities = base, mixture.probabilities
        self.mixture = mixture
        self.lottery = found = lottery(base.compiled.problem, [p.tolist() for p in mixture.probabilities])
        scaling, rows = base.compiled.scaling, found.row_sources
        scaling = Scaling(
            scaling.units[found.variable_sources], scaling.sizes[rows], scaling.typical[rows], scaling.spread
        )
        self.responder = Responder(Compiled(found.problem, scaling), base.options, base.budget)
        z = np.zeros(len(found.variable_sources))
        z[self.responder.compiled.strategies] = np.concatenate(
            [support.ravel() for support in mixture.supports]
        )
        self.z = self.responder.followers.respond(z)

    def objectives(self) -> list[Floats]:
        """By leader and support point."""
        assert self.z is not None
        values = self.responder.compiled.rows.values(self.z)
        return [values[[agent.objective for agent in agents]] for agents in self.lottery.agents]

    def outcomes(self) -> list[tuple[float, Floats]]:
        """Each profile's probability and its point in the game itself, the likeliest first."""
        assert self.z is not None
        found = []
        for choice, numbers in self.lottery.copies.items():
            z = np.zeros(self.base.compiled.rows.shape[1])
            z[list(numbers)] = self.z[list(numbers.values())]
            found.append((float(prod(p[k] for p, k in zip(self.probabilities, choice, strict=True))), z))
        return sorted(found, key=lambda outcome: -outcome[0])

    def gains(self) -> Gains:
        """Objectives are expected values, and responses are points of the lottery game."""
        assert self.z is not None
        expected = [
            float(p @ values) for p, values in zip(self.probabilities, self.objectives(), strict=True)
        ]
        responses = [self.responder.exact(agents[0], self.z) for agents in self.lottery.agents]
        return gains_from(self.base.compiled, self.z, expected, responses)
