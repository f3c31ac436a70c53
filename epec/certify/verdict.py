"""From verified gains and stationarity to a status, and a sentence on why it is no stronger."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epec import tolerances
from epec.certify.confirmation import Confirmation, Gain
from epec.certify.gains import Gains
from epec.certify.mixture import MixedProfile
from epec.certify.stationarity import classify
from epec.certify.verification import Outcomes
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.reformulation.problem import Problem
from epec.response.cone import linearise
from epec.response.responder import Responder
from epec.result import Status

Stationarity = tuple[str | None, bool | None]  # the class, and whether B holds


@dataclass(frozen=True)
class Certificate:
    status: Status
    reason: str | None
    outcomes: Outcomes  # as verified, the likeliest first
    gains: list[Gain]
    stationarity: list[Stationarity]
    lengths: Floats | None = None  # if units and offsets fitted to these at this point may say more


def certify(
    responder: Responder, gains: Gains, doubt: str | None = None, precision: float = tolerances.VERIFICATION
) -> Certificate:
    """`doubt` says why a gain might vanish if the point were completed in another way."""
    confirmation = Confirmation(responder.compiled, responder.budget, [(1.0, gains.z)], precision)
    confirmed = _confirmed(responder, confirmation, gains, lambda _, z: [(1.0, z)])
    return _certificate(responder, confirmation, gains, confirmed, stationarity_at(responder, gains), doubt)


def certify_mixture(profile: MixedProfile) -> Certificate:
    """Gains are in expectation."""
    responder, gains = profile.base, profile.gains()
    confirmation = Confirmation(
        responder.compiled, responder.budget, profile.outcomes(), tolerances.VERIFICATION
    )
    confirmed = _confirmed(responder, confirmation, gains, profile.deviation)
    return _certificate(responder, confirmation, gains, confirmed, [(None, None)] * len(confirmed), None)


def _confirmed(
    responder: Responder,
    confirmation: Confirmation,
    gains: Gains,
    outcomes: Callable[[int, Floats], Outcomes],
) -> list[Gain]:
    """The largest gains first. Past the time limit, one deviation that refutes the point is enough."""
    budget, tolerance, found = responder.budget, responder.options.tolerance, {}
    is_refuted, longest = False, 0.0
    for place in sorted(range(len(gains.responses)), key=lambda place: -gains.confirmed[place]):
        leader, response = responder.compiled.leaders[place], gains.responses[place]
        # The other leaders' objectives take about as long as one more deviation.
        if is_refuted and response.point is not None and budget.is_overdue(2 * longest):
            budget.warn("Time ran out before every deviation was verified, so that some gains are left out.")
            response = replace(response, point=None, ray=None)
        began = budget.seconds
        gain = found[place] = confirmation.gain(
            leader,
            response,
            [] if response.point is None else outcomes(place, response.point),
            [] if response.ray is None else [ray for _, ray in outcomes(place, response.ray)],
        )
        is_refuted |= gain.relative(gain.confirmed) > tolerance
        longest = max(longest, budget.seconds - began)
    return [found[place] for place in sorted(found)]


def _certificate(
    responder: Responder,
    confirmation: Confirmation,
    searched: Gains,
    gains: list[Gain],
    stationarity: list[Stationarity],
    doubt: str | None,
) -> Certificate:
    problem, tolerance, outcomes = (
        responder.compiled.problem,
        responder.options.tolerance,
        confirmation.outcomes,
    )
    status, reason = _verdict(problem, gains, stationarity, tolerance, doubt, mixed=len(outcomes) > 1)
    is_proved = all(gain.relative(gain.bound) <= tolerance for gain in gains)
    # The search may have stopped too soon by a scale that was too large, or lost its way in units too small.
    misled = max(searched.bounds, default=0.0) <= tolerance or (
        status != Status.NOT_NASH and np.abs(outcomes[0][1]).max(initial=0.0) > tolerances.WIDE_SPREAD
    )
    needs_rescaling = confirmation.needs_rescaling or (misled and not is_proved)
    return Certificate(
        status, reason, outcomes, gains, stationarity, confirmation.lengths if needs_rescaling else None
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
            optimal = bound <= tolerances.PRUNING and responder.is_piecewise_quadratic(leader)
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
    problem: Problem,
    gains: list[Gain],
    stationarity: list[Stationarity],
    tolerance: float,
    doubt: str | None,
    mixed: bool,
) -> tuple[Status, str | None]:
    leaders = dict(zip((leader.name for leader in problem.leaders), gains, strict=True))
    if not leaders:
        if problem.kkt_not_sufficient:
            return Status.STATIONARY, f"The KKT conditions hold, but {problem.kkt_not_sufficient}."
        return Status.OPTIMAL, None

    name, gain = max(
        leaders.items(), key=lambda item: (item[1].unbounded, item[1].relative(item[1].confirmed))
    )
    missing = problem.kkt_not_sufficient or problem.kkt_not_necessary
    loosest, widest = max(leaders.items(), key=lambda item: item[1].relative(item[1].bound))
    bound = widest.relative(widest.bound)
    against = f"Against this mixture, the relative gain is proved to be at most {bound:.2g}."
    if missing or not math.isfinite(bound):
        against = (
            f"Against this mixture no bound on the gain is proved{f', because {missing}' if missing else ''}."
        )

    if gain.unbounded or gain.relative(gain.confirmed) > tolerance:
        amount = "without bound" if gain.unbounded else f"{gain.confirmed:.6g}"
        if caveat := problem.kkt_not_sufficient or doubt:
            return Status.UNKNOWN, f"Leader {name} seems to gain {amount} by deviating, but {caveat}."
        if gain.unbounded and len(leaders) == 1 and not problem.simultaneous.variables:
            return Status.UNBOUNDED, f"Leader {name} can improve its objective without bound."
        how_close = ""
        if not missing and not gain.unbounded and bound > gain.relative(gain.confirmed) + tolerance:
            how_close = f" The largest relative gain is at least {gain.relative(gain.confirmed):.3g}"
            how_close += f" and at most {bound:.3g}" if math.isfinite(bound) else " and has no proved bound"
            how_close += f": for leader {loosest} {widest.gap_reason or 'its bound is too wide'}."
        return Status.NOT_NASH, against if mixed else f"Leader {name} gains {amount} by deviating.{how_close}"
    if not missing and all(one.relative(one.bound) <= tolerance for one in gains):
        return Status.MIXED_NASH if mixed else Status.NASH, None
    if mixed:
        return Status.UNKNOWN, against
    if not missing:
        proved = "no bound on its gain is proved"
        if math.isfinite(bound):
            proved = f"its relative gain is only proved to be below {bound:.2g}"
        missing = f"for leader {loosest} {widest.gap_reason or 'its bound is too wide'}, and {proved}"
    if all(b_stationary for _, b_stationary in stationarity):
        return Status.STATIONARY, f"No better deviation was found, but {missing}."
    name = next(name for name, (_, holds) in zip(leaders, stationarity, strict=True) if not holds)
    return Status.UNKNOWN, f"Leader {name} is not shown to be stationary, and {missing}."
