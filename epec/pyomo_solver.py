"""`SolverFactory("epec")`: a solve in Pyomo's conventions.

This is imported while Pyomo loads, perhaps from within `epec.game`, so the solver itself is imported late.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

from pyomo.common.collections import Bunch
from pyomo.core import Var, maximize, minimize
from pyomo.opt import (
    Solution,
    SolutionStatus,
    SolverFactory,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from epec.errors import OptionError
from epec.result import Progress, Result, Status, Stopped

if TYPE_CHECKING:
    from epec.game import Game

_BY_VERDICT = {
    Status.NASH: (SolverStatus.ok, TerminationCondition.optimal, SolutionStatus.optimal),
    Status.OPTIMAL: (SolverStatus.ok, TerminationCondition.optimal, SolutionStatus.optimal),
    Status.STATIONARY: (SolverStatus.ok, TerminationCondition.locallyOptimal, SolutionStatus.locallyOptimal),
    Status.INFEASIBLE: (SolverStatus.warning, TerminationCondition.infeasible, SolutionStatus.infeasible),
    Status.UNBOUNDED: (SolverStatus.warning, TerminationCondition.unbounded, SolutionStatus.unbounded),
}
_BY_ENDING = {
    Stopped.TIME_LIMIT: (
        SolverStatus.aborted,
        TerminationCondition.maxTimeLimit,
        SolutionStatus.stoppedByLimit,
    ),
    Stopped.INTERRUPTED: (SolverStatus.aborted, TerminationCondition.userInterrupt, SolutionStatus.feasible),
    Stopped.ITERATION_LIMIT: (
        SolverStatus.warning,
        TerminationCondition.maxIterations,
        SolutionStatus.stoppedByLimit,
    ),
    Stopped.FAILED: (SolverStatus.warning, TerminationCondition.solverFailure, SolutionStatus.feasible),
}
_OTHERWISE = (SolverStatus.warning, TerminationCondition.other, SolutionStatus.feasible)
# Scripts pass these to any solver. Here there are no files, and present values are always the start.
_WITHOUT_EFFECT = ("keepfiles", "symbolic_solver_labels", "warmstart")


@SolverFactory.register("epec", doc="MPECs and EPECs, with a proof of optimality or equilibrium")
class EpecSolver:
    """`options` holds the fields of `epec.Options`."""

    name = "epec"

    def __init__(self, options: Mapping[str, Any] | None = None, **more: Any) -> None:
        self.options = Bunch(**{**(options or {}), **more})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        """Nothing is held between solves."""

    def available(self, exception_flag: bool = True) -> bool:
        """Whether the chosen route to Ipopt is installed."""
        from epec.backends.ipopt import find_route
        from epec.options import read_options

        try:
            find_route(read_options({"ipopt": self.options.get("ipopt", "casadi")}).ipopt)
        except OptionError:
            if exception_flag:
                raise
            return False
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        from importlib.metadata import version

        return tuple(map(int, re.findall(r"\d+", version("epec"))[:3]))

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        tee: bool = False,
        load_solutions: bool = True,
        timelimit: float | None = None,
        **more: Any,
    ) -> Any:
        """Solve a model with one objective, or an `epec.Game`. The `epec.Result` is `results.epec`."""
        from epec import api
        from epec.options import read_options
        from epec.strategies import all_variables, restoring

        game = api.as_game(model)
        given = {
            **self.options,
            **(options or {}),
            **{k: v for k, v in more.items() if k not in _WITHOUT_EFFECT},
        }
        if timelimit is not None:
            given["time_limit"] = timelimit
        if tee:
            given["callback"] = _printing(read_options(given).callback)
        variables = all_variables(game)
        with restoring(variables) as saved:
            result = api.solve(game, **given)
            results = _results(game, result, variables)
            if load_solutions:
                saved.clear()
        if load_solutions:
            _record(game.model, results)
        if tee:
            from rich.console import Console

            from epec.report.terminal import print_result

            print_result(Console(), result)
        return results


def _printing(callback: Callable[[Progress], bool | None] | None) -> Callable[[Progress], bool | None]:
    from epec.report.verdict import progress_line

    def show(step: Progress) -> bool | None:
        print(progress_line(step), flush=True)  # noqa: T201
        return callback(step) if callback else None

    return show


def _results(game: Game, result: Result, variables: list[Any]) -> Any:
    from epec.report.verdict import explanation, headline

    status, condition, quality = _BY_VERDICT.get(result.status) or _BY_ENDING.get(result.stopped, _OTHERWISE)
    results = SolverResults()
    vars(results)["epec"] = result  # as an item, it would break `results.write()`
    solver, problem = results.solver, results.problem
    solver.name, solver.status, solver.termination_condition = "epec", status, condition
    solver.message = solver.termination_message = " ".join([headline(result), *explanation(result)])
    solver.time = solver.wallclock_time = result.seconds
    problem.name = game.model.name
    problem.number_of_variables, problem.number_of_objectives = len(variables), len(game.leaders)
    problem.lower_bound, problem.upper_bound = -math.inf, math.inf
    if len(game.leaders) == 1:
        _bound(problem, game, result)
    if result.has_point:
        solution = Solution()
        solution.status, solution._cuid = quality, False  # keyed by name
        owned = set(map(id, variables))
        for variable in game.model.component_data_objects(Var):
            if id(variable) in owned and not variable.fixed and variable.value is not None:
                solution.variable[variable.name] = {"Value": variable.value}
        results.solution.insert(solution)
    return results


def _bound(problem: Any, game: Game, result: Result) -> None:
    """The objective on one side, and what is proved on the other."""
    ((name, leader),) = game.leaders.items()
    problem.sense = maximize if leader.maximizes else minimize
    if found := result.leaders.get(name):
        # Against a follower that is taken as given, a bound on the gain bounds no optimum.
        foreseen = all(follower.anticipated for follower in game.followers.values())
        reach = found.gain_bound if foreseen and found.gain_bound is not None else math.inf
        problem.lower_bound = found.objective - (0.0 if leader.maximizes else reach)
        problem.upper_bound = found.objective + (reach if leader.maximizes else 0.0)


def _record(model: Any, results: Any) -> None:
    """Move the solution to `model.solutions`, as `load_from` does, but without its warnings."""
    if len(results.solution) and hasattr(model, "solutions"):
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.select(model.solutions.add_solution(results.solution(0), None))
    results.solution.clear()
