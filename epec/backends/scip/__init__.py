"""Global minimisation by SCIP, whose bound is passed on only where it is a proof.

SCIP has absolute tolerances, drops tiny coefficients and takes large numbers for infinite. So
`minimise_globally` takes a problem through these modules, in this order:

    program       reads it into factorable form
    propagation   tightens its bounds by interval arithmetic
    big_m         takes out numbers that stand for infinity
    scaling       gives it units that suit SCIP
    trusted       relaxes it until SCIP reads every number faithfully, and covers what SCIP leaves out
    model         builds SCIP's model, and sets its parameters
    isolation     runs SCIP in a process of its own
"""

import io
import math
from collections.abc import Callable
from contextlib import redirect_stderr
from dataclasses import dataclass, replace
from typing import Any

import pyscipopt as scip

from epec import tolerances
from epec.backends.scip.big_m import without_big_m
from epec.backends.scip.isolation import isolated
from epec.backends.scip.model import ScipModel, parameters
from epec.backends.scip.program import FactorableProgram, read
from epec.backends.scip.propagation import Propagator, Ranges
from epec.backends.scip.scaling import VariableChange, balanced, changed, choose_changes
from epec.backends.scip.trusted import (
    SafeRelaxation,
    doubt_of,
    has_near_cancellation,
    has_near_dependence,
    untrusted_ranges,
)
from epec.errors import SolverError, TimeLimitError
from epec.numeric.arrays import Floats
from epec.reformulation.expressions import UnsupportedError
from epec.reformulation.factorable import Sum, nodes_of
from epec.reformulation.function import Function
from epec.reformulation.problem import Conditions, System

_ENDINGS = {"optimal", "gaplimit", "infeasible", "timelimit", "totalnodelimit", "userinterrupt"}
_LOOSE = 100.0  # a bound beyond this gives way to one that propagation has proved
_ABSORBED = "a big-M or penalty hides a much smaller coefficient of the same variable from SCIP"
_DEPENDENT = "two constraints or variables are too nearly parallel for SCIP to tell them apart"
_CANCELLING = "two large coefficients differ by too little for SCIP to tell them apart"


@dataclass(frozen=True)
class ScipLimits:
    """When SCIP is to stop, and what is known of the objective."""

    gap: float  # absolute
    relative_gap: float
    nodes: int
    seconds: float
    floor: float  # the objective is cut off here: on an unbounded relaxation, SCIP may claim a finite optimum
    stop: Callable[[], bool]
    options: dict[str, Any]  # the user's own
    ceiling: float = math.inf  # the objective at some feasible point


@dataclass(frozen=True)
class GlobalSolution:
    """SCIP's best points, and the bound that is proved."""

    points: list[Floats]  # best first; they solve a relaxation, and only to SCIP's tolerance
    bound: float  # −inf if none was proved, +inf if there is no feasible point
    ending: str
    nodes: int
    doubt: str | None = None  # why SCIP's bound was withheld, or may be weak


def minimise_globally(
    system: System, objective: Function, conditions: Conditions, z: Floats, limits: ScipLimits
) -> GlobalSolution:
    """Minimise over the conditions' variables. The others are fixed at z, which is also the first guess."""
    try:
        with redirect_stderr(io.StringIO()):  # they are a stack trace; the exception says what went wrong
            found = _minimise(read(system, objective, conditions, z), z, limits)
    except UnsupportedError as error:
        raise SolverError(f"SCIP cannot bound the function {error}") from error
    except TimeLimitError:
        raise
    except Exception as error:  # PySCIPOpt raises the base class, for an LP error among others
        raise SolverError(f"SCIP failed: {error}") from error
    if objective.has_absorbed or any(system.rows[row].has_absorbed for row in conditions.rows):
        return replace(found, bound=-math.inf, doubt=_ABSORBED)
    return found


def _minimise(given: FactorableProgram, z: Floats, limits: ScipLimits) -> GlobalSolution:
    ceiling = limits.ceiling + tolerances.SCIP_CUT * max(1.0, abs(limits.ceiling))
    propagator = Propagator(given, limits.stop)
    ranges = propagator.feasible(ceiling) or propagator.box()  # SCIP is to confirm that there is no point
    is_signed = any(ranges[base][0] < -tolerances.CONFIRMATION for base in given.graph.raised)
    given.graph.raised = []
    _tighten(propagator, ranges)
    program = balanced(without_big_m(propagator, ranges, limits.seconds))
    if changes := choose_changes(program):
        program = balanced(changed(program, changes))

    propagator = Propagator(program, limits.stop)
    box = propagator.box()
    untrusted = untrusted_ranges(propagator.nodes, box)
    relaxation = SafeRelaxation(program, box)
    values, found = isolated(lambda stop: _solve(relaxation.program, replace(limits, stop=stop)), limits.stop)
    doubt = found.doubt or ("a base with a variable exponent may be negative" if is_signed else None)
    doubt = doubt or (_CANCELLING if has_near_cancellation(propagator.nodes, box) else None)
    doubt = doubt or (_DEPENDENT if has_near_dependence(given) else None)
    bound = found.bound if found.bound == math.inf else min(found.bound, ceiling)
    if untrusted and not doubt and bound > -math.inf:
        if bound < math.inf:  # a point out there that only ties with the bound does no harm
            bound -= max(limits.gap, limits.relative_gap * abs(bound))
        doubt = doubt_of(propagator, untrusted, bound)
    if propagator.witness:
        values.append(propagator.witness)
    points = [_point(z, given, changes, each) for each in values]
    return replace(found, points=points, bound=-math.inf if doubt else bound, doubt=doubt or relaxation.loss)


def _tighten(propagator: Propagator, ranges: Ranges) -> None:
    """Replace loose bounds by those that propagation has proved.

    Bounds that SCIP could find itself are left alone: it simplifies more where there are none.
    """
    bounds = propagator.program.bounds
    for j, atom in propagator.variables.items():
        (low, high), (least, most) = bounds[j], ranges[atom]
        room = 0.0 if j in propagator.program.integer else tolerances.SCIP_CUT
        if not room or (high - low > _LOOSE and most - least < math.inf):
            bounds[j] = max(low, least - room), min(high, most + room)


def _solve(program: FactorableProgram, limits: ScipLimits) -> tuple[list[dict[int, float]], GlobalSolution]:
    sums = [node for node in nodes_of(program.sums) if isinstance(node, Sum)]
    largest = max(max(node.largest, abs(node.constant) / tolerances.SCIP_FAR) for node in sums)
    if not largest <= tolerances.SCIP_LARGEST:
        return [], GlobalSolution([], -math.inf, "unsolved", 0, "a coefficient is too large for SCIP")
    built = ScipModel(program, Propagator(program).box(), limits.floor)
    model = built.scip
    settings = {
        "limits/absgap": limits.gap * built.weight,
        "limits/gap": limits.relative_gap,
        "limits/totalnodes": limits.nodes,
        "limits/time": min(limits.seconds, model.infinity()),
    }
    try:
        with parameters(model, settings, limits.options) as doubt:
            model.includeEventhdlr(_StopHandler(limits.stop), "poll", "stops on request")
            built.offer_start()
            model.optimize()
        ending = model.getStatus()
        bound = model.getDualbound() if ending in _ENDINGS else -math.inf
        if ending == "infeasible" or abs(bound) >= model.infinity():
            bound = math.inf if ending == "infeasible" else -math.inf
        values = [
            {j: model.getSolVal(found, variable) for j, variable in built.variables.items()}
            for found in model.getSols()[:3]
        ]
        return values, GlobalSolution([], bound / built.weight, ending, model.getNTotalNodes(), doubt)
    finally:
        model.free()


def _point(
    z: Floats, given: FactorableProgram, changes: dict[int, VariableChange], values: dict[int, float]
) -> Floats:
    point = z.copy()
    for j in given.bounds:
        change = changes.get(j, VariableChange(0.0, 1.0))
        value = change.origin + change.unit * values[j]
        point[j] = round(value) if j in given.integer else value
    return point


class _StopHandler(scip.Eventhdlr):
    """Interrupts SCIP, at a node or an LP, when asked to stop."""

    def __init__(self, stop: Callable[[], bool]) -> None:
        self._stop = stop

    def eventinit(self) -> None:
        self.model.catchEvent(scip.SCIP_EVENTTYPE.NODEFOCUSED | scip.SCIP_EVENTTYPE.LPEVENT, self)

    def eventexec(self, _: Any) -> None:
        if self._stop():
            self.model.interruptSolve()
