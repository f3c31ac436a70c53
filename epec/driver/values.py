"""From the solver's scaled vectors to the user's names and units."""

import math
from collections.abc import Sequence

import numpy as np

from epec import tolerances
from epec.certify.confirmation import Gain
from epec.certify.verification import values_at
from epec.driver.answer import Answer
from epec.game.solution import Solution
from epec.instance import Problem
from epec.numeric.arrays import Floats, Mask
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Leader, describe
from epec.result import Deviation, LeaderResult, Move, Outcome, SupportPoint


def solution_at(compiled: Compiled, z: Floats) -> Solution:
    """The variables and duals at z, in the user's units, exactly as the verifier reads them."""
    values, origins = values_at(compiled, z), compiled.problem.variable_origins
    return Solution([origins[j] for j in compiled.declared], values.variables, values.duals)


def leader_results(answer: Answer, problem: Problem, tolerance: float) -> dict[str, LeaderResult]:
    compiled, certificate, results = answer.compiled, answer.certificate, {}
    if certificate is None:
        return {}
    kkt, z = compiled.problem, certificate.z
    for place, leader in enumerate(compiled.leaders):
        gain, (stationarity, b_stationary) = certificate.gains[place], certificate.stationarity[place]
        # A deviation's response must be proved optimal for the followers, and a bound must cover all of them.
        confirmed = 0.0 if kkt.kkt_not_sufficient else gain.confirmed
        is_bounded = math.isfinite(gain.bound) and not kkt.kkt_not_necessary
        deviates = tolerances.relative_gain(confirmed, gain.objective, gain.scale) > tolerance
        results[leader.name] = LeaderResult(
            objective=gain.objective,
            strategy=_strategy(compiled, problem, leader, z),
            stationarity=stationarity,
            b_stationary=b_stationary,
            gain=confirmed,
            gain_bound=gain.bound if is_bounded else None,
            gain_unbounded=gain.unbounded and not kkt.kkt_not_sufficient,
            scale=gain.scale,
            deviation=_deviation(answer, problem, leader, gain) if deviates else None,
            support=_support(answer, problem, place),
            bound_method=gain.method if is_bounded else None,
        )
    return results


def _deviation(answer: Answer, problem: Problem, leader: Leader, gain: Gain) -> Deviation:
    compiled, z = answer.compiled, gain.deviation[0][1]
    # Against a mixture, the followers respond differently to each of the rivals' draws.
    response = {} if answer.mixture else _named(compiled, compiled.problem.anticipated.primal, z, False)
    objective = gain.objective - leader.sign * gain.confirmed
    return Deviation(_strategy(compiled, problem, leader, z), objective, response)


def _support(answer: Answer, problem: Problem, place: int) -> tuple[SupportPoint, ...] | None:
    if answer.mixture is None:
        return None
    compiled, chances = answer.compiled, answer.mixture.probabilities[place]
    leader, z, support = compiled.leaders[place], np.zeros(len(compiled.offsets)), []
    for k in np.argsort(-chances, kind="stable"):
        z[leader.conditions.variables] = answer.mixture.supports[place][k]
        support.append(SupportPoint(float(chances[k]), _strategy(compiled, problem, leader, z)))
    return tuple(support)


def outcome_at(compiled: Compiled, z: Floats, probability: float | None) -> Outcome:
    return Outcome(probability, _named(compiled, compiled.declared, z, True), compiled.in_user_units(z))


def moves_of(answer: Answer, problem: Problem) -> tuple[Move, ...]:
    """A cycle's moves, each with the constraints whose multipliers it makes positive, or makes zero."""
    compiled, cycle = answer.compiled, answer.cycle
    pairs, origins = compiled.everything.arrays, compiled.problem.row_origins
    binding = [compiled.rows.values(z)[pairs.left] > tolerances.ACTIVE for _, z in cycle]

    def names(chosen: Mask) -> tuple[str, ...]:
        return tuple(problem.constraint_name(describe(origins[row])) for row in pairs.right[chosen])

    return tuple(
        Move(leader.name, _strategy(compiled, problem, leader, z), names(now & ~before), names(before & ~now))
        for (leader, z), before, now in zip(cycle, binding[-1:] + binding[:-1], binding, strict=True)
    )


def _strategy(compiled: Compiled, problem: Problem, leader: Leader, z: Floats) -> dict[str, float]:
    own, origins = leader.conditions.variables, compiled.problem.variable_origins
    values = _in_user_units(compiled, z)[own].tolist()
    return {problem.strategy_name(origins[j]): value for j, value in zip(own, values, strict=True)}


def _named(compiled: Compiled, variables: Sequence[int], z: Floats, all_duals: bool) -> dict[str, float]:
    """Some variables, and the duals of all followers or of the anticipated ones."""
    values = _in_user_units(compiled, z).tolist()
    found = {compiled.name(j): values[j] for j in variables}
    for name, (follower, _, combination) in zip(compiled.dual_names, compiled.problem.duals, strict=True):
        if all_duals or follower.anticipated:
            # A constraint's second dual, that of another follower, is named after that follower too.
            key = f"{follower.name}.{name}" if name in found else name
            found[key] = sum((weight * values[j] for j, weight in combination.items()), 0.0)
    return found


def _in_user_units(compiled: Compiled, z: Floats) -> Floats:
    return compiled.in_user_units(compiled.clipped(z)) + 0.0
