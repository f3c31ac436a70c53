"""Lower bounds on a convex QP by weak duality, checked on its sparse rows.

For any step d* and any multipliers λ with Aᵀλ = ∇F(d*), convexity gives, at every feasible d,

    F(d) ≥ F(d*) + Σ_k λ_k (r_k(d) − r_k(d*)) ≥ F(d*) + Σ_k min {λ_k (s − r_k(d*)) : lower_k ≤ s ≤ upper_k}.

The multipliers of the rows outside the basis may be anything, and those of the basis then follow from the
equation. So the bound holds however roughly d* was found. With F = 0 the same sum is Farkas's certificate: if
it is positive, no d is feasible. A multiplier at the level of rounding is taken for zero.

Steps and ∇F have shape (n,), and the rows r and their multipliers λ have shape (m,), as in `qpcc`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.response.pairs.qpcc import Bounds, Origin
from epec.response.pairs.working_set import ReducedSpace, WorkingSet

_REFINEMENTS = 2


class DualPoint(NamedTuple):
    """A step d* with its multipliers. All fields are affine in d*, so a point between two is one too."""

    step: Floats
    change: Floats  # in the rows
    slopes: Floats  # ∇F
    multipliers: Floats

    def towards(self, other: DualPoint, share: float) -> DualPoint:
        return DualPoint(*(ours + share * (theirs - ours) for ours, theirs in zip(self, other, strict=True)))


class DualBound(NamedTuple):
    """The bound that a dual point proves, with its terms."""

    dual: DualPoint
    value: float  # F
    losses: Floats  # each row's term in the bound
    bound: float


class DualChecker:
    """Makes and checks one node's dual points. `room` bounds each row's change from the origin."""

    def __init__(self, space: ReducedSpace, origin: Origin, room: Bounds) -> None:
        self._space, self._origin, self._room = space, origin, room

    def of(self, working: WorkingSet, has_objective: bool = True) -> DualPoint:
        """The dual point of a working set's solution. Without the objective, it is a Farkas certificate."""
        space, rows, given = self._space, working.rows, working.multipliers[len(working.columns) :]
        step = space.step(working.columns, working.coordinates)
        change, multipliers = space.matrix @ step, np.zeros(space.height)
        slopes = self._origin.gradient + space.hessian @ step if has_objective else np.zeros(space.size)
        ends = np.where(given > 0, self._room.lower[rows], self._room.upper[rows])
        multipliers[rows] = given * (np.abs(ends - change[rows]) < tolerances.FAR_LIMIT)
        multipliers[space.qpcc.basis] = space.reduced(slopes - space.transposed @ multipliers)
        return DualPoint(step, change, slopes, multipliers)

    def at(self, step: Floats) -> DualPoint:
        """The dual point at a step, with each side outside the basis priced as in its pair's product."""
        space, qpcc, multipliers = self._space, self._space.qpcc, np.zeros(self._space.height)
        change, slopes = space.matrix @ step, self._origin.gradient + space.hessian @ step
        values = np.maximum(self._origin.values + change, 0.0)
        multipliers[qpcc.left], multipliers[qpcc.right] = qpcc.weights * values[[qpcc.right, qpcc.left]]
        multipliers[qpcc.basis] = 0.0
        multipliers[qpcc.basis] = space.reduced(slopes - space.transposed @ multipliers)
        return DualPoint(step, change, slopes, multipliers)

    def bound(self, dual: DualPoint, has_objective: bool = True) -> DualBound:
        """The bound at a dual point. Raises SolverError if Aᵀλ = ∇F cannot be made to hold."""
        space, origin, (step, change, slopes, multipliers) = self._space, self._origin, dual
        value = origin.constant + float(step @ (origin.gradient + slopes)) / 2 if has_objective else 0.0
        curvatures, columns = space.magnitudes
        bent = curvatures @ np.abs(step) * has_objective
        # So far out, the rounding in ∇F could hide a slight slope that runs a long way.
        is_blurred = min(bent.max(initial=0.0), np.abs(step).max(initial=0.0)) > tolerances.FAR
        for _ in range(_REFINEMENTS):
            sizes = np.abs(multipliers)
            ends = np.where(multipliers > 0, self._room.lower, self._room.upper) - change
            ends[sizes <= tolerances.DUAL_NOISE] = 0.0
            losses = multipliers * ends
            if is_blurred or sizes[losses == -np.inf].max(initial=0.0) > tolerances.SLIGHT_DUAL:
                return DualBound(dual, value, losses, -math.inf)
            terms = columns @ sizes + origin.terms * has_objective
            residuals = slopes - space.transposed @ multipliers
            if (np.abs(residuals) <= tolerances.DUAL_NOISE * np.maximum(terms + bent, 1.0)).all():
                break
            multipliers[space.qpcc.basis] += space.reduced(residuals)
        else:
            raise SolverError("the followers' basis is too ill-conditioned to check a bound")
        if (is_slight := (sizes <= tolerances.SLIGHT_DUAL) & (losses < -tolerances.PRUNING)).any():
            losses[is_slight & (sizes <= self._rounding(terms + np.minimum(bent, 1.0), sizes))] = 0.0
        return DualBound(dual, value, losses, value + float(losses.sum()))

    def _rounding(self, terms: Floats, sizes: Floats) -> Floats:
        """How much of each multiplier may be rounding, given the terms in each entry of the equation."""
        space, noise = self._space, np.zeros(self._space.height)
        magnified = np.abs(space.reduced(terms[:, None] * space.probes)).max(axis=1)
        noise[space.qpcc.basis] = tolerances.NOISE * magnified
        # A flat direction spreads the rounding of its largest terms over all its coordinates.
        least = min(noise[sizes <= tolerances.SLIGHT_DUAL].max(), tolerances.ZERO)
        most = tolerances.ZERO * tolerances.size_factor(space.size)  # nearly dependent rows inflate the terms
        return np.clip(noise, least, most)
