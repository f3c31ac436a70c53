"""The range of each function in which SCIP's word is a proof, and the proof that nothing better lies outside.

SCIP takes 1e20 for infinite and 1e-9 for zero, and keeps the arguments of log and of negative powers that far
from zero. It discards what lies beyond without a word. So its bound holds only once interval arithmetic has
shown that no feasible point out there beats it. Polynomials up to degree three are exempt: in scaled
variables they leave the range only where no point could be confirmed.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from epec import tolerances
from epec.backends.scip.big_m import is_far
from epec.backends.scip.program import FactorableProgram
from epec.backends.scip.propagation import Propagator, Ranges
from epec.reformulation import intervals
from epec.reformulation.factorable import Atom, Node, Sum, nodes_of
from epec.reformulation.intervals import Interval, meet

LARGEST_EXPONENT = math.log(tolerances.SCIP_LARGEST)
_TRUSTED_DEGREE = 3
_NAMES = {"product": "a power", "exp": "an exponential", "log": "a logarithm", "xlogx": "a logarithm"}
_LARGE = 1e3  # to which a row's largest coefficient may rise, to lift its smallest
_NARROW = 10.0  # over a range this short, a slight slope is harmless unless it is dropped
_SLIGHT = "a coefficient is too small beside the others for SCIP to close the gap"
_FAR = "a bound or constant is too large beside the other numbers for SCIP to close the gap"


@dataclass(frozen=True)
class UntrustedRange:
    """The points at which a sum lies in an interval that SCIP does not search reliably."""

    expression: Sum
    interval: Interval
    description: str


def untrusted_ranges(nodes: list[Node], ranges: Ranges) -> list[UntrustedRange]:
    """Those that the program can reach within these ranges."""
    degrees: dict[Node, float] = {}
    found = {}
    for node in nodes:
        degrees[node] = _degree(node, degrees)
        if isinstance(node, Atom) and degrees[node] > _TRUSTED_DEGREE:
            for outside in _untrusted(node):
                low, high = meet(outside.interval, ranges[outside.expression])
                if low < high or outside.interval[0] < low == high < outside.interval[1] or low == high == 0:
                    found[outside.expression, outside.interval] = outside
    return list(found.values())


def doubt_of(propagator: Propagator, untrusted: list[UntrustedRange], bound: float) -> str | None:
    """Why a point in an untrusted range might beat the bound, or None if it is proved that none does."""
    if (ranges := propagator.feasible(bound)) is None:
        return None
    for outside in untrusted:
        if not propagator.excludes(ranges, [(outside.expression, outside.interval)]):
            return outside.description
    return None


def has_near_cancellation(nodes: list[Node], ranges: Ranges) -> bool:
    """Whether SCIP would take (M − 1)x − My for zero along x = y, though it grows large within the bounds.

    Units are powers of two, so it is the mantissas that agree.
    """
    for node in nodes:
        if isinstance(node, Sum):
            mantissas = sorted(
                math.frexp(abs(a))[0]
                for atom, a in node.terms.items()
                if tolerances.SCIP_FAR < abs(a) * (ranges[atom][1] - ranges[atom][0]) < math.inf
            )
            mantissas += [2 * least for least in mantissas[:1]]
            if any(tolerances.ROUNDING < b - a < tolerances.SCIP_DROPPED for a, b in pairwise(mantissas)):
                return True
    return False


def has_near_dependence(program: FactorableProgram) -> bool:
    """Whether two rows, or two columns, are nearly but not exactly parallel, as a rounded copy is.

    Such rows meet at an angle that SCIP's tolerances close. Such columns belong to the multipliers of a
    follower's rows, which then grow beyond its range.
    """
    rows = [
        {atom.number: a for atom, a in row.terms.items()} for row in program.sums[1:] if len(row.terms) > 1
    ]
    columns: dict[int, dict[int, float]] = defaultdict(dict)
    for number, row in enumerate(rows):
        for atom, a in row.items():
            columns[atom][number] = a
    return _has_nearly_parallel(rows) or _has_nearly_parallel(list(columns.values()))


def _has_nearly_parallel(vectors: list[dict[int, float]]) -> bool:
    alike = defaultdict(list)
    for vector in vectors:
        support = tuple(sorted(vector))
        ratios = [vector[key] / vector[support[0]] for key in support]
        signs = tuple(ratio > 0 for ratio in ratios)
        alike[support, signs].append([math.log(abs(ratio)) for ratio in ratios])
    for group in alike.values():
        # Along any generic direction, near vectors are neighbours.
        group.sort(key=lambda logs: sum(math.cos(place) * log for place, log in enumerate(logs)))
        for one, other in pairwise(group):
            if tolerances.ZERO < math.dist(one, other) < tolerances.DEPENDENCE:
                return True
    return False


def _degree(node: Node, degrees: dict[Node, float]) -> float:
    """Infinite for what is no polynomial."""
    if isinstance(node, Sum):
        return max((degrees[atom] for atom in node.terms), default=0.0)
    if node.name not in ("product", "identity"):
        return 1.0 if node.name == "variable" else math.inf
    return sum(
        degrees[base] * power if power > 0 and power % 1 == 0 else math.inf for base, power in node.factors
    )


def _untrusted(atom: Atom) -> Iterator[UntrustedRange]:
    name, largest = _NAMES.get(atom.name, atom.name), tolerances.SCIP_LARGEST
    too_large = f"{name} may grow beyond the range in which SCIP's bound is a proof"
    if atom.name == "exp":
        yield UntrustedRange(atom.argument, (LARGEST_EXPONENT, math.inf), too_large)
        return
    for base, power in atom.factors:
        if atom.name == "log" or power < 0:
            near = tolerances.SCIP_POLE * max(1.0, base.largest)
            near = max(near, largest ** (1 / power)) if power < 0 else near
            what = "a denominator" if power < 0 else "the argument of a logarithm"
            too_small = f"{what} may come too near zero for SCIP's bound to be a proof"
            yield UntrustedRange(base, (0.0, near), too_small)
            if power < 0 and power % 1 == 0:
                yield UntrustedRange(base, (-near, 0.0), too_small)
        if power != 1 or atom.name not in ("product", "identity", "abs", "logistic", "softplus"):
            far = largest ** (1 / max(power, 1.0))
            yield UntrustedRange(base, (far, math.inf), too_large)
            yield UntrustedRange(base, (-math.inf, -far), too_large)


class SafeRelaxation:
    """A relaxation whose numbers SCIP reads faithfully. Its bound is valid for the given program.

    Far bounds and rows are dropped. A term whose coefficient SCIP would drop, or whose slope its LP solver
    would overlook over a wide range, gives way to a variable that has the term's range.
    """

    def __init__(self, given: FactorableProgram, ranges: Ranges) -> None:
        self.loss: str | None = None  # what was given up that may keep the gap open
        self.program = program = given.copy()
        self._ranges, self._graph = ranges, given.graph
        self._atoms: dict[Atom, Sum] = {}
        for node in nodes_of(given.sums):
            if isinstance(node, Atom):
                self._atoms[node] = self._atom(node)
        program.objective = self._sum(self._without_penalties(given.objective))
        program.equations = [self._row(row) for row in given.equations]
        program.inequalities = [self._row(row) for row in given.inequalities if not is_far(row)]
        program.pairs = []
        for pair in given.pairs:
            kept = [self._row(side) for side in pair if not (side.terms and is_far(side))]
            if len(kept) == 2:
                program.pairs.append((kept[0], kept[1]))
            else:
                program.inequalities += kept
                self.loss = self.loss or _FAR
        far = tolerances.SCIP_FAR
        for j, (low, high) in program.bounds.items():
            low = -math.inf if low < -far else min(low, far)
            program.bounds[j] = low, math.inf if high > far else max(high, -far)

    def _atom(self, atom: Atom) -> Sum:
        factors = [(self._sum(base, is_inner=True), power) for base, power in atom.factors]
        if factors == list(atom.factors):
            return self._graph.sum({atom: 1.0})
        if atom.name == "product":
            return self._graph.product(factors)
        return self._graph.apply(atom.name, factors[0][0])

    def _without_penalties(self, objective: Sum) -> Sum:
        """A huge cost on something that cannot be negative may be lowered."""
        terms = dict(objective.terms)
        for atom, a in terms.items():
            if abs(a) > tolerances.SCIP_FAR and intervals.times((a, a), self._ranges[atom])[0] >= 0:
                terms[atom] = math.copysign(tolerances.SCIP_FAR, a)
        return self._graph.sum(terms, objective.constant)

    def _row(self, row: Sum) -> Sum:
        if not row.terms:
            return row
        largest, least = row.largest, min(map(abs, row.terms.values()))
        factor = min(max(1.0, 1 / (_LARGE * least), 1 / (_NARROW * largest)), _LARGE / largest)
        return self._sum(row * 2.0 ** round(math.log2(factor)))

    def _sum(self, expression: Sum, *, is_inner: bool = False) -> Sum:
        """An error in an inner sum may be magnified, so only what is rounding there becomes a constant."""
        kept, slight, low, high = {}, {}, 0.0, 0.0
        for atom, a in expression.terms.items():
            least, most = self._ranges[atom]
            if abs(a) < (tolerances.SCIP_DROPPED if most - least <= _NARROW else tolerances.SCIP_SLIGHT):
                slight[atom] = a
                least, most = intervals.times((a, a), (least, most))
                low, high = low + least, high + most
            else:
                kept[atom] = a
        parts = [self._atoms[atom] * a for atom, a in kept.items()]
        size = max(expression.largest, abs(expression.constant))
        if high - low > (tolerances.ROUNDING * min(size, 1.0) if is_inner else tolerances.SCIP_DROPPED):
            high = max(high, low + tolerances.SCIP_DROPPED)  # or SCIP would fix the variable
            start = self.program.at_start(self._graph.sum(slight))
            parts.append(self.program.add_variable((low, high), start))
            self.loss = _SLIGHT if is_inner or high - low > tolerances.SCIP else self.loss
        elif slight:
            parts.append(self._graph.sum({}, (low + high) / 2))
        return self._graph.total([expression.constant, *parts])
