"""Global responses by SCIP's spatial branch and bound, for whatever the other methods do not settle.

SCIP gets the leader's whole MPEC, with strong duality applied to the objective where that removes its
bilinear terms. `backends.scip` decides whether its bound is a proof. This module scales the objective to
SCIP's absolute tolerances, polishes and verifies its points, and withholds a bound that a point refutes.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.reformulation.duality import without_bilinear_terms
from epec.reformulation.problem import Conditions, Leader
from epec.response.local import LocalSolver
from epec.response.method import WorkLimit, failed
from epec.response.outcome import Response, excludes
from epec.response.ray import slight_fall, unbounded_response
from epec.response.walk import NO_PIVOT
from epec.runtime.budget import Budget

STEEP_COST = "a follower has a cost too large beside its others for SCIP"
_MOST_PAIRS = 3000  # beyond this, it would spend all the time there is on its root
_FEW_PAIRS = 300  # beyond this, a method that only needs more time makes better use of it
_WORK = 10_000_000  # nodes times the size of the problem
_NODE_OVERHEAD = 100
_LEAST_NODES = 200
_ROUNDS = 4
_DEPTH = 1e3  # how many times its present size an objective may fall in one round
_LARGEST = 100.0  # the most that the present objective is in SCIP's units
_FINER = 8.0  # a bound is too coarse for an objective this many times smaller than SCIP's unit
_UNCLOSED = "branch and bound could not close the gap"
_RAN_OUT = "branch and bound ran out of"
_LIMITS = {"timelimit": "time", "userinterrupt": "time", "totalnodelimit": "nodes"}


class Spatial:
    """The `Method` that uses SCIP. It applies to any leader, but leaves very large ones to other methods."""

    name, title = "scip", "SCIP"
    can_resume = False

    def __init__(
        self,
        compiled: Compiled,
        locals_: Mapping[Leader, LocalSolver],
        budget: Budget,
        has_other_method: Callable[[Leader], bool],
    ) -> None:
        self._compiled, self._locals, self._budget = compiled, locals_, budget
        self._has_other_method = has_other_method

    def declines(self, leader: Leader) -> str | None:
        if len(self._compiled.problem.anticipated.left) > _MOST_PAIRS and self._has_other_method(leader):
            return f"there are more than {_MOST_PAIRS:,} pairs"
        return None

    def respond(self, leader: Leader, z: Floats, limit: WorkLimit, earlier: Response) -> Response:
        compiled, budget, local = self._compiled, self._budget, self._locals[leader]
        needs_time = earlier.is_unfinished and not earlier.doubt
        if needs_time and len(compiled.problem.anticipated.left) > _FEW_PAIRS:
            # Setting SCIP up cannot be cut short, and would take the other leaders' time.
            return Response(gap_reason=earlier.gap_reason, is_unfinished=True)
        if budget.spent():
            return Response(gap_reason="there was no time left for branch and bound")
        later = len(compiled.leaders) - compiled.leaders.index(leader)
        seconds = max(0.0, min(budget.remaining / later, limit.seconds - budget.seconds))
        response = self._caught(leader, lambda: respond_globally(compiled, leader, local, z, seconds, budget))
        doubt = STEEP_COST if compiled.has_steep_cost else earlier.doubt
        # That pivoting found nothing is no reason to doubt that there is nothing.
        if doubt is not None and (doubt != NO_PIVOT or response.point is not None):
            response = replace(response, bound=-math.inf, gap_reason=doubt)
        if response.bound == -math.inf and not response.unbounded and not budget.spent():
            start = z if response.point is None else response.point
            if (nearby := self._caught(leader, lambda: local.respond(start))).value < response.value:
                response = replace(response, point=nearby.point, value=nearby.value)
        return response

    def _caught(self, leader: Leader, respond: Callable[[], Response]) -> Response:
        try:
            return respond()
        except SolverError as error:
            return failed(self._budget, leader, error)


def respond_globally(
    compiled: Compiled, leader: Leader, local: LocalSolver, z: Floats, seconds: float, budget: Budget
) -> Response:
    """The response by SCIP, which is solved again while the objective's size keeps changing."""
    best = local.verified(z)
    if best.point is not None and (ray := unbounded_response(compiled, leader, z)):
        return ray
    for _ in range(_ROUNDS):
        reference = _reference(compiled, leader, best)
        if best.point is not None and best.value < -tolerances.DIVERGED:
            # SCIP could prove nothing at this size, and would take all the time there is.
            return Response(best.point, best.value, gap_reason="the objective seems to improve without bound")
        best = _solve(compiled, leader, local, z if best.point is None else best.point, best, seconds, budget)
        # Another round is due if the objective has left the scale for which this one was set up.
        seconds, now = min(seconds, budget.remaining), _reference(compiled, leader, best)
        closed = best.value - best.bound <= budget.options.tolerance * now
        is_final = closed or best.unbounded or (best.gap_reason or "").startswith(_RAN_OUT)
        if is_final or best.point is None or reference / 2 < now < 2 * reference:
            break
    if best.point is not None and best.bound > -math.inf:
        lowest = best.value - slight_fall(compiled, leader, best.point, budget.allowance)
        if lowest < best.bound - tolerances.OPEN_GAP * budget.options.tolerance * now:
            reason = "the objective falls for a long way down a slope too slight for SCIP to see"
            return Response(best.point, best.value, gap_reason=reason)
    return best


def _reference(compiled: Compiled, leader: Leader, response: Response) -> float:
    """The size of the objective, against which a gain is measured."""
    return 1.0 if response.point is None else max(compiled.floor(leader), abs(response.value))


def _solve(
    compiled: Compiled,
    leader: Leader,
    local: LocalSolver,
    z: Floats,
    best: Response,
    seconds: float,
    budget: Budget,
) -> Response:
    """One run of SCIP from z. The result has `best`'s point unless a better one is verified."""
    from epec.backends.scip import ScipLimits, minimise_globally

    problem, conditions = compiled.scaled, compiled.mpecs[leader].conditions
    weights = compiled.conjugate_weights(problem.anticipated).tolist()
    objective = without_bilinear_terms(problem, leader, weights)
    # SCIP's tolerances are absolute, so the objective is brought to a size that meets them.
    reference = _reference(compiled, leader, best)
    size, gap = max(min(1.0, reference), reference / _LARGEST), tolerances.OPEN_GAP * budget.options.tolerance
    limits = ScipLimits(
        gap=gap * compiled.floor(leader) / size,
        relative_gap=gap,
        nodes=node_limit(conditions),
        seconds=seconds,
        floor=-_DEPTH * max(1.0, reference) / size,
        stop=budget.spent,
        options=budget.options.scip_options,
        ceiling=best.value / size,
    )
    found = minimise_globally(problem, objective.shifted(0.0, 1 / size), conditions, z, limits)
    budget.nodes += found.nodes
    bound = found.bound * size if found.bound > limits.floor / 2 else -math.inf
    is_withheld = found.doubt is not None and found.bound == -math.inf
    for point in found.points:
        tries = (local.polished(point), local.verified(compiled.clipped(point)))
        is_lost = tries[1].value < tries[0].value - gap * reference  # polishing may leave a steep minimum
        candidate = local.descend(tries[is_lost])
        if candidate.value < best.value - tolerances.CONFIRMATION * reference:
            best = candidate
        if best.value - bound <= budget.options.tolerance * reference or budget.spent():
            break
    moved = None if best.point is z else best.point
    if moved is not None and (ray := unbounded_response(compiled, leader, moved)):
        return ray
    if _LIMITS.get(found.ending) == "time":
        budget.cut_short()
    if excludes(bound, best.value):
        budget.warn(f"SCIP's bound for {leader.name} excludes a feasible point, and was set aside.")
        return Response(best.point, best.value, gap_reason="SCIP's bound was inconsistent")
    if size > _FINER * _reference(compiled, leader, best):
        bound = -math.inf
    reason = found.doubt or _UNCLOSED
    if found.ending in _LIMITS and not is_withheld:
        reason = f"{_RAN_OUT} {_LIMITS[found.ending]}"
    return Response(best.point, best.value, min(bound, best.value), gap_reason=reason)


def node_limit(conditions: Conditions) -> int:
    """A limit on work and not on time, so that every run gives the same answer."""
    return max(_LEAST_NODES, _WORK // (len(conditions.variables) + len(conditions.rows) + _NODE_OVERHEAD))
