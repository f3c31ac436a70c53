"""Measure each gain as the verifier sees it, in the user's units.

A gain is judged against  tolerance × max(|objective|, scale).  The scale is a thousandth of the least of:

    the objective's typical term, which the scaling finds without the placeholders;
    its change over three times the lengths that the variables have at the point, which no origin affects;
    Σ_j |∂objective/∂x_j| · |x_j| at the point and at the deviation, unless objective and gain are zero.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epec import tolerances
from epec.budget import Budget
from epec.certify.verification import Outcomes, UnverifiedError, Verification
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.numeric.offsets import from_point, lengths_at
from epec.reformulation.problem import Leader
from epec.response.outcome import Response

_ALONG_A_RAY = (1e1, 1e3, 1e6, 1e40)  # the last is beyond any number that stands for infinity
_NEARBY = 3.0  # lengths
_BADLY_SCALED = "the data are too badly scaled for a proof"


@dataclass(frozen=True)
class Gain:
    """One leader at a verified point, in the user's units and sense."""

    objective: float
    scale: float
    confirmed: float = 0.0  # by a verified deviation
    bound: float = math.inf  # proved
    unbounded: bool = False
    deviation: Outcomes = ()
    gap_reason: str | None = None

    def relative(self, amount: float) -> float:
        return amount / max(abs(self.objective), self.scale)


class Confirmation:
    """Of one point or mixture. Raises UnverifiedError unless all its outcomes pass."""

    def __init__(self, compiled: Compiled, budget: Budget, outcomes: Outcomes, precision: float) -> None:
        self._compiled, self._budget, self._verification = compiled, budget, Verification(compiled)
        self.outcomes = [(chance, self._verification.point(z, precision)) for chance, z in outcomes]
        self._likeliest = z = self.outcomes[0][1]
        self._lengths = lengths_at(compiled, z)
        self._is_far = bool(from_point(compiled, z, self._lengths))
        self.needs_rescaling = self._is_far

    def gain(
        self, leader: Leader, response: Response, deviation: Outcomes, rays: Sequence[Floats] = ()
    ) -> Gain:
        """`deviation` holds the outcomes of the response's point, and `rays` those of its ray."""
        compiled, size = self._compiled, float(self._compiled.scaling.sizes[leader.objective])
        objective, terms = self._verification.objective(leader, self.outcomes)
        scaled = sum(chance * compiled.objective(leader, z) for chance, z in self.outcomes)
        gain, unbounded, gap_reason = 0.0, False, response.gap_reason
        try:
            deviation = self._deviation(leader, response, scaled, deviation)
            if deviation and response.unbounded:
                deviation, unbounded = self._along(leader, deviation, rays)
                gap_reason = "a ray of improvement does not hold up in the model as written"
            if deviation:
                value, other_terms = self._verification.objective(leader, deviation)
                if objective - value > tolerances.ROUNDING * (terms + other_terms):
                    gain, terms = objective - value, max(terms, other_terms)
        except UnverifiedError as error:
            deviation, gap_reason = (), "its best deviation does not hold up in the model as written"
            if compiled.relative(leader, scaled - response.value, scaled) > self._budget.options.tolerance:
                self._budget.warn(f"For a deviation of {leader.name}, {error}.")
                self.needs_rescaling = True
        is_zero = max(abs(objective), gain) <= max(
            tolerances.VERIFICATION * terms, tolerances.GAIN * tolerances.NEGLIGIBLE_SCALE
        )
        scale = self._scale(leader, math.inf if is_zero else terms)
        allowed = self._budget.options.tolerance * max(abs(objective), scale)
        bound = size * (scaled - response.bound)
        if (
            bound < -tolerances.BOUND_CONFLICT * size * max(1.0, abs(scaled))
            or gain > max(bound, 0.0) + allowed
        ):
            bound, gap_reason = math.inf, "its bound was inconsistent"
            self.needs_rescaling |= gain > 0
        elif self._is_far or abs(size * scaled - objective) + size * self._noise(leader) > allowed:
            bound, gap_reason = math.inf, gap_reason if bound == math.inf else _BADLY_SCALED
            self.needs_rescaling = True
        unbounded &= gain > 0
        return Gain(
            leader.sign * objective + 0.0, scale, gain, max(bound, gain), unbounded, deviation, gap_reason
        )

    def _scale(self, leader: Leader, terms: float) -> float:
        compiled, size = self._compiled, float(self._compiled.scaling.sizes[leader.objective])
        change = size * compiled.rows.variation(leader.objective, self._likeliest, _NEARBY * self._lengths)
        most = max(tolerances.OBJECTIVE_FLOOR * min(terms, change), tolerances.NEGLIGIBLE_SCALE)
        return min(size * compiled.floor(leader), most)

    def _noise(self, leader: Leader) -> float:
        """What rounding leaves uncertain in the scaled objective, whose terms may cancel."""
        rows = self._compiled.rows
        return tolerances.ROUNDING * max(rows.magnitude(leader.objective, z) for _, z in self.outcomes)

    def _deviation(self, leader: Leader, response: Response, present: float, outcomes: Outcomes) -> Outcomes:
        """Empty if the response is the point itself."""
        moving = self._compiled.mpecs[leader].conditions.arrays.variables
        if len(outcomes) == len(self.outcomes) == 1:
            z, here = self.outcomes[0][1].copy(), self.outcomes[0][1]
            z[moving] = outcomes[0][1][moving]
            is_level = present - response.value <= tolerances.TIE and not response.unbounded
            if is_level and np.abs(z - here).max(initial=0.0) <= tolerances.CONFIRMATION:
                return ()
            outcomes = [(1.0, z)]
        return [
            (chance, self._verification.deviation(leader, self._compiled.clipped(z)))
            for chance, z in outcomes
        ]

    def _along(self, leader: Leader, deviation: Outcomes, rays: Sequence[Floats]) -> tuple[Outcomes, bool]:
        """A point of the ray that beats the present one, and whether the ray holds up however far it goes."""
        moving = self._compiled.mpecs[leader].conditions.arrays.variables
        longest = max((float(np.abs(ray).max()) for ray in rays), default=0.0)
        reach = max(1.0, *(float(np.abs(z[moving]).max()) for _, z in deviation))
        steps = [
            np.where(np.abs(ray) <= tolerances.CONFIRMATION * longest, 0.0, ray / longest) for ray in rays
        ]
        present, best = self._verification.objective(leader, self.outcomes)[0], deviation
        for length in _ALONG_A_RAY if steps else ():
            try:
                further = [
                    (chance, self._verification.deviation(leader, z + length * reach * step))
                    for (chance, z), step in zip(deviation, steps, strict=True)
                ]
            except UnverifiedError:
                break
            if length == _ALONG_A_RAY[-1]:  # where rounding leaves nothing of the objective
                return best, True
            before = self._verification.objective(leader, best)[0]
            if not self._verification.objective(leader, further)[0] < before:
                break
            best = best if before < present - abs(present) else further
        return best, False
