"""Build many CasADi expressions at once.

A call into CasADi costs as much as a hundred operations inside it. So operations are first recorded, each
distinct one once, and then all of one kind and depth are applied in a single call.
"""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import Any

import casadi
import numpy as np

from epec.numeric.arrays import Floats, indices
from epec.numeric.entries import Entries
from epec.reformulation.factorable import Graph, rebuild
from epec.reformulation.logistic import with_logistics

_BINARY = ("add", "mul", "truediv", "pow")


def _operation(name: str, reflected: bool = False) -> Callable[[_TapeNode, Any], _TapeNode]:
    if reflected:
        return lambda node, other: node.tape.record(name, other, node)
    return lambda node, other: node.tape.record(name, node, other)


class _TapeNode:
    """A recorded expression. Arithmetic on it records further ones."""

    __slots__ = ("depth", "number", "tape")

    def __init__(self, tape: Tape, number: int, depth: int) -> None:
        self.tape, self.number, self.depth = tape, number, depth

    def __neg__(self) -> _TapeNode:
        return self.tape.record("mul", -1.0, self)

    __add__, __mul__, __truediv__, __pow__ = map(_operation, _BINARY)
    __radd__, __rmul__, __rtruediv__, __rpow__ = (_operation(name, reflected=True) for name in _BINARY)


class Tape:
    """An algebra for a `Translator`, over the entries of a symbolic vector."""

    def __init__(self, variables: Any) -> None:
        self._variables = variables
        self._numbers = count(variables.numel())
        self._constants: dict[float, _TapeNode] = {}
        self._known: dict[tuple[str, int, int], _TapeNode] = {}
        self._steps: dict[tuple[int, str], list[tuple[int, int, int]]] = defaultdict(list)

    def variable(self, j: int) -> _TapeNode:
        return _TapeNode(self, j, 0)

    def apply(self, name: str, argument: _TapeNode) -> _TapeNode:
        if name not in ("logistic", "softplus"):
            return self.record("fabs" if name == "abs" else name, argument, argument)
        # Any shift gives the same function, so the kink in this one does not reach the derivatives.
        shift = -0.5 * (argument + self.apply("abs", argument))
        rising = self.apply("exp", argument + shift)
        both = rising + self.apply("exp", shift)
        return rising / both if name == "logistic" else -shift + self.apply("log", both)

    @staticmethod
    def total(summands: list[Any]) -> Any:
        """In pairs, which keeps the depth small."""
        while len(summands) > 1:
            pairs = list(map(operator.add, summands[::2], summands[1::2]))
            summands = pairs + summands[2 * len(pairs) :]
        return summands[0]

    def record(self, name: str, left: _TapeNode | float, right: _TapeNode | float) -> _TapeNode:
        a, b = self._node(left), self._node(right)
        if (node := self._known.get(key := (name, a.number, b.number))) is None:
            node = self._known[key] = _TapeNode(self, next(self._numbers), max(a.depth, b.depth) + 1)
            self._steps[node.depth, name].append((node.number, a.number, b.number))
        return node

    def _node(self, value: _TapeNode | float) -> _TapeNode:
        if isinstance(value, _TapeNode):
            return value
        if value not in self._constants:
            self._constants[value] = _TapeNode(self, next(self._numbers), 0)
        return self._constants[value]

    def play(self, wanted: list[_TapeNode | float]) -> Any:
        """The wanted nodes as a column."""
        numbers = [self._node(node).number for node in self._without_overflow(wanted)]
        pool = casadi.vertcat(self._variables, casadi.SX.zeros(next(self._numbers) - self._variables.numel()))
        if self._constants:
            pool.nz[[node.number for node in self._constants.values()]] = casadi.DM(list(self._constants))
        for (_, name), steps in sorted(self._steps.items()):
            made, left, right = map(list, zip(*steps, strict=True))
            if name in _BINARY:
                pool.nz[made] = getattr(operator, name)(pool.nz[left], pool.nz[right])
            else:
                pool.nz[made] = getattr(casadi, name)(pool.nz[left])
        return pool.nz[numbers]

    def _without_overflow(self, wanted: list[_TapeNode | float]) -> list[_TapeNode | float]:
        """Logistic forms are recorded anew: as written, they or their slopes come to ∞ / ∞."""
        if not any(name == "exp" for _, name in self._steps):
            return wanted
        graph = Graph()
        made: dict[int, Any] = {j: graph.variable(j) for j in range(self._variables.numel())}
        made |= {node.number: value for value, node in self._constants.items()}
        for (name, a, b), node in self._known.items():
            with suppress(KeyError, ArithmeticError, ValueError):  # what is undefined stays as written
                if name in _BINARY:
                    made[node.number] = getattr(operator, name)(made[a], made[b])
                else:
                    made[node.number] = graph.apply("abs" if name == "fabs" else name, made[a])
        found = list(wanted)
        for place, entry in enumerate(wanted):
            with suppress(KeyError, ArithmeticError, ValueError):
                if isinstance(entry, _TapeNode):
                    written = made[entry.number]
                    if (stable := with_logistics(written)) is not written:
                        found[place] = rebuild(stable, self.variable, self.apply, self.total)
        return found


class BufferedFunction:
    """Evaluates a CasADi matrix's nonzeros in place, since converting arrays costs more than the function."""

    def __init__(self, inputs: list[Any], output: Any) -> None:
        self.row, self.column = map(indices, output.sparsity().get_triplet())
        self._inputs, self._output = [np.zeros(part.numel()) for part in inputs], np.zeros(output.nnz())
        self._buffer, self._evaluate = casadi.Function("f", inputs, [output]).buffer()
        for place, array in enumerate(self._inputs):
            self._buffer.set_arg(place, array.data)
        self._buffer.set_res(0, self._output.data)

    def __call__(self, *arguments: Floats | float) -> Floats:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._evaluate()
        return self._output.copy()


def product(matrix: Entries, vector: Any) -> Any:
    """matrix · vector, for a symbolic vector."""
    column, row, value, _ = matrix.transposed().merged()
    starts = np.searchsorted(column, np.arange(matrix.shape[1] + 1))
    pattern = casadi.Sparsity(*matrix.shape, starts.tolist(), row.tolist())
    return casadi.densify(casadi.mtimes(casadi.SX(casadi.DM(pattern, casadi.DM(value.tolist()))), vector))
