"""What each leader could gain at a point z, in the scaled problem.

Leader i's objective is f_i. Its global response reaches the value v_i, and proves the bound b_i ≤ v_i:

    (f_i − v_i) / r_i   ≤   its relative gain   ≤   (f_i − b_i) / r_i,        r_i = max(|f_i|, its floor).

Searches rank points by these figures. A verdict uses those of `confirmation`, which are verified.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epec import tolerances
from epec.certify.support import SupportingResponse, leaders_constraints
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.response.outcome import Response
from epec.response.responder import Responder


@dataclass(frozen=True)
class Gains:
    """By leader, the two ends of its relative gain: `confirmed`, and `bounds`, which may be infinite."""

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


def measure(responder: Responder, z: Floats, kept: Sequence[int] | None = None) -> Gains:
    """The gains at the feasible point z, with the followers' response that best supports it.

    Without `kept`, z's own response is replaced only where a better one is cheap to find. With it, those of
    the followers' variables keep their values, and all responses in the others are searched. Then `doubt`
    is set unless it is proved that no response supports the point.
    """
    compiled, budget, is_open = responder.compiled, responder.budget, kept is not None
    responses, kept = responder.global_responses(z), list(kept or ())
    gains = _gains(compiled, z, responses)
    if gains.is_unbounded or (gains.largest <= tolerances.CONFIRMATION and not is_open):
        return gains

    def best_of(gains: Gains, others: Iterable[Floats]) -> Gains:
        found = (
            _gains(compiled, other, responses) for other in others if _may_replace(compiled, other, z, kept)
        )
        return min([gains, *found], key=lambda one: one.largest)

    def refined(gains: Gains, others: Iterable[Floats]) -> Gains:
        """The verifier's scale may be far below the search's, so that nearly no gain is not enough."""
        best = best_of(gains, others)
        is_near = best is not gains and tolerances.TIE < best.largest <= tolerances.POLISH_REACH
        return best_of(best, support.polished(best.z)) if is_near else best

    support = SupportingResponse(responder, z, responses, kept)
    gains = best_of(gains, _deviations_in_place(compiled, gains))
    try:
        if not support.has_choice:
            return gains
        if gains.largest > tolerances.CONFIRMATION:
            gains = refined(gains, support.by_cutting_planes())
        if not is_open:
            return gains
        if gains.largest <= responder.options.tolerance or compiled.problem.kkt_not_sufficient:
            return replace(gains, doubt=support.doubt)  # in case the verifier measures a larger gain
        others, is_refuted = support.prove_or_find()
        return replace(refined(gains, others), doubt=None if is_refuted else support.doubt)
    except SolverError as error:
        budget.spent()  # which records it, if the time limit was the cause
        budget.warn(f"In choosing among the followers' responses, {error}.")
        doubt = "the search for the followers' response that best supports the point failed"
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


def _may_replace(compiled: Compiled, other: Floats, z: Floats, kept: list[int]) -> bool:
    """Where a user's rounding has left z just outside the leaders' constraints, the other may be so too."""
    problem, constraints = compiled.problem, leaders_constraints(compiled)
    allowed = tolerances.CONFIRMATION if compiled.holds(constraints, z) else tolerances.FEASIBILITY
    return bool(
        np.abs(other - z)[kept].max(initial=0.0) <= tolerances.FEASIBILITY
        and compiled.holds(problem.simultaneous + problem.anticipated, other)
        and compiled.violation(constraints, other)[0] <= allowed
        and np.isfinite(compiled.rows.values(other)[[leader.objective for leader in compiled.leaders]]).all()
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
