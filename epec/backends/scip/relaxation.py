"""Relax a program until all its numbers are ones that SCIP reads faithfully. A relaxation's bound is valid.

Far bounds and rows are dropped. A term whose coefficient SCIP would drop, or whose slope its LP solver would
overlook over a wide range, gives way to a variable that has the term's range.
"""

import math

from epec import tolerances
from epec.backends.scip.big_m import is_far
from epec.backends.scip.program import Program
from epec.backends.scip.propagation import Ranges
from epec.reformulation import intervals
from epec.reformulation.factorable import Atom, Sum, nodes_of

_LARGE = 1e3  # to which a row's largest coefficient may rise, to lift its smallest
_NARROW = 10.0  # over a range this short, a slight slope is harmless unless it is dropped
_SLIGHT = "a coefficient is too small beside the others for SCIP to close the gap"
_FAR = "a bound or constant is too large beside the other numbers for SCIP to close the gap"


class Relaxation:
    def __init__(self, given: Program, ranges: Ranges) -> None:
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
            program.bounds[j] = (
                -math.inf if low < -far else min(low, far),
                math.inf if high > far else max(high, -far),
            )

    def _atom(self, atom: Atom) -> Sum:
        factors = [(self._sum(base, is_inner=True), power) for base, power in atom.factors]
        if factors == list(atom.factors):
            return self._graph.sum({atom: 1.0})
        return (
            self._graph.product(factors)
            if atom.name == "product"
            else self._graph.apply(atom.name, factors[0][0])
        )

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
