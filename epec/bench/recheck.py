"""Judge a returned point again, on a freshly built model that no method has touched.

`check` would look for the followers' response that best supports the strategies. Here the response and its
multipliers are part of the claim, so they are taken as returned, and verified.
"""

from dataclasses import replace

import numpy as np

from epec import tolerances
from epec.bench.claims import Rechecked
from epec.certify.gains import measure
from epec.certify.mixture import MixedProfile, Mixture
from epec.certify.verdict import certify, certify_mixture
from epec.driver.answer import Answer
from epec.driver.preparation import Rescaling, prepare, prepare_again
from epec.driver.strategies import by_name
from epec.driver.subject import Subject
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.numeric.offsets import from_point, lengths_at
from epec.options import Options
from epec.reformulation.problem import Conditions, Leader, describe
from epec.response.responder import Responder
from epec.result import Result, Status
from epec.runtime.budget import Budget


class _Invalid(Exception):
    """The returned values are no point of the game."""


def recheck_game(subject: Subject, claim: Result, options: Options) -> Rechecked:
    budget = Budget(options)
    responder, _, _ = prepare(subject.game, budget)
    compiled = responder.compiled
    budget.begin_certificate()
    residuals: list[float] = []
    try:
        z = _point(compiled, claim)
        if from_point(compiled, z, lengths_at(compiled, z)):
            responder, _, _ = prepare_again(compiled, Rescaling(z), budget)
            compiled = responder.compiled
            z = _point(compiled, claim)
        mixed = any(leader.support for leader in claim.leaders.values())
        profile = MixedProfile(responder, _mixture(compiled, claim)) if mixed else None
        if profile and profile.z is None:
            raise _Invalid("The followers have no response to some strategies of the mixture.")
        points = [z, *(point for _, point in profile.outcomes())] if profile else [z]
        worst = [
            max((compiled.violation(part, point) for point in points), key=lambda found: found[0])
            for part in _feasibility_and_complementarity(compiled)
        ]
        residuals = [abs(residual) for residual, _ in worst]
        for residual, origin in worst:
            if residual > tolerances.FEASIBILITY:
                raise _Invalid(f"The residual at {describe(origin)} is {residual:.2g}.")
        answer = _judged(responder, z, profile)
    except _Invalid as error:
        answer = Answer(compiled, Status.INVALID_POINT, str(error), claim.stopped)
    except SolverError as error:
        answer = Answer(compiled, Status.UNKNOWN, f"It broke down: {error}.", claim.stopped)
    return Rechecked(subject.result(answer, budget, "check"), *residuals)


def _judged(responder: Responder, z: Floats, profile: MixedProfile | None) -> Answer:
    """The tables are to be those of z itself, and not of a point that the verifier has corrected."""
    if profile:
        certificate = certify_mixture(profile)
    else:
        gains = measure(responder, z, kept=range(len(z)))
        certificate = certify(responder, gains, precision=tolerances.FEASIBILITY)
    as_claimed = replace(certificate, outcomes=[(1.0, z)])
    return Answer.of(responder.compiled, as_claimed, mixture=profile.mixture if profile else None)


def _feasibility_and_complementarity(compiled: Compiled) -> tuple[Conditions, Conditions]:
    whole = compiled.everything
    signs = whole.inequalities + whole.left + whole.right
    return Conditions(whole.variables, whole.equations, signs), Conditions(left=whole.left, right=whole.right)


def _point(compiled: Compiled, claim: Result) -> Floats:
    """The returned values, with the strategies as the user reads them."""
    if claim._vector is None or len(claim._vector) != len(compiled.offsets):
        raise _Invalid("It does not fit the model as built again. Build the same model each time.")
    if claim.leaders.keys() != {leader.name for leader in compiled.leaders}:
        raise _Invalid("Its leaders are not those of the model.")
    z = compiled.from_user_units(claim._vector)
    for leader in compiled.leaders:
        z[leader.conditions.variables] = _scaled(compiled, leader, claim.leaders[leader.name].strategy)
    return z


def _scaled(compiled: Compiled, leader: Leader, strategy: dict[str, float]) -> Floats:
    own = leader.conditions.variables
    variables = [compiled.problem.variable_origins[j] for j in own]
    named = by_name(variables)
    given = {id(named.get(name)): value for name, value in strategy.items()}
    if given.keys() != set(map(id, variables)):
        raise _Invalid(f"The strategy of {leader.name} does not name its variables.")
    values = np.array([given[id(variable)] for variable in variables])
    return (values - compiled.offsets[own]) / compiled.scaling.units[own]


def _mixture(compiled: Compiled, claim: Result) -> Mixture:
    mixture = Mixture([], [])
    for leader in compiled.leaders:
        support = claim.leaders[leader.name].support or ()
        weights = np.array([point.probability for point in support])
        if not (abs(weights.sum() - 1) <= tolerances.CONFIRMATION and weights.min() > 0):
            raise _Invalid(f"The probabilities of {leader.name} are no distribution.")
        mixture.probabilities.append(weights)
        mixture.supports.append(np.array([_scaled(compiled, leader, point.strategy) for point in support]))
    return mixture
