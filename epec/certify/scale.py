"""The floor in  tolerance × max(|objective|, scale).  It is a thousandth of the least of:

the objective's typical term, which the scaling finds without the placeholders;
its change within a few of the lengths that the variables have at the point, which no origin affects;
Σ_j |∂objective/∂x_j| · |x_j| at the point and at the deviation, in which no unpaid penalty appears.

A penalty that cancels, as in 1e9 · (100 − x) at x = 100, enlarges all three. So there is a fixed ceiling too.

A variable's length is how far it can move at the point before a slack or a multiplier changes by its size.
"""

import math

import numpy as np

from epec import tolerances
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Leader

_NEARBY = 3.0  # lengths


class LocalScale:
    """One leader's objective around a point. Figures are in the user's units, and vectors are scaled."""

    def __init__(self, compiled: Compiled, leader: Leader, z: Floats, lengths: Floats) -> None:
        rows, row = compiled.rows, leader.objective
        # An idle bound may have stretched the lengths.
        nearby = _NEARBY * np.minimum(lengths, np.maximum(np.abs(z), 1.0))
        self._compiled, self._z, self._lengths = compiled, z, lengths
        self._size = size = float(compiled.scaling.sizes[row])
        self._typical = size * compiled.floor(leader)
        self._slopes = np.nan_to_num(np.abs(rows.gradient(row, z)), posinf=0.0)
        (first, second, coefficients), extended = rows.terms_of(row), np.append(np.abs(z), 1.0)
        weights, is_curved = np.abs(coefficients), second < len(z)
        self._curvatures = np.bincount(first, weights * (first == second), len(extended))[:-1]
        curved = float(weights @ (np.append(nearby, 0.0)[first] * np.append(nearby, 0.0)[second]))
        # The polynomial's terms may cancel, at the point and around it.
        terms = float(weights @ (extended[first] * extended[second]))
        self.noise = tolerances.ROUNDING * size * (terms + curved)
        # And a value that is not on a bound is only as exact as the program that chose it.
        is_inside = (z != 0) & (z != rows.lower) & (z != rows.upper)
        is_inside[list(compiled.problem.integer)] = False
        self.noise += tolerances.ZERO * size * float(self._slopes[is_inside].sum())
        self._change = size * (float(self._slopes @ nearby) + curved) if rows.polynomial[row] else math.inf
        # Beside a slope that nothing cancels, a far steeper square is a penalty.
        linear = np.bincount(first, weights * ~is_curved, len(extended))[:-1]
        if plain := float((linear * (self._slopes > linear / 2)) @ nearby):
            self._change = min(self._change, size * plain / tolerances.OBJECTIVE_FLOOR)

    def scale(self, objective: float, gain: float, terms: float) -> float:
        """Where the objective and the gain are zero, the terms may be so too, and say nothing."""
        most = min(self._change, math.inf if is_zero(max(abs(objective), gain), terms) else terms)
        most = max(tolerances.OBJECTIVE_FLOOR * most, tolerances.NEGLIGIBLE_SCALE)
        return min(self._typical, most, max(abs(objective), tolerances.LARGEST_SCALE))

    def lengths_for(self, amount: float) -> Floats:
        """At most the steps that change the objective by this much, unless those are rounding."""
        compiled, amount = self._compiled, amount / self._size
        with np.errstate(divide="ignore"):
            lengths = np.minimum(amount / self._slopes, np.sqrt(amount / self._curvatures))
        values, steps = np.abs(compiled.in_user_units(self._z)), lengths * compiled.scaling.units
        is_real = (steps > tolerances.VERIFICATION * values) | (steps > tolerances.PLAIN_STEP)
        return np.where(is_real, np.minimum(lengths, self._lengths), self._lengths)


def is_zero(amount: float, terms: float) -> bool:
    """Whether an amount is mere rounding, beside the terms that were summed in it."""
    return amount <= max(tolerances.TIE * terms, tolerances.GAIN * tolerances.NEGLIGIBLE_SCALE)
