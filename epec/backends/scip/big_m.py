"""Take numbers that stand for infinity out of the pairs and rows, exactly where that can be proved.

With a binary b, the row g + M·b ≥ 0 is g + s ≥ 0 with 0 ≤ s ≤ M and s ⊥ 1 − b. Then M is only a bound, and
no tolerance on b is multiplied by it. In a pair 0 ≤ μ ⊥ g + M·b ≥ 0, once g + M > 0 is proved, μ ⊥ b and
μ ⊥ max(g, 0). A far constant is the case b = 1, and leaves μ = 0.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.backends.lp import LinearProgram
from epec.backends.scip.program import FactorableProgram, variables_of
from epec.backends.scip.propagation import Propagator, Ranges
from epec.errors import SolverError
from epec.reformulation.factorable import Atom, Node, Sum
from epec.reformulation.intervals import Interval

_BIG = 1e3  # times the row's other coefficients
_BOXES = 20


def is_far(row: Sum) -> bool:
    """Whether row ≥ 0 binds only where some variable is as good as infinite."""
    reach = tolerances.SCIP_FAR if row.is_affine else tolerances.SCIP_FAR**2
    return row.constant > reach * row.largest


def without_big_m(propagator: Propagator, ranges: Ranges, seconds: float) -> FactorableProgram:
    """A relaxation that keeps every point of the ranges."""
    return _BigMRewriting(propagator, ranges, seconds).program


class _BigMRewriting:
    """Builds `program` from the given one, row by row and pair by pair."""

    def __init__(self, propagator: Propagator, ranges: Ranges, seconds: float) -> None:
        self._propagator, self._ranges, self._seconds = propagator, ranges, seconds
        given = propagator.program
        self.program = program = given.copy()
        program.equations, program.inequalities, program.pairs = [], [], []
        for row in given.equations:
            if self._switches(row):
                self._add_inequality(row)
                self._add_inequality(-row)
            else:
                program.equations.append(row)
        for row in given.inequalities:
            self._add_inequality(row)
        zeros: dict[int, Sum] = {}
        for pair in given.pairs:
            if (zero := self._add_pair(*pair)) is None:
                continue
            j = zero.lone.index if zero.lone and zero.is_affine else None
            if j is not None and program.bounds[j][0] <= 0 <= program.bounds[j][1]:
                zeros[j], program.bounds[j], program.start[j] = program.graph.sum({}), (0.0, 0.0), 0.0
            else:
                program.equations.append(zero)
        if zeros:  # strong duality has put the far constants into the objective, as their coefficients
            self.program = program.substituted(zeros)

    def _switches(self, row: Sum) -> list[Atom]:
        """The integers whose coefficients dwarf the rest of the row."""
        program = self.program
        if not program.integer:
            return []
        integers = [atom for atom in row.terms if atom.name == "variable" and atom.index in program.integer]
        # Beside its own square, a wide integer's coefficient is large only for want of a unit.
        curved = set(variables_of(atom for atom in row.terms if atom.factors))
        integers = [atom for atom in integers if atom.index not in curved]
        others = [abs(a) for atom, a in row.terms.items() if atom not in integers]
        size = max(others) if others else min(map(abs, row.terms.values()), default=0.0)
        large = (atom for atom in integers if abs(row.terms[atom]) > _BIG * size)
        return [atom for atom in large if math.isfinite(self._ranges[atom][row.terms[atom] < 0])]

    def _split(self, row: Sum) -> tuple[Sum, list[tuple[float, Sum, float]]]:
        """g and each (M, n, the largest n), where the row is g + Σ M·n with M > 0 and whole n ≥ 0."""
        graph, switches, found = self.program.graph, self._switches(row), []
        constants = [row.constant]
        for atom in switches:
            a, (low, high) = row.terms[atom], self._ranges[atom]
            constants.append(a * (low if a > 0 else high))
            variable = graph.sum({atom: 1.0})
            found.append((abs(a), variable - low if a > 0 else -variable + high, high - low))
        others = {atom: a for atom, a in row.terms.items() if atom not in switches}
        return graph.sum(others, math.fsum(constants)), found

    def _add_inequality(self, row: Sum) -> None:
        program = self.program
        rest, switches = self._split(row)
        if rest.constant < -_BIG * rest.largest:  # the integers must make up for it, so they are no switches
            rest, switches = row, []
        needed = max(0.0, -program.at_start(rest)) if switches else 0.0
        size = rest.largest or 1.0
        for big, steps, most in switches:
            is_on = program.at_start(steps) > 0.5
            slack = program.add_variable((0.0, big * most / size), min(needed, big * most) / size * is_on)
            on = steps
            if most > 1:
                on = program.add_variable((0.0, 1.0), float(is_on), integer=True)
                program.inequalities.append(steps - on)
                if big <= tolerances.SCIP_FAR * size:
                    program.inequalities.append(steps * (big / size) - slack)
            program.pairs.append((slack, -on + 1.0))
            rest += slack * size
        program.inequalities.append(rest)

    def _add_pair(self, left: Sum, right: Sum) -> Sum | None:
        """Returns the side that must be zero, if the other is far and proved positive."""
        program = self.program
        for side, other in ((left, right), (right, left)):
            rest, switches = self._split(side)
            if side.constant > _BIG * side.largest and self._is_positive(side, None):
                self._add_inequality(side)
                return other
            if not switches or rest.constant < -_BIG * rest.largest:
                continue
            proved = [steps for _, steps, _ in switches if self._is_positive(side, steps)]
            if len(proved) == len(switches) or side.largest > tolerances.SCIP_FAR * rest.largest:
                self._add_inequality(side)
                rest /= rest.largest or 1.0
                excess = program.add_variable((0.0, math.inf), max(0.0, program.at_start(rest)))
                program.inequalities.append(excess - rest)
                program.pairs += [(factor, other) for factor in (excess, *proved)]
                return None
        program.pairs.append((left, right))
        return None

    def _is_positive(self, side: Sum, steps: Sum | None) -> bool:
        """Whether the side is positive wherever steps ≥ 1."""
        if self._ranges[side][0] > tolerances.ACTIVE:
            return True
        with suppress(SolverError):  # bisection is still to be tried, and without a proof the pair stays
            if steps is None and self._linear_rows.keep_positive(side):
                return True
        limits: list[tuple[Node, Interval]] = [(side, (-math.inf, tolerances.ACTIVE))]
        if steps is not None:
            ((atom, sign),) = steps.terms.items()
            edge = (1 - steps.constant) * sign
            limits.append((atom, (edge, math.inf) if sign > 0 else (-math.inf, edge)))
        return self._propagator.excludes(self._ranges, limits, _BOXES)

    @cached_property
    def _linear_rows(self) -> "_LinearRows":
        return _LinearRows(self._propagator, self._ranges, self._seconds)


class _LinearRows:
    """The affine rows as an LP: propagation cannot bound a flow that only a system of equations determines.

    It has a column for the variable part of each far side.
    """

    def __init__(self, propagator: Propagator, ranges: Ranges, seconds: float) -> None:
        given, reach = propagator.program, tolerances.SCIP_FAR
        atoms = {atom: k for k, atom in enumerate(propagator.variables.values())}
        sides = given.sides
        far = [
            side for side in dict.fromkeys(sides) if _is_plain(side) and side.constant > _BIG * side.largest
        ]
        self._columns = {side: len(atoms) + k for k, side in enumerate(far)}
        rows = dict.fromkeys(given.inequalities + sides, math.inf) | dict.fromkeys(given.equations, 0.0)
        rows = {r: top for r, top in rows.items() if _is_plain(r) and abs(r.constant) <= reach * r.largest}
        matrix = sparse.dok_array((len(rows) + len(far), len(atoms) + len(far)))
        for i, row in enumerate([*rows, *far]):
            for atom, a in row.terms.items():
                matrix[i, atoms[atom]] = a / row.largest
        for k, side in enumerate(far):
            matrix[len(rows) + k, self._columns[side]] = -1.0
        least = np.array([-row.constant / row.largest for row in rows] + [0.0] * len(far))
        most = least + np.array([*rows.values()] + [0.0] * len(far))
        lower, upper = np.array([ranges[atom] for atom in atoms] + [(-math.inf, math.inf)] * len(far)).T
        self._lower = np.where(lower < -reach, -math.inf, lower)
        self._upper = np.where(upper > reach, math.inf, upper)
        self._program = LinearProgram(np.zeros(len(lower)), matrix, least, most, seconds)

    def keep_positive(self, side: Sum) -> bool:
        if side not in self._columns:
            return False
        upper = self._upper.copy()
        upper[self._columns[side]] = -min(side.constant / side.largest, tolerances.SCIP_FAR) / 2
        return self._program.solve(self._lower, upper) is None


def _is_plain(row: Sum) -> bool:
    """Whether HiGHS would read it faithfully."""
    least = min(map(abs, row.terms.values()), default=0.0)
    return row.is_affine and least > tolerances.SCIP_SLIGHT * row.largest
