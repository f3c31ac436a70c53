"""Solve or check a game: derive, compile, search, certify, and hand the values back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

from epec import tolerances
from epec.certify.feasibility import complete
from epec.certify.gains import measure
from epec.certify.verdict import Certificate, certify, certify_mixture
from epec.certify.verification import UnverifiedError, Verification, require_unmoved
from epec.driver.mixing import mixed_results, require_independent_choices
from epec.driver.preparation import Attempt, Rescaling, attempts
from epec.driver.values import leader_results, load_values, moves_of, outcome_at
from epec.errors import ModelError, SolverError, TimeLimitError
from epec.game import Game
from epec.methods.diagonalisation import Run
from epec.methods.mixed import search_mixed
from epec.methods.record import is_alone, measure_at_best
from epec.methods.search import search
from epec.numeric.arrays import Floats
from epec.options import Options
from epec.reformulation.problem import describe
from epec.response.existence import NoPointError
from epec.response.responder import Responder
from epec.result import LeaderResult, Move, Outcome, Result, Status, Stopped
from epec.runtime.budget import Budget

# How much an answer says: it has no point, it has one, it refutes the point to check, or it settles the game.
_EMPTY, _OPEN, _REFUTED, _SETTLED = range(4)


@dataclass(frozen=True)
class _Answer(Attempt):
    status: Status
    reason: str | None
    stopped: Stopped
    z: Floats | None = None
    leaders: dict[str, LeaderResult] = field(default_factory=dict)
    cycle: tuple[Move, ...] = ()
    outcomes: tuple[Outcome, ...] = ()
    strength: int = _EMPTY
    cost: float = 0.0  # a lone leader's objective, as it is minimised

    def replaces(self, earlier: Self) -> bool:
        if self.strength != earlier.strength:
            return self.strength > earlier.strength
        if self.strength == _OPEN and not math.isclose(self.cost, earlier.cost, rel_tol=tolerances.GAIN):
            return self.cost < earlier.cost
        return (self.status, earlier.status) != (Status.UNKNOWN, Status.STATIONARY)


_Task = Callable[[Responder, Floats, dict[int, float]], _Answer]


def solve_game(game: Game, options: Options) -> Result:
    """Search from the variables' present values, and judge the point found."""
    return _run(game, options, options.method, _solve_mixed if options.method == "mixed" else _solve)


def check_game(game: Game, options: Options) -> Result:
    """Judge the variables' present values."""
    return _run(game, options, "check", _check)


def _solve(responder: Responder, z: Floats, _: dict[int, float]) -> _Answer:
    run = search(responder, z)
    try:
        return _judge(responder, run)
    except UnverifiedError as error:
        # The followers' own response, or the start, is better than no point at all.
        answers = [one for point in (error.z, z) if (one := _with_own_response(responder, point))]
        if not answers:
            raise
        responder.budget.warn(f"Another point is returned, because {error}.")
        return replace(min(answers, key=lambda one: one.cost), rescaling=Rescaling(error.z))


def _with_own_response(responder: Responder, z: Floats) -> _Answer | None:
    compiled = responder.compiled
    found = responder.followers.respond(compiled.clipped(z))
    if found is None or not compiled.holds(compiled.everything, found):
        return None
    try:
        gains = measure(responder, found, kept=range(len(found)))
        return _certified(responder, certify(responder, gains), Stopped.FAILED)
    except UnverifiedError:
        return None


def _judge(responder: Responder, run: Run) -> _Answer:
    responder.budget.begin_certificate()
    gains = measure_at_best(responder, run.z)
    answer = _certified(responder, certify(responder, gains), run.stopped)
    if (
        answer.status == Status.NASH
        and run.stopped == Stopped.CYCLE
        and gains.largest > tolerances.LEAST_GAIN
    ):
        responder.budget.warn(
            f"This point is an equilibrium only within the tolerance: a relative gain of {gains.largest:.1e} "
            "remains, and best responses cycle. An exact one may not exist."
        )
    if answer.status != Status.NOT_NASH or not run.cycle:
        return answer
    compiled, verification = responder.compiled, Verification(responder.compiled, run.z)
    try:
        cycle = [(leader, verification.deviation(leader, compiled.clipped(z))) for leader, z in run.cycle]
    except UnverifiedError as error:
        responder.budget.warn(f"A cycle of best responses is left out, because {error}.")
        return answer
    outcomes = tuple(outcome_at(compiled, z) for _, z in cycle)
    return replace(answer, cycle=moves_of(compiled, cycle), outcomes=outcomes)


def _solve_mixed(responder: Responder, z: Floats, _: dict[int, float]) -> _Answer:
    """A pure equilibrium is reported as one."""
    compiled, tolerance = responder.compiled, responder.options.tolerance
    require_independent_choices(compiled.problem)
    run = search(responder, z)
    if (
        responder.budget.spent()
        or len(compiled.leaders) < 2
        or measure(responder, run.z).largest <= tolerance
    ):
        return _judge(responder, run)
    judged, stopped = search_mixed(responder, run.z)
    if judged is None or judged.profile.mixture.profiles == 1:
        return _judge(
            responder,
            run if judged is None else replace(run, z=judged.profile.outcomes()[0][1], stopped=stopped),
        )
    responder.budget.begin_certificate()
    certificate = certify_mixture(judged.profile)  # finishes whatever the search had no time for
    outcomes = tuple(outcome_at(compiled, point, probability) for probability, point in certificate.outcomes)
    return replace(
        _answer(certificate, mixed_results(judged.profile, certificate), stopped), outcomes=outcomes
    )


def _check(responder: Responder, z: Floats, given: dict[int, float]) -> _Answer:
    compiled = responder.compiled
    strategies = compiled.strategies.tolist()
    for j in strategies:
        if j not in given:
            name = describe(compiled.problem.variable_origins[j])
            raise ModelError(
                f"Variable {name} has no value. Give every leader's variable a value before check()."
            )
    responder.budget.begin_certificate()
    stated = sorted(given.keys() - strategies)
    completed = complete(responder, z, stated)
    gains = measure(responder, completed.z, stated)
    certificate = certify(responder, gains, completed.doubt or gains.doubt, tolerances.FEASIBILITY)
    require_unmoved(compiled, certificate.outcomes[0][1], given)
    answer = _certified(responder, certificate, Stopped.CONVERGED)
    return replace(answer, strength=_REFUTED) if answer.status == Status.NOT_NASH else answer


def _answer(certificate: Certificate, leaders: dict[str, LeaderResult], stopped: Stopped) -> _Answer:
    status, z = certificate.status, certificate.outcomes[0][1]
    strength = _OPEN if status in (Status.UNKNOWN, Status.STATIONARY, Status.NOT_NASH) else _SETTLED
    rescaling = None if certificate.lengths is None else Rescaling(z, certificate.lengths)
    return _Answer(status, certificate.reason, stopped, z, leaders, strength=strength, rescaling=rescaling)


def _certified(responder: Responder, certificate: Certificate, stopped: Stopped) -> _Answer:
    compiled = responder.compiled
    answer = _answer(certificate, leader_results(compiled, certificate, responder.options.tolerance), stopped)
    if not is_alone(compiled):
        return answer
    return replace(answer, cost=compiled.leaders[0].sign * certificate.gains[0].objective)


def _attempt(task: _Task, responder: Responder, z: Floats, given: dict[int, float]) -> _Answer:
    try:
        return task(responder, z, given)
    except NoPointError as error:
        is_proved = error.status != Status.UNKNOWN
        stopped = Stopped.CONVERGED if is_proved else Stopped.FAILED
        return _Answer(error.status, error.reason, stopped, strength=_SETTLED if is_proved else _EMPTY)
    except SolverError as error:
        reason = f"The solve broke down: {error}."
        if responder.budget.spent() or isinstance(error, TimeLimitError):
            responder.budget.cut_short()
            reason = f"The solve was cut short before it had a verdict: {error}."
        rescaling = Rescaling(error.z) if isinstance(error, UnverifiedError) else None
        return _Answer(Status.UNKNOWN, reason, Stopped.FAILED, rescaling=rescaling)


def _run(game: Game, options: Options, method: str, task: _Task) -> Result:
    budget = Budget(options)
    with budget.catching_interrupts():
        compiled, answer = attempts(game, budget, partial(_attempt, task), resume=task is not _check)
        if answer.z is not None:
            load_values(game, compiled, answer.z)
    return Result(
        status=answer.status,
        reason=answer.reason,
        stopped=budget.stopped or answer.stopped,
        method=method,
        seconds=budget.seconds,
        tolerance=options.tolerance,
        leaders=answer.leaders,
        iterations=budget.iterations,
        warnings=tuple(budget.warnings),
        cycle=answer.cycle,
        outcomes=answer.outcomes,
        history=tuple(budget.history),
        _vector=None if answer.z is None else compiled.in_user_units(answer.z),
    )
