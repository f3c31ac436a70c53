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
from epec.backends.scip.program import Program
from epec.backends.scip.propagation import Propagator, Ranges
from epec.reformulation.factorable import Atom, Node, Sum
from epec.reformulation.intervals import Interval, meet

LARGEST_EXPONENT = math.log(tolerances.SCIP_LARGEST)
_TRUSTED_DEGREE = 3
_NAMES = {"product": "a power", "exp": "an exponential", "log": "a logarithm", "xlogx": "a logarithm"}


@dataclass(frozen=True)
class Region:
    """Where a sum lies in an interval."""

    expression: Sum
    interval: Interval
    description: str


def untrusted_regions(nodes: list[Node], ranges: Ranges) -> list[Region]:
    """Those that the ranges reach."""
    degrees: dict[Node, float] = {}
    found = {}
    for node in nodes:
        degrees[node] = _degree(node, degrees)
        if isinstance(node, Atom) and degrees[node] > _TRUSTED_DEGREE:
            for region in _regions(node):
                low, high = meet(region.interval, ranges[region.expression])
                if low < high or region.interval[0] < low == high < region.interval[1] or low == high == 0:
                    found[region.expression, region.interval] = region
    return list(found.values())


def doubt_of(propagator: Propagator, regions: list[Region], bound: float) -> str | None:
    """Why a feasible point in one of the regions might have an objective below the bound."""
    if (ranges := propagator.feasible(bound)) is None:
        return None
    for region in regions:
        if not propagator.excludes(ranges, [(region.expression, region.interval)]):
            return region.description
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


def has_near_dependence(program: Program) -> bool:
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


def _regions(atom: Atom) -> Iterator[Region]:
    name, largest = _NAMES.get(atom.name, atom.name), tolerances.SCIP_LARGEST
    too_large = f"{name} may grow beyond the range in which SCIP's bound is a proof"
    if atom.name == "exp":
        yield Region(atom.argument, (LARGEST_EXPONENT, math.inf), too_large)
        return
    for base, power in atom.factors:
        if atom.name == "log" or power < 0:
            near = tolerances.SCIP_POLE * max(1.0, base.largest)
            near = max(near, largest ** (1 / power)) if power < 0 else near
            what = "a denominator" if power < 0 else "the argument of a logarithm"
            too_small = f"{what} may come too near zero for SCIP's bound to be a proof"
            yield Region(base, (0.0, near), too_small)
            if power < 0 and power % 1 == 0:
                yield Region(base, (-near, 0.0), too_small)
        if power != 1 or atom.name not in ("product", "identity", "abs", "logistic", "softplus"):
            far = largest ** (1 / max(power, 1.0))
            yield Region(base, (far, math.inf), too_large)
            yield Region(base, (-math.inf, -far), too_large)
