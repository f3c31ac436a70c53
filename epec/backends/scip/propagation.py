"""Feasibility-based bound tightening, and bisection on top of it, to prove that a region holds no point.

Each sum and atom has an interval. A pass narrows wholes from their parts, then parts from their wholes.
Every result is widened by its rounding error, and every row by the residual that a confirmed point may have.
"""

import math
import sys
from collections.abc import Callable
from itertools import accumulate

from epec import tolerances
from epec.backends.scip.program import FactorableProgram, variables_of
from epec.reformulation import intervals
from epec.reformulation.factorable import Atom, Node, Sum, nodes_of
from epec.reformulation.intervals import EVERYTHING, Interval

Ranges = dict[Node, Interval]
_SWEEPS = 40
_PROGRESS = 0.02  # share of its width by which a variable's range must shrink, for another pass to follow
_MOST_BOXES = 400
_WORK = 400_000  # terms visited: a limit that gives the same answer in every run
_LARGEST = sys.float_info.max / 1e9  # so that a sum of finite ends is finite


class _EmptyError(Exception):
    """Some interval has become empty, so that the region has no point."""

    pass


class Propagator:
    """Interval arithmetic over one program, within a fixed amount of work."""

    def __init__(self, program: FactorableProgram, stop: Callable[[], bool] = lambda: False) -> None:
        self.program, self._stop = program, stop
        self.variables = {j: next(iter(program.graph.variable(j).terms)) for j in program.bounds}
        self.nodes = nodes_of([*program.sums, *program.graph.raised, *self.variables.values()])
        self._size = sum(len(node.terms) if isinstance(node, Sum) else 1 for node in self.nodes) + 1
        self._work = _WORK
        self.witness: dict[int, float] | None = None  # a point of the last region that was not excluded

    def box(self) -> Ranges:
        """The range of every sum and atom, from the variables' bounds alone."""
        ranges = dict.fromkeys(self.nodes, EVERYTHING)
        ranges |= {atom: self.program.bounds[j] for j, atom in self.variables.items()}
        for node in self.nodes:
            if (found := self._forward(node, ranges))[0] <= found[1]:
                ranges[node] = _widened(found) if not _is_variable(node) else found
        return ranges

    def feasible(self, ceiling: float) -> Ranges | None:
        """Ranges that hold each feasible point whose objective is at most `ceiling`, or None for no point."""
        program, slack = self.program, tolerances.CONFIRMATION
        limits: list[tuple[Node, Interval]] = [(program.objective, (-math.inf, ceiling))]
        limits += [(row, (-slack, slack)) for row in program.equations]
        limits += [(row, (-slack, math.inf)) for row in program.inequalities + program.sides]
        self._work += _WORK // 4
        return self.within(self.box(), limits, self._work - _WORK // 4)

    def within(self, ranges: Ranges, limits: list[tuple[Node, Interval]], reserve: int = 0) -> Ranges | None:
        """The ranges narrowed under these further limits, or None if no point meets them."""
        ranges = dict(ranges)
        try:
            for node, limit in limits:
                self._narrow(ranges, node, limit, exact=True)
            for _ in range(_SWEEPS):
                before = [ranges[atom] for atom in self.variables.values()]
                self._sweep(ranges)
                after = (ranges[atom] for atom in self.variables.values())
                if self._work < reserve or not any(map(_has_shrunk, before, after)) or self._stop():
                    break
        except _EmptyError:
            return None
        return ranges

    def excludes(self, ranges: Ranges, limits: list[tuple[Node, Interval]], boxes: int = _MOST_BOXES) -> bool:
        """Whether no point of the ranges meets the limits. Variables are followed out to `HORIZON`."""
        self.witness = None
        if self._work < 0 or self._stop():
            return False
        horizon = (-tolerances.HORIZON, tolerances.HORIZON)
        first = self.within(ranges, [*limits, *((atom, horizon) for atom in self.variables.values())])
        stack = [] if first is None else [first]
        curved = variables_of(node for node in self.nodes if isinstance(node, Atom) and node.factors)
        concerned = set(variables_of(node for node, _ in limits))
        weights = {self.variables[j]: 4.0 if j in concerned else 1.0 for j in sorted({*curved, *concerned})}
        for _ in range(boxes):
            if not stack or self._work < 0 or self._stop():
                break
            if not (halves := self._halves(stack[-1], weights)):
                break
            part = stack.pop()
            found = [narrowed for half in halves if (narrowed := self.within(part, [half])) is not None]
            stack += sorted(found, key=lambda ranges: -ranges[self.program.objective][0])
        if stack:
            self.witness = {j: _middle(stack[-1][atom]) for j, atom in self.variables.items()}
        return not stack

    def _halves(self, ranges: Ranges, weights: dict[Atom, float]) -> list[tuple[Node, Interval]]:
        zero = (-math.inf, tolerances.CONFIRMATION)
        for pair in self.program.pairs:
            if all(ranges[side][1] > tolerances.ACTIVE for side in pair):
                return [(side, zero) for side in pair]
        atom = max(weights, key=lambda atom: weights[atom] * _width(ranges[atom]), default=None)
        if atom is None or _width(ranges[atom]) < tolerances.ZERO:
            return []
        middle = _middle(ranges[atom])
        is_integer = atom.index in self.program.integer and abs(middle) < 2**52
        above = math.floor(middle) + 1 if is_integer else middle
        return [(atom, (-math.inf, middle)), (atom, (above, math.inf))]

    def _sweep(self, ranges: Ranges) -> None:
        self._work -= self._size
        for node in self.nodes:
            if not _is_variable(node):
                self._narrow(ranges, node, self._forward(node, ranges))
        for pair in self.program.pairs:
            for side, other in (pair, pair[::-1]):
                if ranges[side][0] > tolerances.ACTIVE:
                    self._narrow(ranges, other, (-math.inf, tolerances.CONFIRMATION))
        for node in reversed(self.nodes):
            if isinstance(node, Sum):
                self._backward_sum(node, ranges)
            elif node.name == "product":
                self._backward_product(node, ranges)
            elif node.factors:
                found = intervals.preimage(node.name, _widened(ranges[node]), ranges[node.argument])
                self._narrow(ranges, node.argument, found)

    @staticmethod
    def _forward(node: Node, ranges: Ranges) -> Interval:
        if isinstance(node, Sum):
            lows, highs = _ends(node, ranges)
            return sum(lows) + node.constant, sum(highs) + node.constant
        if node.name == "variable":
            return ranges[node]
        if node.name != "product":
            return intervals.image(node.name, ranges[node.argument])
        found = (1.0, 1.0)
        for base, power in node.factors:
            if (factor := intervals.power(ranges[base], power))[0] > factor[1]:
                return factor
            found = _widened(intervals.times(found, factor))
        return found

    def _backward_sum(self, node: Sum, ranges: Ranges) -> None:
        low, high = _widened(ranges[node])
        lows, highs = map(_sums_of_the_others, _ends(node, ranges))
        for (atom, a), least, most in zip(node.terms.items(), lows, highs, strict=True):
            ends = (low - node.constant - most) / a, (high - node.constant - least) / a
            self._narrow(ranges, atom, ends if a > 0 else (ends[1], ends[0]))

    def _backward_product(self, node: Atom, ranges: Ranges) -> None:
        factors = [_widened(intervals.power(ranges[base], power)) for base, power in node.factors]
        for place, (base, power) in enumerate(node.factors):
            others = (1.0, 1.0)
            for factor in factors[:place] + factors[place + 1 :]:
                others = _widened(intervals.times(others, factor))
            wanted = _widened(intervals.quotient(ranges[node], others))
            self._narrow(ranges, base, intervals.root(wanted, power, _widened(ranges[base])))

    def _narrow(self, ranges: Ranges, node: Node, limit: Interval, *, exact: bool = False) -> None:
        low, high = present = ranges[node]
        if limit[0] <= low and limit[1] >= high and low <= high:
            return
        if limit == intervals.NOTHING:
            raise _EmptyError
        low, high = intervals.meet(present, limit if exact else _widened(limit))
        if isinstance(node, Atom) and node.name == "variable" and node.index in self.program.integer:
            low = float(math.ceil(low)) if math.isfinite(low) else low
            high = float(math.floor(high)) if math.isfinite(high) else high
        if low > high:
            raise _EmptyError
        ranges[node] = low, high


def _is_variable(node: Node) -> bool:
    return isinstance(node, Atom) and node.name == "variable"


def _widened(x: Interval) -> Interval:
    low, high = min(x[0], _LARGEST), max(x[1], -_LARGEST)
    return low - tolerances.OUTWARD * abs(low), high + tolerances.OUTWARD * abs(high)


def _ends(node: Sum, ranges: Ranges) -> tuple[list[float], list[float]]:
    lows, highs = [], []
    for atom, a in node.terms.items():
        low, high = ranges[atom]
        low, high = _widened((a * low, a * high) if a > 0 else (a * high, a * low))
        lows.append(low)
        highs.append(high)
    return lows, highs


def _sums_of_the_others(parts: list[float]) -> list[float]:
    """Taking each from the total would lose the small ones beside a large one."""
    before, after = accumulate(parts, initial=0.0), list(accumulate(reversed(parts), initial=0.0))
    return [a + b for a, b in zip(before, after[-2::-1], strict=False)]


def _width(x: Interval) -> float:
    """Absolute near zero, and relative far from it."""
    return math.asinh(min(x[1], _LARGEST)) - math.asinh(max(x[0], -_LARGEST))


def _middle(x: Interval) -> float:
    return min(max(math.sinh((math.asinh(x[0]) + math.asinh(x[1])) / 2), x[0]), x[1])


def _has_shrunk(before: Interval, after: Interval) -> bool:
    return before != after and (
        _width(after) < (1 - _PROGRESS) * _width(before)
        or after[1] - after[0] < (1 - _PROGRESS) * (before[1] - before[0])
    )
