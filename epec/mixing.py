"""The method `mixed`: whether it applies, and its verdict in the user's terms."""

import math
from dataclasses import replace

import numpy as np

from epec.certify.verdict import Certificate
from epec.errors import OptionError
from epec.methods.mixed import Judged
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Problem, describe
from epec.result import Deviation, LeaderResult, Status, SupportPoint
from epec.values import leader_results, strategy_of


def require_independent_choices(problem: Problem) -> None:
    if problem.simultaneous.variables:
        raise OptionError(
            "Method mixed does not apply where a follower moves at the same time as the leaders, as in the "
            "separated design: it would have to mix too. Use auto."
        )
    for leader in problem.leaders:
        for row in leader.conditions.rows:
            if not problem.rows[row].variables() <= set(leader.conditions.variables):
                raise OptionError(
                    f"Method mixed does not apply: through {describe(problem.row_origins[row])}, others' "
                    f"choices can make that of {leader.name} infeasible. Use auto."
                )


def mixed_verdict(
    compiled: Compiled, judged: Judged, tolerance: float
) -> tuple[Status, str | None, dict[str, LeaderResult]]:
    judged = replace(judged, gains=judged.played.gains())  # finishes whatever the search had no time for
    gains, problem, mixture = judged.gains, compiled.problem, judged.played.mixture
    bound, doubt = float(np.max(gains.bounds)), problem.maybe_not_optimal or problem.maybe_not_all
    status, reason = Status.MIXED_NASH, None
    if doubt or not bound <= tolerance:  # it is NaN where an objective is undefined
        refuted = (gains.largest > tolerance or gains.is_unbounded) and not problem.maybe_not_optimal
        status = Status.NOT_NASH if refuted else Status.UNKNOWN
        reason = f"Against this mixture, the relative gain is proved to be at most {bound:.2g}."
        if doubt or not math.isfinite(bound):
            reason = (
                f"Against this mixture no bound on the gain is proved{f', because {doubt}' if doubt else ''}."
            )
    # Deviations are points of the lottery game, and are put into words below.
    plain = replace(
        gains, z=judged.played.outcomes()[0][1], responses=[replace(r, point=None) for r in gains.responses]
    )
    unclassified = [(None, None)] * len(compiled.leaders)
    certificate = Certificate(
        status, reason, plain, list(unclassified), not problem.maybe_not_optimal, not problem.maybe_not_all
    )
    leaders = leader_results(compiled, certificate, tolerance)
    for place, leader in enumerate(compiled.leaders):
        probabilities, result, response = (
            mixture.probabilities[place],
            leaders[leader.name],
            judged.response(place),
        )
        support = tuple(
            SupportPoint(float(probabilities[k]), strategy_of(compiled, leader, mixture.supports[place][k]))
            for k in np.argsort(-probabilities, kind="stable")
        )
        deviation = None
        if response is not None and result.gain > 0 and gains.confirmed[place] > tolerance:
            deviation = Deviation(
                strategy_of(compiled, leader, response), result.objective - leader.sign * result.gain, {}
            )
        leaders[leader.name] = replace(result, support=support, deviation=deviation)
    return status, reason, leaders
