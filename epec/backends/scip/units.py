"""Give each variable an origin and a unit that suit SCIP's absolute tolerances: z = origin + unit · t.

The scaled system leaves integers in the unit 1, so that (n / 10000)³ has the coefficient 1e-12.
"""

import math
from dataclasses import dataclass

from epec import tolerances
from epec.backends.scip.program import Program
from epec.reformulation.factorable import Atom, Node, nodes_of

_WIDE = 16.0  # a smaller range keeps its unit
_SMALL, _LARGE = 1e-3, 1e3  # a coefficient outside these is brought to one ...
_LARGEST = 1e5  # ... unless another would then pass this
_FINEST = 2.0**17  # an integer with a larger unit is relaxed: its steps are lost in the tolerances
_FINEST_IF_FAR = 2.0**14  # the same where its range is as good as infinite


@dataclass(frozen=True)
class Change:
    origin: float
    unit: float


def choose_changes(program: Program) -> dict[int, Change]:
    """A variable with one value left has the unit 0."""
    changes, origins, reach = {}, {}, {}
    for j, (low, high) in program.bounds.items():
        if low == high and (j not in program.integer or low % 1 == 0):
            changes[j] = Change(low, 0.0)
            continue
        nearest = min(max(0.0, low), high)
        is_far = abs(nearest) > min(_LARGE, _WIDE * (high - low))
        origins[j] = 0.0 if not is_far else float(round(nearest)) if j in program.integer else nearest
        width = max(high - origins[j], origins[j] - low)
        if width > _WIDE and (math.isfinite(width) or j in program.integer):
            reach[j] = width
    units = _units(nodes_of(program.sums), reach) if reach else {}
    return changes | {j: Change(o, units.get(j, 1.0)) for j, o in origins.items() if o or j in units}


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


def changed(program: Program, changes: dict[int, Change]) -> Program:
    graph = program.graph
    found = program.substituted({j: graph.variable(j) * c.unit + c.origin for j, c in changes.items()})
    for j, change in changes.items():
        low, high = program.bounds[j]
        if j in program.integer:
            low, high = (
                (math.ceil(low) if low > -math.inf else low),
                (math.floor(high) if high < math.inf else high),
            )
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
