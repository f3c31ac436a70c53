"""A result as Pyomo's `SolverResults`."""

import math
from typing import Any

from pyomo.core import Constraint, Var, maximize, minimize
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from epec.driver.strategies import all_variables
from epec.game import Game
from epec.pyomo_plugin.suffixes import Suffixes
from epec.report.verdict import explanation, headline
from epec.result import Result, Status, Stopped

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


def solver_results(game: Game, result: Result, suffixes: Suffixes) -> Any:
    """With the variables' present values as the solution."""
    variables = all_variables(game)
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
                solution.variable[variable.name] = {"Value": variable.value} | _entry(variable, suffixes)
        for constraint in game.model.component_data_objects(Constraint, active=True) if suffixes else ():
            if entry := _entry(constraint, suffixes):
                solution.constraint[constraint.name] = entry
        results.solution.insert(solution)
    return results


def _entry(component: Any, suffixes: Suffixes) -> dict[str, float]:
    return {name.capitalize(): values[component] for name, values in suffixes.items() if component in values}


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


def record(model: Any, results: Any, suffixes: Suffixes, select: int | None) -> None:
    """Move the solution to `model.solutions`, as `load_from` does, but without its warnings."""
    if len(results.solution) and hasattr(model, "solutions"):
        model.solutions.clear(clear_symbol_maps=False)
        model.solutions.add_solution(results.solution(0), None)
        if select is not None:
            model.solutions.select(select)
    elif len(results.solution) and select is not None:  # a block has no `solutions`
        for name, suffix in active_import_suffix_generator(model):
            suffix.clear_all_values()
            suffix.update_values(suffixes.get(name, {}))
    results.solution.clear()
