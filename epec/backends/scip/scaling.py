"""Scale a factorable program for SCIP's absolute tolerances, in two ways.

Each variable gets an origin and a unit, z = origin + unit · t. This is needed because the game's own scaling
leaves integers in the unit 1, so that (n / 10000)³ has the coefficient 1e-12.

And each term's size is shared out among its factors, since SCIP has a variable for each of them:
1e-30 · exp(x) becomes exp(x − 69), 1e-12 · x³ becomes (x / 10000)³, and 1e5 · √(1e-10 · u) becomes √u.
"""

import math
import sys
from dataclasses import dataclass

from epec import tolerances
from epec.backends.scip.program import FactorableProgram, is_quadratic
from epec.backends.scip.propagation import Propagator
from epec.reformulation import intervals
from epec.reformulation.factorable import Atom, Factors, Node, Sum, nodes_of

_WIDE = 16.0  # a smaller range keeps its unit
_SMALL, _LARGE = 1e-3, 1e3  # a coefficient outside these is brought to one ...
_LARGEST = 1e5  # ... unless another would then pass this
_FINEST = 2.0**17  # an integer with a larger unit is relaxed: its steps are lost in the tolerances
_FINEST_IF_FAR = 2.0**14  # the same where its range is as good as infinite
_SMALL_FACTOR, _LARGE_FACTOR = 1e-3, 1e4  # a coefficient or factor between these stays as it is


@dataclass(frozen=True)
class VariableChange:
    """The substitution z = origin + unit · t."""

    origin: float
    unit: float


def choose_changes(program: FactorableProgram) -> dict[int, VariableChange]:
    """The change of each variable that needs one. A variable with one value left has the unit 0."""
    changes, origins, reach = {}, {}, {}
    for j, (low, high) in program.bounds.items():
        if low == high and (j not in program.integer or low % 1 == 0):
            changes[j] = VariableChange(low, 0.0)
            continue
        nearest = min(max(0.0, low), high)
        is_far = abs(nearest) > min(_LARGE, _WIDE * (high - low))
        origins[j] = 0.0 if not is_far else float(round(nearest)) if j in program.integer else nearest
        width = max(high - origins[j], origins[j] - low)
        if width > _WIDE and (math.isfinite(width) or j in program.integer):
            reach[j] = width
    units = _units(nodes_of(program.sums), reach) if reach else {}
    return changes | {j: VariableChange(o, units.get(j, 1.0)) for j, o in origins.items() if o or j in units}


def _units(nodes: list[Node], reach: dict[int, float]) -> dict[int, float]:
    degrees: dict[Node, dict[int, float]] = {}  # with which each node grows in the wide variables
    wanted, most = dict.fromkeys(reach, 1.0), dict(reach)
    for node in nodes:
        degrees[node] = found = {}
        if isinstance(node, Atom):
            if node.index in reach:
                found[node.index] = 1.0
            for base, power in node.factors if node.name == "product" else ():
                # A sum has its own coefficients, which are looked at in their turn.
                for j, degree in degrees[base].items():
                    found[j] = found.get(j, 0.0) + degree * power
            continue
        if node.lone:
            found |= degrees[node.lone]
        for atom, a in node.terms.items():
            if node.lone and abs(a) == 1:
                continue
            if degree := sum(degrees[atom].values()):
                logarithm = -math.log(abs(a)) / degree
                for j in degrees[atom]:
                    if not _SMALL < abs(a) < _LARGE:
                        wanted[j] = max(wanted[j], math.exp(min(logarithm, 100.0)))
                    if degree > 0:
                        most[j] = min(most[j], math.exp(min(logarithm + math.log(_LARGEST) / degree, 100.0)))
    units = {j: 2.0 ** round(math.log2(min(wanted[j], most[j]))) for j in reach}
    return {j: unit for j, unit in units.items() if unit > 2}


def changed(program: FactorableProgram, changes: dict[int, VariableChange]) -> FactorableProgram:
    """The program in the new variables t."""
    graph = program.graph
    found = program.substituted({j: graph.variable(j) * c.unit + c.origin for j, c in changes.items()})
    for j, change in changes.items():
        low, high = program.bounds[j]
        if j in program.integer:
            low = math.ceil(low) if low > -math.inf else low
            high = math.floor(high) if high < math.inf else high
        if not change.unit:
            found.bounds[j], found.start[j] = (0.0, 0.0), 0.0
            continue
        low, high, start = low - change.origin, high - change.origin, program.start[j] - change.origin
        found.bounds[j], found.start[j] = (low / change.unit, high / change.unit), start / change.unit
        if j in program.integer and change.unit > 1:
            found.integer.remove(j)
            is_narrow = max(-low, high) <= tolerances.SCIP_FAR
            if change.unit <= (_FINEST if is_narrow else _FINEST_IF_FAR):
                steps = found.add_variable((low, high), start, integer=True)
                found.equations.append(steps - graph.variable(j) * change.unit)
    return found


def balanced(program: FactorableProgram) -> FactorableProgram:
    """The program with each term's size shared out among its factors."""
    box = Propagator(program).box()

    def term(atom: Atom, a: float, factors: Factors) -> Sum | None:
        if atom.name == "abs" and sys.float_info.min < (size := _size(box[atom])) < _SMALL_FACTOR:
            return program.graph.apply("abs", factors[0][0] / size) * (a * size)
        if atom.name == "exp":
            factors, ranges = [(program.graph.apply("exp", factors[0][0]), 1.0)], [box[atom]]
        elif atom.name == "product" and not is_quadratic(atom):
            ranges = [intervals.power(box[base], power) for base, power in atom.factors]
        else:
            return None
        return _shared_out(a, factors, [_size(each) for each in ranges])

    def small_bases(atom: Atom, factors: Factors) -> Sum | None:
        """A root, or a large coefficient further out, magnifies what SCIP takes for zero."""
        if atom.name != "product" or is_quadratic(atom):
            return None
        sizes = [_size(box[base]) if power > 0 else 1.0 for base, power in atom.factors]
        sizes = [size if sys.float_info.min < size < _SMALL_FACTOR else 1.0 for size in sizes]
        if min(sizes) == 1:
            return None
        parts = list(zip(factors, sizes, strict=True))
        found = program.graph.product((_times(base, 1 / size), p) for (base, p), size in parts)
        return found * math.prod(size**p for (_, p), size in parts)

    return program.rewritten(small_bases, term)


def _size(x: intervals.Interval) -> float:
    return max(-x[0], x[1])


def _shared_out(a: float, factors: Factors, sizes: list[float]) -> Sum | None:
    """a · Π factors with a moved into them, or None if that is needless. `sizes` are their largest values."""
    movable = [k for k, (_, power) in enumerate(factors) if abs(power) >= 1 and sizes[k] > 0]
    if len(factors) == 1 and _SMALL_FACTOR <= abs(a) <= _LARGE_FACTOR:
        return None
    shares = {k: 1 / sizes[k] for k in movable if sys.float_info.min < sizes[k] < _SMALL_FACTOR}
    left = abs(a) / math.prod(shares.values())
    if 0 < left < _SMALL_FACTOR:
        for k in sorted(movable, key=lambda k: -sizes[k]):
            if sizes[k] > 1:
                shares[k] = max(left, 1 / sizes[k])
                left /= shares[k]
    elif left > _LARGE_FACTOR and len(factors) == 1 and factors[0][1] >= 1:
        shares[0], left = abs(a), 1.0
    if not shares:
        return None
    scaled = [(_times(base, shares.get(k, 1.0) ** (1 / p)), p) for k, (base, p) in enumerate(factors)]
    return factors[0][0].graph.product(scaled) * math.copysign(left, a)


def _times(base: Sum, factor: float) -> Sum:
    """factor · base, in a form from which the factor does not come out again."""
    if factor == 1 or not (atom := base.lone):
        return base * factor
    if atom.name == "exp":
        return base.graph.apply("exp", atom.argument + math.log(factor)) * base.terms[atom]
    return base.graph.apply("identity", base * factor)
