"""The bridge from the solver's scaled vectors to the verifier, which reads values in the user's units.

A search leaves rounding errors that the verifier would reject. So a vector is tried as it is, with its tiny
entries at zero, and corrected by Newton's method. What is reported is the first of these that passes.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from epec import tolerances
from epec.certify.verifier import Values, Verifier
from epec.errors import SolverError
from epec.numeric.arrays import Floats, Indices, indices
from epec.numeric.compiled import Compiled
from epec.numeric.offsets import lengths_at, widened
from epec.numeric.polish import is_precise, refine
from epec.reformulation.problem import Conditions, Leader

Outcomes = Sequence[tuple[float, Floats]]  # probabilities and points; a pure point is one, with certainty


class UnverifiedError(SolverError):
    """The user's own expressions contradict the scaled problem at z."""

    def __init__(self, fault: str, z: Floats) -> None:
        super().__init__(f"the point found does not hold up in the model as written: {fault}")
        self.z = z


class Verification:
    """Verifies points and deviations. Each test gives the vector that passed, or raises UnverifiedError.

    A value is taken to be known to a share of its size, and a far origin must excuse nothing. So its size is
    at most its distance from the point `near`, plus a few of its lengths there (see `scale`).
    """

    def __init__(self, compiled: Compiled, near: Floats, lengths: Floats | None = None) -> None:
        with PauseGC():  # it makes many small objects and no garbage
            self._compiled, self._verifier, self._near = compiled, Verifier(compiled.problem.game), near
        self._nearby = _nearby(lengths_at(compiled, near) if lengths is None else lengths)
        self._last = b"-", Values({}, {}, {})

    def point(self, z: Floats, precision: float = tolerances.VERIFICATION) -> Floats:
        return self._passed(self._compiled.clipped(z), self._compiled.everything, precision, None)

    def deviation(self, leader: Leader, z: Floats, precision: float = tolerances.VERIFICATION) -> Floats:
        return self._passed(z, self._compiled.mpecs[leader].conditions, precision, leader.name)

    def objective(self, leader: Leader, outcomes: Outcomes) -> tuple[float, float]:
        """The expected objective as it is minimised, and the sum of its first-order terms."""
        expected = terms = 0.0
        for chance, z in outcomes:
            # The step is so fine that no square of it counts.
            (value, rounding), (_, radius) = (
                self._verifier.objective(leader.name, self._values(z), step) for step in (0.0, tolerances.TIE)
            )
            expected += chance * leader.sign * value
            terms += chance * (radius - rounding) / tolerances.TIE
        return expected, terms

    def require_fault(self, z: Floats, in_strategies: bool = False) -> None:
        """For a point that is said to be invalid. `in_strategies`: whatever the followers' values are."""
        test = self._verifier.fault_in_strategies if in_strategies else self._verifier.fault
        if test(self._values(z), tolerances.VERIFICATION) is None:
            raise UnverifiedError("it was taken for invalid, but meets every condition", z)

    def _values(self, z: Floats) -> Values:
        if (key := z.tobytes()) != self._last[0]:
            self._last = key, values_at(self._compiled, z, np.abs(z - self._near) + self._nearby)
        return self._last[1]

    def _passed(self, z: Floats, conditions: Conditions, precision: float, deviator: str | None) -> Floats:
        faults: dict[bytes, str] = {}
        for candidate in self._likeliest_first(z, conditions, precision):
            if (key := candidate.tobytes()) not in faults:
                if (fault := self._verifier.fault(self._values(candidate), precision, deviator)) is None:
                    return candidate
                faults[key] = fault
                if self._compiled.is_out_of_time and len(faults) > 1:
                    break
        raise UnverifiedError(next(iter(faults.values())), z)

    def _likeliest_first(self, z: Floats, conditions: Conditions, precision: float) -> Iterator[Floats]:
        """In a large game the verifier is slow, so what plainly lacks the digits for it comes last."""
        compiled, imprecise = self._compiled, []
        precision = min(precision, tolerances.SLOPES) if compiled.leaders else precision
        slopes = (
            np.intersect1d(conditions.arrays.equations, self._stationarity_rows)
            if compiled.is_large
            else None
        )
        for candidate in self._candidates(z, conditions):
            if slopes is None or is_precise(compiled, slopes, candidate, precision):
                yield candidate
            else:
                imprecise.append(candidate)
        yield from imprecise

    @cached_property
    def _stationarity_rows(self) -> Indices:
        levels = self._compiled.problem.levels
        return indices(level.conjugate[j] for level in levels if level.conjugate for j in level.primal)

    def _candidates(self, z: Floats, conditions: Conditions) -> Iterator[Floats]:
        """A search leaves absolute errors, and a row whose terms are all tiny would reject even 1e-17.

        So ever more of the tiny entries are set to zero, and at last the others are corrected.
        """
        moving, rounded = conditions.arrays.variables, []
        for threshold in tolerances.TINY:
            rounded.append(z.copy())
            rounded[-1][moving[np.abs(z[moving]) <= threshold]] = 0.0
            yield rounded[-1]
        tries = [(start, tolerances.ACTIVE) for start in (z, *rounded[1:3])]
        if self._compiled.is_large:
            # A grid's multipliers span many orders, and the rounding of the large ones would swamp the small.
            tries.insert(0, (rounded[1], np.inf))
        for number, (start, tiny) in enumerate(tries):
            if number and self._compiled.is_out_of_time:
                return
            with np.errstate(all="ignore"):
                refined = refine(self._compiled, conditions, start, tiny)
            yield refined


def require_unmoved(compiled: Compiled, z: Floats, given: dict[int, float]) -> None:
    """A verdict is about the given values. In a unit that is far too large, all would pass for zero."""
    numbers, stated = list(given), z.copy()
    stated[numbers] = list(given.values())
    moved = np.abs(stated - z) / (2 * tolerances.FEASIBILITY)
    if moved.any():
        for j in np.flatnonzero(moved > _nearby(lengths_at(compiled, z))).tolist():
            raise UnverifiedError(f"it has another value of {compiled.name(j)} than was given", stated)


def _nearby(lengths: Floats) -> Floats:
    return tolerances.VALUE_LENGTHS * widened(lengths)


def values_at(compiled: Compiled, z: Floats, largest: Floats | float = np.inf) -> Values:
    """What the user reads: the declared variables, and the duals of the followers' constraints.

    `largest` limits the sizes against which the values' errors are judged.
    """
    problem, declared = compiled.problem, compiled.declared
    values = (compiled.in_user_units(z) + 0.0).tolist()
    duals: dict[Any, dict[Any, float]] = {follower: {} for follower in problem.game.followers.values()}
    for follower, constraint, combination in problem.duals:
        duals[follower][constraint] = sum((weight * values[j] for j, weight in combination.items()), 0.0)
    # Measured from its offset, a variable is smaller than it looks, and must be that much more precise.
    sizes = (np.minimum(np.abs(z) + 1, largest) * compiled.scaling.units).tolist()
    keys = {id(problem.variable_origins[j]): j for j in declared}
    return Values(
        {key: values[j] for key, j in keys.items()}, duals, {key: sizes[j] for key, j in keys.items()}
    )
