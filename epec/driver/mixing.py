"""The method `mixed`: whether it applies, and its strategies in the user's terms."""

from dataclasses import replace

import numpy as np

from epec.certify.mixture import MixedProfile
from epec.certify.verdict import Certificate
from epec.driver.values import leader_results, strategy_of
from epec.errors import OptionError
from epec.reformulation.problem import Problem, describe
from epec.result import LeaderResult, SupportPoint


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


def mixed_results(profile: MixedProfile, certificate: Certificate) -> dict[str, LeaderResult]:
    compiled, mixture = profile.base.compiled, profile.mixture
    results = leader_results(compiled, certificate, profile.base.options.tolerance)
    for leader, points, chances in zip(
        compiled.leaders, mixture.supports, mixture.probabilities, strict=True
    ):
        support = tuple(
            SupportPoint(float(chances[k]), strategy_of(compiled, leader, points[k]))
            for k in np.argsort(-chances, kind="stable")
        )
        result = results[leader.name]
        # The followers respond differently to each of the rivals' draws.
        deviation = result.deviation and replace(result.deviation, response={})
        results[leader.name] = replace(result, support=support, deviation=deviation)
    return results
