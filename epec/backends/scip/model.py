"""A factorable program as a SCIP model, with each pair as an SOS1 constraint, and SCIP's parameters.

Where u ranges far to both sides, exp(u) and exp(−u) each overflow. With u = p − n and 0 ≤ p ⊥ n ≥ 0,

    logistic(u) = logistic(p) − logistic(n) + 1/2,     softplus(u) = p + softplus(−p) + softplus(−n) − log 2,

and every exponential in them is at most one.
"""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from operator import mul
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyscipopt as scip
from pyscipopt.scip import buildGenExprObj

from epec import tolerances
from epec.backends.scip.program import FactorableProgram, is_quadratic
from epec.backends.scip.propagation import Ranges
from epec.backends.scip.trusted import LARGEST_EXPONENT
from epec.reformulation.expressions import UnsupportedError
from epec.reformulation.factorable import Atom, Node, Sum, nodes_of
from epec.reformulation.intervals import EVERYTHING, Interval

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "abs": abs,
    "cos": scip.cos,
    "exp": scip.exp,
    "log": scip.log,
    "sin": scip.sin,
}
_MILD_EXPONENT = 7.0
_SMALL = 1e-2  # a row or factor with a smaller coefficient is not multiplied out
_HEAVIEST = 1e4
_IPOPT_OPTIONS = Path(__file__).with_name("ipopt.opt")
_OPTION_FILE = "nlpi/ipopt/optfile"
_OURS = {
    "numerics/feastol": tolerances.SCIP,
    "misc/catchctrlc": False,
    "constraints/SOS1/maxprerounds": 0,  # this presolver can cut off the optimum
    "constraints/SOS1/sepafreq": -1,  # so can its bound cuts
    "constraints/linear/dualpresolving": False,  # and so can this, beside SOS1 constraints
    "constraints/nonlinear/tightenlpfeastol": False,  # SoPlex would print that it cannot
}
# These choose where to look and when to stop, and none decides what is feasible or what is cut off.
_HARMLESS = re.compile(
    r"(limits|display|table|timing|memory|randomization|heuristics|branching|nodeselection|nlpi?|visual)/.*"
    r"|(separating|presolving|propagating)/(\w+/)?(freq|priority|max\w*(rounds|cuts|restarts)\w*)"
    r"|lp/(presolving|pricing|scaling|initalgorithm|resolvealgorithm|threads)"
    r"|conflict/enable|misc/(catchctrlc|usesymmetry)"
)
_TIGHTER = ("numerics/feastol", "numerics/dualfeastol")


class ScipModel:
    """The PySCIPOpt model `scip`, which minimises `weight` times the objective, cut off at `floor`."""

    def __init__(self, program: FactorableProgram, ranges: Ranges, floor: float) -> None:
        self._program, self._ranges = program, ranges
        self.scip = model = scip.Model()
        model.redirectOutput()  # error messages ignore hideOutput
        model.hideOutput()
        self._start: list[tuple[Any, float]] = []
        self.variables = {
            j: self._variable(bounds, program.start[j], "I" if j in program.integer else "C")
            for j, bounds in program.bounds.items()
        }
        self._made: dict[Node, Any] = {}
        for node in nodes_of(program.sums):
            self._made[node] = self._sum(node) if isinstance(node, Sum) else self._atom(node)
        for row in program.equations:
            model.addCons(self._made[row] == 0)
        for row in program.inequalities:
            model.addCons(self._made[row] >= 0)
        for pair in program.pairs:
            model.addConsSOS1([self._named(side, (0.0, math.inf)) for side in pair])
        self._keep_units()
        level = self._variable((floor, math.inf), max(program.at_start(program.objective), floor))
        model.addCons(self._made[program.objective] - level <= 0)
        # The LP solver overlooks a slope under 1e-7 a step, and an integer may have many steps.
        steps = max((program.bounds[j][1] - program.bounds[j][0] for j in program.integer), default=1.0)
        self.weight = min(max(1.0, steps / 10), _HEAVIEST) if math.isfinite(steps) else 1.0
        model.setObjective(self.weight * level)

    def offer_start(self) -> None:
        if all(abs(value) < self.scip.infinity() for _, value in self._start):
            start = self.scip.createSol()
            for variable, value in self._start:
                self.scip.setSolVal(start, variable, value)
            self.scip.addSol(start)

    def _variable(self, bounds: Interval, start: float, kind: str = "C") -> Any:
        infinity = self.scip.infinity()
        variable = self.scip.addVar(vtype=kind, lb=max(bounds[0], -infinity), ub=min(bounds[1], infinity))
        self._start.append((variable, start))
        return variable

    def _named(self, expression: Sum, bounds: Interval = EVERYTHING) -> Any:
        """A new variable that equals the expression."""
        variable = self._variable(bounds, self._program.at_start(expression))
        self.scip.addCons(self._made[expression] - variable == 0)
        return variable

    def _kept(self, variable: Any) -> Any:
        """Forbid presolve to put another variable in this one's place."""
        self.scip.markDoNotAggrVar(variable)
        self.scip.markDoNotMultaggrVar(variable)
        return variable

    def _positive_part(self, most: float, start: float) -> Any:
        upper = most if most <= tolerances.SCIP_FAR else math.inf
        return self._kept(self._variable((0.0, upper), max(start, 0.0)))

    def _keep_units(self) -> None:
        """With x = y / 10000 put into x³, presolve would make a coefficient that it then drops."""
        for row in self._program.equations + self._program.inequalities:
            if min(map(abs, row.terms.values()), default=math.inf) < _SMALL * row.largest:
                for atom in row.terms:
                    if atom.name == "variable":
                        self._kept(self.variables[atom.index])

    def _sum(self, node: Sum) -> Any:
        plain = [a * self._made[atom] for atom, a in node.terms.items() if _is_polynomial(atom)]
        others = [a * self._made[atom] for atom, a in node.terms.items() if not _is_polynomial(atom)]
        return sum(others, scip.quicksum(plain) + node.constant)

    def _atom(self, atom: Atom) -> Any:
        if atom.name == "variable":
            return self.variables[atom.index]
        if is_quadratic(atom):
            return self._made[atom.factors[0][0]] * self._made[atom.factors[-1][0]]
        if atom.name == "product":
            return reduce(mul, (self._factor(base, power) for base, power in atom.factors))
        if atom.name in ("logistic", "softplus"):
            return self._saturating(atom)
        if atom.name == "identity":
            return buildGenExprObj(self._kept(self._named(atom.argument)))
        if atom.name == "xlogx":  # SCIP knows it as its entropy function, but only of a single variable
            x = buildGenExprObj(self._kept(self._named(atom.argument, (0.0, math.inf))))
            return x * scip.log(x)
        if atom.name not in _FUNCTIONS:
            raise UnsupportedError(atom.name)
        if atom.name == "exp" and self._ranges[atom.argument][1] > LARGEST_EXPONENT:
            self.scip.addCons(self._made[atom.argument] <= LARGEST_EXPONENT)
        return _FUNCTIONS[atom.name](buildGenExprObj(self._made[atom.argument]))

    def _factor(self, base: Sum, power: float) -> Any:
        """PySCIPOpt would multiply out (x − y)⁴, and SCIP could no longer see that it is convex."""
        least = min(abs(a) for a in (*base.terms.values(), base.constant) if a)
        found = buildGenExprObj(self._kept(self._named(base)) if least < _SMALL else self._made[base])
        return found if power == 1 else found**power

    def _saturating(self, atom: Atom) -> Any:
        (low, high), u = self._ranges[atom.argument], buildGenExprObj(self._made[atom.argument])
        is_logistic = atom.name == "logistic"
        if high <= _MILD_EXPONENT:
            return 1 - _falling(u) if is_logistic else scip.log(1 + scip.exp(u))
        if low >= -_MILD_EXPONENT:
            return _falling(-u) if is_logistic else u + scip.log(1 + scip.exp(-u))
        start = self._program.at_start(atom.argument)
        p, n = self._positive_part(high, start), self._positive_part(-low, -start)
        self.scip.addCons(self._made[atom.argument] - p + n == 0)
        self.scip.addConsSOS1([p, n])
        if is_logistic:
            return _falling(-p) - _falling(-n) + 0.5
        return p + scip.log(1 + scip.exp(-p)) + scip.log(1 + scip.exp(-n)) - math.log(2)


def _falling(u: Any) -> Any:
    return (1 + scip.exp(u)) ** -1


def _is_polynomial(atom: Atom) -> bool:
    return atom.name == "variable" or is_quadratic(atom)


@contextmanager
def parameters(model: Any, limits: dict[str, Any], options: dict[str, Any]) -> Iterator[str | None]:
    """Set SCIP's parameters for one solve. Yields why the user's options void the proof, if they do."""
    model.setParams(limits | _OURS)
    doubts = [name for name, value in options.items() if not _is_harmless(name, value, model.getParam(name))]
    doubt = f"SCIP's bound is no proof with {doubts[0]} changed in scip_options" if doubts else None
    model.setParams(options)
    if not options.get(_OPTION_FILE):
        model.setParam(_OPTION_FILE, str(_IPOPT_OPTIONS))
        yield doubt
        return
    with TemporaryDirectory() as folder:
        joined, theirs = Path(folder, "ipopt.opt"), Path(options[_OPTION_FILE]).read_text()
        joined.write_text(_IPOPT_OPTIONS.read_text() + re.sub(r"(?i)mumps_pivot_order\s+\S+", "", theirs))
        model.setParam(_OPTION_FILE, str(joined))
        yield doubt


def _is_harmless(name: str, value: Any, ours: Any) -> bool:
    if name in _TIGHTER:
        return bool(tolerances.CONFIRMATION <= value <= ours)
    return value == ours or bool(_HARMLESS.fullmatch(name))
