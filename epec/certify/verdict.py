"""The status of a point, from its verified gains, and a sentence on why the status is no stronger.

    not_nash     some verified deviation gains more than the tolerance (`unbounded` for a lone leader's ray)
    nash         every leader's gain has a proved bound within the tolerance (`mixed_nash` for a mixture)
    stationary   neither is shown, but every leader is B-stationary
    unknown      none of these

A gain counts only if the followers' KKT conditions are sufficient, and a bound only if they are also
necessary. `verdict` is the one function that decides, for pure points and for mixtures.
"""

import math
from dataclasses import dataclass

import numpy as np

from epec import tolerances
from epec.certify.confirmation import Confirmation, Gain
from epec.certify.gains import Gains
from epec.certify.mixture import MixedProfile
from epec.certify.stationarity import classify
from epec.certify.verification import Outcomes
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.reformulation.problem import KktGame
from epec.response.cone import linearise
from epec.response.responder import Responder
from epec.result import Status

Stationarity = tuple[str | None, bool | None]  # the class, and whether B holds


@dataclass(frozen=True)
class Certificate:
    """A status, with the verified evidence for it. `gains` and `stationarity` are by leader."""

    status: Status
    reason: str | None
    outcomes: Outcomes  # as verified, the likeliest first
    gains: list[Gain]
    stationarity: list[Stationarity]
    lengths: Floats | None = None  # if units and offsets fitted to these at this point may say more

    @property
    def z(self) -> Floats:
        """The point, or a mixture's likeliest outcome."""
        return self.outcomes[0][1]


def certify(
    responder: Responder, gains: Gains, doubt: str | None = None, precision: float = tolerances.VERIFICATION
) -> Certificate:
    """The certificate of the point `gains.z`, whose values are taken to be known to this precision.

    `doubt` says why a gain might vanish if the point were completed in another way.
    """
    confirmation = Confirmation(responder.compiled, responder.budget, [(1.0, gains.z)], precision)
    confirmed = confirmation.gains(gains, lambda _, z: [(1.0, z)])
    return _certificate(responder, confirmation, gains, confirmed, stationarity_at(responder, gains), doubt)


def certify_mixture(profile: MixedProfile) -> Certificate:
    """The certificate of a mixture, whose gains are in expectation."""
    base, gains = profile.base, profile.gains()
    confirmation = Confirmation(base.compiled, base.budget, profile.outcomes(), tolerances.VERIFICATION)
    confirmed = confirmation.gains(gains, profile.deviation)
    return _certificate(base, confirmation, gains, confirmed, [(None, None)] * len(confirmed), None)


def _certificate(
    responder: Responder,
    confirmation: Confirmation,
    searched: Gains,
    gains: list[Gain],
    stationarity: list[Stationarity],
    doubt: str | None,
) -> Certificate:
    problem, tolerance = responder.compiled.problem, responder.options.tolerance
    outcomes = confirmation.outcomes
    status, reason = verdict(problem, gains, stationarity, tolerance, doubt, mixed=len(outcomes) > 1)
    is_proved = all(gain.relative(gain.bound) <= tolerance for gain in gains)
    # The search may have stopped too soon by a scale that was too large, or lost its way in units too small.
    misled = max(searched.bounds, default=0.0) <= tolerance or (
        status != Status.NOT_NASH and np.abs(outcomes[0][1]).max(initial=0.0) > tolerances.WIDE_SPREAD
    )
    lengths = confirmation.lengths if confirmation.needs_rescaling or (misled and not is_proved) else None
    return Certificate(status, reason, outcomes, gains, stationarity, lengths)


def stationarity_at(responder: Responder, gains: Gains) -> list[Stationarity]:
    """Each leader's stationarity class at `gains.z`, and whether it is B-stationary."""
    compiled, z = responder.compiled, gains.z
    tableau = responder.followers.anticipated.tableau
    found: list[Stationarity] = []
    for leader, bound in zip(compiled.leaders, gains.bounds, strict=True):
        try:
            if tableau is not None and not found and tableau.solve(z) is None:
                tableau = None
            # Under affine constraints a global optimum is B-stationary, which spares a long search.
            optimal = bound <= tolerances.PRUNING and responder.is_piecewise_quadratic(leader)
            cone = linearise(compiled, leader, z, tableau)
            found.append(classify(cone, optimal, responder.budget.allowance))
        except SolverError as error:
            responder.budget.warn(f"The stationarity of {leader.name} is undecided, because {error}.")
            found.append((None, None))
            tableau = None
            if responder.budget.spent():  # on a large grid, each further try would overrun the limit again
                return found + [(None, None)] * (len(compiled.leaders) - len(found))
    return found


def verdict(
    problem: KktGame,
    gains: list[Gain],
    stationarity: list[Stationarity],
    tolerance: float,
    doubt: str | None,
    mixed: bool,
) -> tuple[Status, str | None]:
    """The status and its reason."""
    leaders = dict(zip((leader.name for leader in problem.leaders), gains, strict=True))
    if not leaders:
        if problem.kkt_not_sufficient:
            return Status.STATIONARY, f"The KKT conditions hold, but {problem.kkt_not_sufficient}."
        return Status.OPTIMAL, None

    name, gain = max(leaders.items(), key=lambda one: (one[1].unbounded, one[1].relative(one[1].confirmed)))
    loosest, widest = max(leaders.items(), key=lambda one: one[1].relative(one[1].bound))
    largest, bound = gain.relative(gain.confirmed), widest.relative(widest.bound)
    missing = problem.kkt_not_sufficient or problem.kkt_not_necessary  # why no bound is a proof
    why_open = f"for leader {loosest} {widest.gap_reason or 'its bound is too wide'}"
    against = f"Against this mixture, the relative gain is proved to be at most {bound:.2g}."
    if missing or not math.isfinite(bound):
        because = f", because {missing}" if missing else ""
        against = f"Against this mixture no bound on the gain is proved{because}."

    if gain.unbounded or largest > tolerance:
        amount = "without bound" if gain.unbounded else f"{gain.confirmed:.6g}"
        if caveat := problem.kkt_not_sufficient or doubt:
            return Status.UNKNOWN, f"Leader {name} seems to gain {amount} by deviating, but {caveat}."
        if gain.unbounded and len(leaders) == 1 and not problem.simultaneous.variables:
            return Status.UNBOUNDED, f"Leader {name} can improve its objective without bound."
        how_close = ""
        if not missing and not gain.unbounded and bound > largest + tolerance:
            how_close = f" The largest relative gain is at least {largest:.3g}"
            how_close += f" and at most {bound:.3g}" if math.isfinite(bound) else " and has no proved bound"
            how_close += f": {why_open}."
        return Status.NOT_NASH, against if mixed else f"Leader {name} gains {amount} by deviating.{how_close}"
    if not missing and all(one.relative(one.bound) <= tolerance for one in gains):
        return Status.MIXED_NASH if mixed else Status.NASH, None
    if mixed:
        return Status.UNKNOWN, against
    if not missing:
        proved = "no bound on its gain is proved"
        if math.isfinite(bound):
            proved = f"its relative gain is only proved to be below {bound:.2g}"
        missing = f"{why_open}, and {proved}"
    if all(b_stationary for _, b_stationary in stationarity):
        return Status.STATIONARY, f"No better deviation was found, but {missing}."
    name = next(name for name, (_, holds) in zip(leaders, stationarity, strict=True) if not holds)
    return Status.UNKNOWN, f"Leader {name} is not shown to be stationary, and {missing}."
