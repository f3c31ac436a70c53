"""Global minimisation by SCIP, with each complementarity pair as an SOS1 constraint: no big-M."""

import io
import math
from collections.abc import Callable
from contextlib import redirect_stderr
from dataclasses import dataclass
from typing import Any

import pyscipopt as scip
from pyscipopt.scip import buildGenExprObj

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.reformulation.expressions import UnsupportedError
from epec.reformulation.function import Function, translator
from epec.reformulation.problem import Conditions, System

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "abs": abs,
    "cos": scip.cos,
    "exp": scip.exp,
    "log": scip.log,
    "log10": lambda x: scip.log(x) / math.log(10),
    "sin": scip.sin,
    "sqrt": scip.sqrt,
    "tan": lambda x: scip.sin(x) / scip.cos(x),
    "sinh": lambda x: (scip.exp(x) - scip.exp(-x)) / 2,
    "cosh": lambda x: (scip.exp(x) + scip.exp(-x)) / 2,
    "tanh": lambda x: 1 - 2 / (scip.exp(2 * x) + 1),
}
_ENDINGS = {
    "optimal",
    "gaplimit",
    "infeasible",
    "timelimit",
    "totalnodelimit",
    "userinterrupt",
}


@dataclass(frozen=True)
class Limits:
    gap: float  # absolute
    relative_gap: float
    nodes: int
    seconds: float
    floor: float  # the objective is cut off here: on an unbounded relaxation, SCIP may claim a finite optimum
    stop: Callable[[], bool]
    options: dict[str, Any]  # the user's own


@dataclass(frozen=True)
class GlobalSolution:
    points: list[Floats]  # best first, feasible only to SCIP's tolerance
    bound: float  # −inf if none was proved, +inf if there is no feasible point
    ending: str
    nodes: int


def minimise_globally(
    system: System, objective: Function, conditions: Conditions, z: Floats, limits: Limits
) -> GlobalSolution:
    """Variables outside `conditions` are held at z, which is also offered as a first solution."""
    try:
        builder = _Builder(system, conditions, z)
        builder.minimise(objective, limits.floor)
        with redirect_stderr(io.StringIO()):  # they are a stack trace; the exception says what went wrong
            return builder.solve(limits)
    except UnsupportedError as error:
        raise SolverError(f"SCIP cannot bound the function {error}") from error
    except Exception as error:  # PySCIPOpt raises the base class, for an LP error among others
        raise SolverError(f"SCIP failed: {error}") from error


class _Builder:
    def __init__(self, system: System, conditions: Conditions, z: Floats) -> None:
        self._z = z
        self._translate = translator(self._unexpanded, _apply)
        self._evaluate = translator(lambda j: float(z[j]), _apply)
        self._model = model = scip.Model()
        model.redirectOutput()  # error messages ignore hideOutput
        model.hideOutput()
        self._variables = {
            j: model.addVar(
                vtype="I" if j in system.integer else "C",
                lb=max(system.lower[j], -model.infinity()),
                ub=min(system.upper[j], model.infinity()),
            )
            for j in conditions.variables
        }
        self._start = [(variable, float(z[j])) for j, variable in self._variables.items()]
        for row in conditions.equations:
            model.addCons(self._expression(system.rows[row]) == 0)
        for row in conditions.inequalities:
            model.addCons(self._expression(system.rows[row]) >= 0)
        for pair in zip(conditions.left, conditions.right, strict=True):
            model.addConsSOS1([self._side(system.rows[row]) for row in pair])

    def minimise(self, objective: Function, floor: float) -> None:
        level = self._model.addVar(lb=floor)
        self._model.addCons(self._expression(objective) - level <= 0)
        self._model.setObjective(level)
        self._start.append((level, max(self._value(objective), floor)))

    def solve(self, limits: Limits) -> GlobalSolution:
        model = self._model
        model.setParams(
            {
                "limits/absgap": limits.gap,
                "limits/gap": limits.relative_gap,
                "limits/totalnodes": limits.nodes,
                "limits/time": min(limits.seconds, model.infinity()),
                "numerics/feastol": tolerances.SCIP,
                "misc/catchctrlc": False,
                "constraints/SOS1/maxprerounds": 0,  # this presolver can cut off the optimum
                "constraints/nonlinear/tightenlpfeastol": False,  # SoPlex would print that it cannot
            }
        )
        model.setParams(limits.options)
        model.includeEventhdlr(_Poll(limits.stop), "poll", "stops on request")
        if all(math.isfinite(value) for _, value in self._start):
            start = model.createSol()
            for variable, value in self._start:
                model.setSolVal(start, variable, value)
            model.addSol(start)
        try:
            model.optimize()
            ending = model.getStatus()
            bound = model.getDualbound() if ending in _ENDINGS else -math.inf
            if ending == "infeasible" or abs(bound) >= model.infinity():
                bound = math.inf if ending == "infeasible" else -math.inf
            return GlobalSolution(
                [self._point(found) for found in model.getSols()[:3]], bound, ending, model.getNTotalNodes()
            )
        finally:
            model.free()

    def _point(self, solution: Any) -> Floats:
        point = self._z.copy()
        for j, variable in self._variables.items():
            point[j] = self._model.getSolVal(solution, variable)
        return point

    def _side(self, function: Function) -> Any:
        side = self._model.addVar()
        self._model.addCons(self._expression(function) - side == 0)
        self._start.append((side, self._value(function)))
        return side

    def _expression(self, function: Function) -> Any:
        polynomial = scip.quicksum(function.summands(self._symbol))
        return polynomial if function.rest is None else polynomial + self._translate(function.rest)

    def _symbol(self, j: int) -> Any:
        return self._variables.get(j, float(self._z[j]))

    def _unexpanded(self, j: int) -> Any:
        """PySCIPOpt would multiply out (x − y)⁴, and SCIP could no longer see that it is convex."""
        return buildGenExprObj(self._variables[j]) if j in self._variables else float(self._z[j])

    def _value(self, function: Function) -> float:
        try:
            rest = 0.0 if function.rest is None else self._evaluate(function.rest)
            return float(sum(function.summands(lambda j: float(self._z[j])), rest))
        except (ArithmeticError, ValueError, TypeError):
            return math.nan  # undefined at z, so that there is no first solution to offer


def _apply(name: str, argument: Any) -> Any:
    if name not in _FUNCTIONS:
        raise UnsupportedError(name)
    return _FUNCTIONS[name](argument)


class _Poll(scip.Eventhdlr):
    def __init__(self, stop: Callable[[], bool]) -> None:
        self._stop = stop

    def eventinit(self) -> None:
        self.model.catchEvent(scip.SCIP_EVENTTYPE.NODEFOCUSED | scip.SCIP_EVENTTYPE.LPEVENT, self)

    def eventexec(self, _: Any) -> None:
        if self._stop():
            self.model.interruptSolve()
