"""Solve or check a game: derive, compile, search, certify, and hand the values back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from pyomo.common.gc_manager import PauseGC

from epec import tolerances
from epec.budget import Budget
from epec.certify.feasibility import complete
from epec.certify.gains import Gains, measure
from epec.certify.qualification import qualify
from epec.certify.verdict import certify
from epec.errors import ModelError, SolverError
from epec.game import Game
from epec.methods.diagonalisation import Run
from epec.methods.mixed import search_mixed
from epec.methods.search import search
from epec.methods.starts import default_values
from epec.mixing import mixed_verdict, require_independent_choices
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.options import Options
from epec.reformulation.derive import derive
from epec.reformulation.problem import describe
from epec.response.existence import NoPointError
from epec.response.responder import Responder
from epec.result import LeaderResult, Move, Outcome, Result, Status, Stopped
from epec.values import leader_results, load_values, moves_of, outcome_at, read_values


@dataclass(frozen=True)
class _Answer:
    status: Status
    reason: str | None
    stopped: Stopped
    z: Floats | None = None
    leaders: dict[str, LeaderResult] = field(default_factory=dict)
    cycle: tuple[Move, ...] = ()
    outcomes: tuple[Outcome, ...] = ()


def solve_game(game: Game, options: Options) -> Result:
    """Search from the variables' present values, and judge the point found."""
    return _run(game, options, options.method, _solve_mixed if options.method == "mixed" else _solve)


def check_game(game: Game, options: Options) -> Result:
    """Judge the variables' present values."""
    return _run(game, options, "check", _check)


def _solve(responder: Responder, z: Floats, _: dict[int, float]) -> _Answer:
    return _judge(responder, search(responder, z))


def _judge(responder: Responder, run: Run) -> _Answer:
    responder.budget.begin_certificate()
    gains = measure(responder, run.z)
    answer = _certified(responder, gains, run.stopped)
    if (
        answer.status == Status.NASH
        and run.stopped == Stopped.CYCLE
        and gains.largest > tolerances.LEAST_GAIN
    ):
        responder.budget.warn(
            f"This point is an equilibrium only within the tolerance: a relative gain of {gains.largest:.1e} "
            "remains, and best responses cycle. An exact one may not exist."
        )
    if answer.status != Status.NOT_NASH:
        return answer
    outcomes = tuple(outcome_at(responder.compiled, z) for _, z in run.cycle)
    return replace(answer, cycle=moves_of(responder.compiled, run.cycle), outcomes=outcomes)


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
    if judged is None or judged.played.mixture.profiles == 1:
        return _judge(
            responder,
            run if judged is None else replace(run, z=judged.played.outcomes()[0][1], stopped=stopped),
        )
    responder.budget.begin_certificate()
    status, reason, leaders = mixed_verdict(compiled, judged, tolerance)
    drawn = judged.played.outcomes()
    outcomes = tuple(outcome_at(compiled, point, probability) for probability, point in drawn)
    return _Answer(status, reason, stopped, drawn[0][1], leaders, outcomes=outcomes)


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
    return _certified(responder, gains, Stopped.CONVERGED, completed.doubt or gains.doubt)


def _certified(responder: Responder, gains: Gains, stopped: Stopped, doubt: str | None = None) -> _Answer:
    certificate = certify(responder, gains, doubt)
    leaders = leader_results(responder.compiled, certificate, responder.options.tolerance)
    return _Answer(certificate.status, certificate.reason, stopped, gains.z, leaders)


def prepare(game: Game, budget: Budget) -> tuple[Responder, Floats, dict[int, float]]:
    """The compiled game, a start, and the values in it that the user gave."""
    with PauseGC():  # reading makes many small objects and no garbage
        compiled = Compiled(derive(game))
    qualify(compiled, budget)
    given, z = read_values(compiled), default_values(compiled)
    z[list(given)] = list(given.values())
    return Responder(compiled, budget.options, budget), z, given


def _run(
    game: Game, options: Options, method: str, task: Callable[[Responder, Floats, dict[int, float]], _Answer]
) -> Result:
    budget = Budget(options)
    with budget.catching_interrupts():
        responder, z, given = prepare(game, budget)
        try:
            answer = task(responder, z, given)
        except NoPointError as error:
            answer = _Answer(
                error.status,
                error.reason,
                Stopped.FAILED if error.status == Status.UNKNOWN else Stopped.CONVERGED,
            )
        except SolverError as error:
            answer = _Answer(Status.UNKNOWN, f"The solve broke down: {error}.", Stopped.FAILED)
        if answer.z is not None:
            load_values(game, responder.compiled, answer.z)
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
        _vector=None if answer.z is None else answer.z * responder.compiled.scaling.units,
    )
