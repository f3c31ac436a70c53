"""What each leader could gain at a point, with the followers' response that best supports it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.certify.face import least_largest
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Conditions
from epec.response.outcome import Response
from epec.response.responder import Responder


@dataclass(frozen=True)
class Gains:
    """One entry per leader. `confirmed` and `bounds` are relative, and a missing bound is infinite."""

    z: Floats
    objectives: list[float]
    responses: list[Response]
    confirmed: list[float]
    bounds: list[float]
    doubt: str | None = None  # why another response of the followers might leave less to gain

    @property
    def largest(self) -> float:
        return max(self.confirmed, default=0.0)

    @property
    def is_unbounded(self) -> bool:
        return any(response.unbounded for response in self.responses)


def measure(responder: Responder, z: Floats, kept: Sequence[int] = ()) -> Gains:
    """z must be feasible. The followers' variables in `kept` keep their values."""
    compiled = responder.compiled
    responses = responder.all_exact(z)
    gains = _gains(compiled, z, responses)
    if gains.largest <= tolerances.CONFIRMATION or gains.is_unbounded:
        return gains
    kept = list(kept)
    others, doubt = _deviations_in_place(compiled, gains), None
    try:
        if (best := _best_support(responder, gains, kept)) is not None:
            others.append(best)
            if _gains(compiled, best, responses).largest <= responder.options.tolerance:
                # This matters only if a gain remains, and so if that response is refused below.
                doubt = "a response of the followers that nearly meets all conditions leaves no gain"
    except SolverError as error:
        responder.budget.spent()  # which records it, if the time limit was the cause
        responder.budget.warn(f"In choosing among the followers' responses, {error}.")
        doubt = "the search for the followers' response that best supports the point failed"
    for other in others:
        if _may_replace(compiled, other, z, kept):
            gains = min(gains, _gains(compiled, other, responses), key=lambda found: found.largest)
    return replace(gains, doubt=doubt)


def _gains(compiled: Compiled, z: Floats, responses: list[Response]) -> Gains:
    objectives = compiled.rows.values(z)[[leader.objective for leader in compiled.leaders]].tolist()
    return gains_from(compiled, z, objectives, responses)


def gains_from(compiled: Compiled, z: Floats, objectives: list[float], responses: list[Response]) -> Gains:
    confirmed, bounds = [], []
    for leader, objective, response in zip(compiled.leaders, objectives, responses, strict=True):
        confirmed.append(compiled.relative(leader, max(0.0, objective - response.value), objective))
        consistent = response.bound <= objective + tolerances.BOUND_CONFLICT * max(1.0, abs(objective))
        gap = max(0.0, objective - response.bound) if consistent else math.inf
        bounds.append(compiled.relative(leader, gap, objective))
    return Gains(z, objectives, responses, confirmed, bounds)


def _constraints(compiled: Compiled) -> Conditions:
    return sum((leader.conditions for leader in compiled.leaders), Conditions())


def _may_replace(compiled: Compiled, other: Floats, z: Floats, kept: list[int]) -> bool:
    """Where a user's rounding has left z just outside the leaders' constraints, the other may be so too."""
    problem, constraints = compiled.problem, _constraints(compiled)
    allowed = tolerances.CONFIRMATION if compiled.holds(constraints, z) else tolerances.FEASIBILITY
    return bool(
        np.abs(other - z)[kept].max(initial=0.0) <= tolerances.FEASIBILITY
        and compiled.holds(problem.simultaneous + problem.anticipated, other)
        and compiled.violation(constraints, other)[0] <= allowed
    )


def _deviations_in_place(compiled: Compiled, gains: Gains) -> list[Floats]:
    """A leader may owe its whole gain to another response to the same strategies."""
    z, strategies, found = gains.z, compiled.strategies, []
    for response in gains.responses:
        if (
            response.point is not None
            and np.abs(response.point - z)[strategies].max(initial=0.0) <= tolerances.STEP
        ):
            found.append(response.point.copy())
            found[-1][strategies] = z[strategies]
    return found


def _best_support(responder: Responder, gains: Gains, kept: list[int]) -> Floats | None:
    """The response that leaves least to gain, where an affine monotone level may have several."""
    compiled, z, tableau = responder.compiled, gains.z, responder.followers.anticipated.tableau
    if tableau is None or tableau.solve(z) is None or not tableau.is_degenerate:
        return None
    pairs = zip(compiled.leaders, gains.objectives, strict=True)
    weights = sparse.diags_array([compiled.relative(leader, 1.0, objective) for leader, objective in pairs])
    slopes = weights @ compiled.rows.jacobian(z)[[leader.objective for leader in compiled.leaders]]
    offsets, seconds = np.array(gains.confirmed), responder.budget.allowance
    best = least_largest(tableau, z, slopes, offsets, _constraints(compiled), kept, seconds, lenient=True)
    if best is None:
        raise SolverError("HiGHS rejected even the present response")
    return best
