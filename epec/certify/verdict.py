"""From gains and stationarity to a status, and a sentence on why it is no stronger."""

import math
from dataclasses import dataclass

from epec import tolerances
from epec.certify.gains import Gains
from epec.certify.stationarity import classify
from epec.errors import SolverError
from epec.response.cone import linearise
from epec.response.responder import Responder
from epec.result import Status

Stationarity = tuple[str | None, bool | None]  # the class, and whether B holds


@dataclass(frozen=True)
class Certificate:
    status: Status
    reason: str | None
    gains: Gains
    stationarity: list[Stationarity]
    refutable: bool  # whether a deviation's response is proved optimal for the followers
    provable: bool  # whether bounds cover all the followers' responses


def certify(responder: Responder, gains: Gains, doubt: str | None = None) -> Certificate:
    """`doubt` says why a gain might vanish if the point were completed in another way."""
    problem = responder.compiled.problem
    stationarity = stationarity_at(responder, gains)
    status, reason = _verdict(responder, gains, stationarity, doubt)
    return Certificate(
        status, reason, gains, stationarity, not problem.maybe_not_optimal, not problem.maybe_not_all
    )


def stationarity_at(responder: Responder, gains: Gains) -> list[Stationarity]:
    compiled, z = responder.compiled, gains.z
    tableau = responder.followers.anticipated.tableau
    found: list[Stationarity] = []
    for leader, bound in zip(compiled.leaders, gains.bounds, strict=True):
        try:
            if tableau is not None and not found and tableau.solve(z) is None:
                tableau = None
            # Under affine constraints a global optimum is B-stationary, which spares a long search.
            optimal = responder.outlooks[leader] is not None and bound <= tolerances.TIE
            found.append(
                classify(linearise(compiled, leader, z, tableau), optimal, responder.budget.allowance)
            )
        except SolverError as error:
            responder.budget.warn(f"The stationarity of {leader.name} is undecided, because {error}.")
            found.append((None, None))
            tableau = None
            if responder.budget.spent():  # on a large grid, each further try would overrun the limit again
                return found + [(None, None)] * (len(compiled.leaders) - len(found))
    return found


def _verdict(
    responder: Responder, gains: Gains, stationarity: list[Stationarity], doubt: str | None
) -> tuple[Status, str | None]:
    compiled, tolerance = responder.compiled, responder.options.tolerance
    problem, leaders = compiled.problem, compiled.leaders
    if not leaders:
        if problem.maybe_not_optimal:
            return Status.STATIONARY, f"The KKT conditions hold, but {problem.maybe_not_optimal}."
        return Status.OPTIMAL, None
    if not all(map(math.isfinite, gains.objectives)):
        return Status.UNKNOWN, "An objective is not defined at this point."

    if gains.largest > tolerance or gains.is_unbounded:
        place = max(range(len(leaders)), key=lambda k: (gains.responses[k].unbounded, gains.confirmed[k]))
        leader, response = leaders[place], gains.responses[place]
        gain = (gains.objectives[place] - response.value) * compiled.scaling.sizes[leader.objective]
        amount = "without bound" if response.unbounded else f"{gain:.6g}"
        if caveat := problem.maybe_not_optimal or doubt:
            return Status.UNKNOWN, f"Leader {leader.name} seems to gain {amount} by deviating, but {caveat}."
        if response.unbounded and len(leaders) == 1 and not problem.simultaneous.variables:
            return Status.UNBOUNDED, f"Leader {leader.name} can improve its objective without bound."
        return Status.NOT_NASH, f"Leader {leader.name} gains {amount} by deviating."

    missing = problem.maybe_not_optimal or problem.maybe_not_all
    place = max(range(len(leaders)), key=lambda k: gains.bounds[k])
    if not missing and gains.bounds[place] <= tolerance:
        return Status.NASH, None
    if not missing:
        proved = "no bound on its gain is proved"
        if math.isfinite(gains.bounds[place]):
            proved = f"its relative gain is only proved to be below {gains.bounds[place]:.2g}"
        cause = gains.responses[place].gap_reason or "its bound was inconsistent"
        missing = f"for leader {leaders[place].name} {cause}, and {proved}"
    if all(b_stationary for _, b_stationary in stationarity):
        return Status.STATIONARY, f"No better deviation was found, but {missing}."
    name = next(leader.name for leader, (_, holds) in zip(leaders, stationarity, strict=True) if not holds)
    return Status.UNKNOWN, f"Leader {name} is not shown to be stationary, and {missing}."
