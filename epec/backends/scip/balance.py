"""Share out a term's size among its factors, since SCIP has a variable for each and absolute tolerances.

1e-30 · exp(x) becomes exp(x − 69), 1e-12 · x³ becomes (x / 10000)³, and 1e5 · √(1e-10 · u) becomes √u.
"""

import math
import sys

from epec.backends.scip.program import Program, is_quadratic
from epec.backends.scip.propagation import Propagator
from epec.reformulation import intervals
from epec.reformulation.factorable import Atom, Factors, Sum

_SMALL, _LARGE = 1e-3, 1e4  # a coefficient or factor between these stays as it is


def balanced(program: Program) -> Program:
    box = Propagator(program).box()

    def term(atom: Atom, a: float, factors: Factors) -> Sum | None:
        if atom.name == "abs" and sys.float_info.min < (size := _size(box[atom])) < _SMALL:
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
        sizes = [size if sys.float_info.min < size < _SMALL else 1.0 for size in sizes]
        if min(sizes) == 1:
            return None
        parts = list(zip(factors, sizes, strict=True))
        found = program.graph.product((_times(base, 1 / size), p) for (base, p), size in parts)
        return found * math.prod(size**p for (_, p), size in parts)

    return program.rewritten(small_bases, term)


def _size(x: intervals.Interval) -> float:
    return max(-x[0], x[1])


def _shared_out(a: float, factors: Factors, sizes: list[float]) -> Sum | None:
    """`sizes` holds the largest value of each factor."""
    movable = [k for k, (_, power) in enumerate(factors) if abs(power) >= 1 and sizes[k] > 0]
    if len(factors) == 1 and _SMALL <= abs(a) <= _LARGE:
        return None
    shares = {k: 1 / sizes[k] for k in movable if sys.float_info.min < sizes[k] < _SMALL}
    left = abs(a) / math.prod(shares.values())
    if 0 < left < _SMALL:
        for k in sorted(movable, key=lambda k: -sizes[k]):
            if sizes[k] > 1:
                shares[k] = max(left, 1 / sizes[k])
                left /= shares[k]
    elif left > _LARGE and len(factors) == 1 and factors[0][1] >= 1:
        shares[0], left = abs(a), 1.0
    if not shares:
        return None
    scaled = [(_times(base, shares.get(k, 1.0) ** (1 / p)), p) for k, (base, p) in enumerate(factors)]
    return factors[0][0].graph.product(scaled) * math.copysign(left, a)


def _times(base: Sum, factor: float) -> Sum:
    """In a form from which the factor does not come out again."""
    if factor == 1 or not (atom := base.lone):
        return base * factor
    if atom.name == "exp":
        return base.graph.apply("exp", atom.argument + math.log(factor)) * base.terms[atom]
    return base.graph.apply("identity", base * factor)
