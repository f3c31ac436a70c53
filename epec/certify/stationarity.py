"""The best stationarity class that any multipliers reach, from the primal point alone.

    g = Eᵀν + Aᵀλ + Gᵀα + Hᵀβ,   λ ≥ 0,

where g, (variables,), is the gradient of the leader's objective. The rows of E, A, G and H are the gradients
of its equations, its active inequalities, and the two sides of its biactive pairs.

On each such pair, which is zero on both sides: W asks nothing, C asks αβ ≥ 0, M asks αβ = 0 or both positive,
and S asks α, β ≥ 0. The cases are searched by branching on LPs, so that no multiplier needs a big-M.
"""

import math
from time import perf_counter

import numpy as np

from epec import tolerances
from epec.backends.lp import LinearProgram
from epec.numeric.entries import Entries
from epec.response.cone import MOST_BRANCHES, Cone, descent_branch

# What a class allows on one pair, as (lower α, lower β, upper α, upper β) in units of "unbounded".
_CASES = {
    "M": ((0, 0, 1, 1), (0, -1, 0, 1), (-1, 0, 1, 0)),
    "C": ((0, 0, 1, 1), (-1, -1, 0, 0)),
}
_POSITIVE_COST = 1e-3


def classify(cone: Cone, known_b: bool = False, seconds: float = math.inf) -> tuple[str | None, bool | None]:
    """The class, or None if the point is not even weakly stationary; and whether it is B-stationary."""
    if not cone.is_finite():
        return None, None
    gradient = cone.gradient / cone.size
    unmet = np.where(gradient > 0, gradient * ~cone.at_lower, -gradient * ~cone.at_upper)
    if (unmet <= tolerances.STATIONARITY * cone.leeway).all():
        return "S", True
    if not cone.matrix.shape[0]:
        return None, False
    deadline, multipliers = perf_counter() + seconds, _MultiplierLp(cone, seconds)
    if multipliers.exist("S"):
        return "S", True
    if not multipliers.exist("W"):
        return None, False
    left = max(0.0, deadline - perf_counter())
    descends = False if known_b else descent_branch(cone, tolerances.STATIONARITY, left)[0]
    found = next((name for name in _CASES if multipliers.exist(name)), "W")
    return found, None if descends is None else not descends


class _MultiplierLp:
    """The LP whose solutions are the multipliers. A class only changes its bounds."""

    def __init__(self, cone: Cone, seconds: float) -> None:
        gradient, allowed = cone.gradient / cone.size, tolerances.STATIONARITY * cone.leeway
        height = cone.matrix.shape[0]
        # Each multiplier is split by sign. Costs on the negative parts lead straight to the stronger classes.
        matrix, on_pair = cone.entries, np.arange(height) >= cone.first_pair
        self._program = LinearProgram(
            np.concatenate([_POSITIVE_COST * on_pair, 1.0 * on_pair]),
            Entries.joined(
                [(0, 0, matrix.transposed()), (0, height, matrix.transposed(-1.0))],
                (len(gradient), 2 * height),
            ),
            np.where(cone.at_lower, -np.inf, gradient - allowed),
            np.where(cone.at_upper, np.inf, gradient + allowed),
            seconds,
        )
        self._bounds = np.array([-np.ones(height), np.ones(height)])
        self._bounds[0, cone.equations : cone.first_pair] = 0.0
        self._pairs = cone.first_pair + np.arange(2 * len(cone.pairs)).reshape(2, -1).T

    def exist(self, name: str) -> bool:
        """Whether some multipliers are of this class, by a depth-first search over the cases of each pair."""
        stack = [self._bounds.copy()]
        if name == "S":
            stack[0][0, self._pairs] = 0.0
        for _ in range(MOST_BRANCHES):
            if not stack:
                break
            bounds = stack.pop()
            limits = tolerances.LARGEST_MULTIPLIER * np.concatenate([bounds[1], -bounds[0]])
            if (parts := self._program.solve(np.zeros(len(limits)), limits)) is None:
                continue
            found = np.subtract(*parts.reshape(2, -1))
            if name not in _CASES or not len(self._pairs):
                return True
            cases = tolerances.LARGEST_MULTIPLIER * np.reshape(_CASES[name], (-1, 2, 1, 2))
            values = found[self._pairs]
            outside = np.maximum(cases[:, 0] - values, values - cases[:, 1]).max(axis=2)  # by case and pair
            pair = int(np.argmax(outside.min(axis=0)))
            if outside[:, pair].min() <= tolerances.HIGHS:
                return True
            for case in np.argsort(-outside[:, pair]):
                stack.append(bounds.copy())
                stack[-1][:, self._pairs[pair]] = np.reshape(_CASES[name][case], (2, 2))
        return False
