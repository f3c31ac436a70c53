"""Where a result and its re-check disagree."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from epec import tolerances
from epec.bench.paths import shown, values_of
from epec.result import LeaderResult, Result, Status

_STABLE = {Status.NASH, Status.MIXED_NASH, Status.STATIONARY}
_PROVED = {Status.NASH, Status.MIXED_NASH}
_REFUTED = {Status.NOT_NASH, Status.UNBOUNDED}
_CLASSES = [None, "W", "C", "M", "S"]  # the weakest first


@dataclass(frozen=True)
class Rechecked:
    """What judging a returned point again gave."""

    result: Result  # as the re-check finds it
    feasibility: float | None = None  # the largest residuals, in the scaled problem
    complementarity: float | None = None


def contradictions(claim: Result, found: Result) -> Iterator[str]:
    if (
        found.status == Status.INVALID_POINT
        or (claim.status in _STABLE and found.status in _REFUTED)
        or (claim.status in _REFUTED and found.status in _PROVED)
    ):
        yield f"It claims {claim.status}, and the re-check finds {found.status}. {found.reason or ''}".strip()
    for name, leader in found.leaders.items():
        yield from _about_leader(name, claim.leaders[name], leader, claim.tolerance)
    claimed, close = values_of(claim), tolerances.FEASIBILITY
    for path, value in values_of(found).items():
        if path.startswith(("summary.", "tables.")) and (given := claimed.get(path)) != value:  # noqa: SIM102
            if given is None or value is None or not math.isclose(given, value, rel_tol=close, abs_tol=close):
                yield f"{path} is given as {shown(given)}, and is {shown(value)} at the returned point."


def _about_leader(name: str, claim: LeaderResult, found: LeaderResult, tolerance: float) -> Iterator[str]:
    margin = tolerance * max(abs(found.objective), found.scale)
    if abs(claim.objective - found.objective) > margin:
        yield f"The objective of {name} is {shown(found.objective)}, not {shown(claim.objective)}."
    if claim.gain_bound is not None and found.gain > claim.gain_bound + margin:
        yield f"{name} gains {shown(found.gain)}, above the claimed bound of {shown(claim.gain_bound)}."
    if found.gain_bound is not None and claim.gain > found.gain_bound + margin:
        yield f"{name} is said to gain {shown(claim.gain)}, above the proved {shown(found.gain_bound)}."
    if found.b_stationary is not None and _CLASSES.index(claim.stationarity) > _CLASSES.index(
        found.stationarity
    ):
        yield f"{name} is said to be {claim.stationarity}-stationary, and is not."
    elif claim.b_stationary and found.b_stationary is False:
        yield f"{name} is said to be B-stationary, and is not."


def is_confirmed(claim: Result, found: Result) -> bool:
    """Whether the re-check reaches the verdict too. `unknown` and `simulated` claim only a valid point."""
    if claim.status in (Status.UNKNOWN, Status.SIMULATED):
        return found.has_point or found.status != Status.UNKNOWN
    return found.status == claim.status or (claim.status, found.status) == (Status.STATIONARY, Status.NASH)


def weakest_class(result: Result) -> str | None:
    """The stationarity that every leader has."""
    return min((leader.stationarity for leader in result.leaders.values()), key=_CLASSES.index, default=None)
