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
    others, doubt = _other_responses(responder, gains, kept)
    for other in others:
        if np.abs(other - z)[kept].max(initial=0.0) <= tolerances.FEASIBILITY and compiled.holds(
            compiled.everything, other
        ):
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


def _other_responses(responder: Responder, gains: Gains, kept: list[int]) -> tuple[list[Floats], str | None]:
    """Candidates for a response to the same strategies that leaves less to gain, and any doubt."""
    compiled, z = responder.compiled, gains.z
    found = []
    for response in gains.responses:  # a leader may owe its whole gain to another response
        if (
            response.point is not None
            and np.abs(response.point - z)[compiled.strategies].max(initial=0.0) <= tolerances.STEP
        ):
            found.append(response.point.copy())
            found[-1][compiled.strategies] = z[compiled.strategies]
    tableau = responder.followers.anticipated.tableau
    try:
        if tableau is None or tableau.solve(z) is None or not tableau.is_degenerate:
            return found, None
        pairs = zip(compiled.leaders, gains.objectives, strict=True)
        weights = sparse.diags_array(
            [compiled.relative(leader, 1.0, objective) for leader, objective in pairs]
        )
        slopes = weights @ compiled.rows.jacobian(z)[[leader.objective for leader in compiled.leaders]]
        constraints = sum((leader.conditions for leader in compiled.leaders), Conditions())
        best = least_largest(
            tableau, z, slopes, np.array(gains.confirmed), constraints, kept, responder.budget.allowance
        )
    except SolverError as error:
        responder.budget.warn(f"In choosing among the followers' responses, {error}.")
        return found, "the search for the followers' response that best supports the point failed"
    return found if best is None else [*found, best], None
