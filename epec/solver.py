"""Solve or check a game: derive, compile, search, certify, and hand the values back."""

from collections.abc import Callable

from pyomo.common.gc_manager import PauseGC

from epec.budget import Budget
from epec.certify.feasibility import complete
from epec.certify.gains import measure
from epec.certify.qualification import qualify
from epec.certify.verdict import Certificate, certify
from epec.errors import ModelError, SolverError
from epec.game import Game
from epec.methods.search import search
from epec.methods.starts import default_values
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.options import Options
from epec.reformulation.derive import derive
from epec.reformulation.problem import describe
from epec.response.existence import NoPointError
from epec.response.responder import Responder
from epec.result import Result, Status, Stopped
from epec.values import leader_results, load_values, read_values

_Task = Callable[[Responder, Floats, dict[int, float]], tuple[Certificate, Stopped]]


def solve_game(game: Game, options: Options) -> Result:
    """Search from the variables' present values, and judge the point found."""
    return _run(game, options, options.method, _solve)


def check_game(game: Game, options: Options) -> Result:
    """Judge the variables' present values."""
    return _run(game, options, "check", _check)


def _solve(responder: Responder, z: Floats, _: dict[int, float]) -> tuple[Certificate, Stopped]:
    run = search(responder, z)
    responder.budget.begin_certificate()
    return certify(responder, measure(responder, run.z)), run.stopped


def _check(responder: Responder, z: Floats, given: dict[int, float]) -> tuple[Certificate, Stopped]:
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
    return certify(responder, measure(responder, completed.z, stated), completed.doubt), Stopped.CONVERGED


def _run(game: Game, options: Options, method: str, task: _Task) -> Result:
    budget, leaders = Budget(options), {}
    reason: str | None
    with budget.catching_interrupts():
        with PauseGC():  # reading makes many small objects and no garbage
            compiled = Compiled(derive(game))
        qualify(compiled, budget)
        given, z = read_values(compiled), default_values(compiled)
        z[list(given)] = list(given.values())
        try:
            certificate, stopped = task(Responder(compiled, options, budget), z, given)
        except NoPointError as error:
            status, reason = error.status, error.reason
            stopped = Stopped.FAILED if status == Status.UNKNOWN else Stopped.CONVERGED
        except SolverError as error:
            status, reason, stopped = Status.UNKNOWN, f"The solve broke down: {error}.", Stopped.FAILED
        else:
            status, reason = certificate.status, certificate.reason
            leaders = leader_results(compiled, certificate, options.tolerance)
            load_values(game, compiled, certificate.gains.z)
    return Result(
        status=status,
        reason=reason,
        stopped=budget.stopped or stopped,
        method=method,
        seconds=budget.seconds,
        tolerance=options.tolerance,
        leaders=leaders,
        iterations=budget.iterations,
        warnings=tuple(budget.warnings),
    )
