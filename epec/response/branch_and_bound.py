"""A leader's global response by SCIP, for whatever the region walk does not cover."""

import math
from dataclasses import replace

from epec import tolerances
from epec.budget import Budget
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.reformulation.duality import without_bilinear_terms
from epec.reformulation.problem import Leader
from epec.response.local import Local
from epec.response.outcome import Response
from epec.response.ray import unbounded_response

MOST_NODES = 100_000  # a limit on work and not on time, so that every run gives the same answer

_LIMITS = {"timelimit": "time", "userinterrupt": "time", "totalnodelimit": "nodes"}


def respond_globally(
    compiled: Compiled,
    leader: Leader,
    local: Local,
    z: Floats,
    tolerance: float,
    seconds: float,
    budget: Budget,
) -> Response:
    from epec.backends.scip import Limits, minimise_globally

    problem, conditions = compiled.scaled, compiled.mpecs[leader].conditions
    best = local.verified(z)
    if best.point is not None and (ray := unbounded_response(compiled, leader, z)):
        return ray
    # SCIP's tolerances are absolute, so the allowed gain is brought up to meet them.
    reference = max(compiled.floor(leader), abs(best.value) if best.point is not None else 0.0)
    size = min(1.0, reference) / tolerances.SCIP_OBJECTIVE
    objective = without_bilinear_terms(
        problem, leader, compiled.conjugate_weights(problem.anticipated).tolist()
    )
    gap = tolerances.SCIP_GAP * tolerance
    enough = -tolerances.SUSPECT * max(1.0, reference) / size
    limits = Limits(
        gap * compiled.floor(leader) / size,
        gap,
        MOST_NODES,
        seconds,
        enough,
        budget.spent,
        budget.options.scip_options,
    )
    found = minimise_globally(problem, objective.scaled([1.0] * len(z), size), conditions, z, limits)

    for point in found.points:
        candidate = local.polished(point)
        if candidate.value < best.value - tolerances.CONFIRMATION * reference:
            best = candidate
        if candidate.point is not None:
            break
    bound = found.bound * size
    if (
        best.point is not None
        and bound == -math.inf
        and (ray := unbounded_response(compiled, leader, best.point))
    ):
        return ray
    if found.ending in ("timelimit", "userinterrupt"):
        budget.cut_short()
    if bound > best.value + tolerances.BOUND_CONFLICT * max(1.0, abs(best.value)):
        budget.warn(f"SCIP's bound for {leader.name} excludes a feasible point, and was set aside.")
        return replace(best, gap_reason="SCIP's bound was inconsistent")
    reason = "branch and bound could not close the gap"
    if found.ending in _LIMITS:
        reason = f"branch and bound ran out of {_LIMITS[found.ending]}"
    return replace(best, bound=min(bound, best.value), gap_reason=reason)
