"""Lossless DC flows, in the sparse angle formulation. Everything here is linear in the network's size."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

from epec_markets import tolerances
from epec_markets.algebra import Terms, add_rows, add_variables
from epec_markets.network.schema import Corridor, Line
from epec_markets.network.topology import Network

_FREE = (-math.inf, math.inf)
Key = str | tuple[str]  # a bus's variable, or in a tuple a line's


class Flows:
    """The network's variables and limits on a Pyomo block.

    `exports[bus]` is the power that the network takes from a bus; whoever uses the network balances it.
    Islands with no `occupied` bus are left out.
    """

    def __init__(self, block: Any, network: Network, occupied: Collection[str]) -> None:
        islands = [island for island in network.islands() if any(bus in occupied for bus in island)]
        self.buses = [bus for island in islands for bus in island]
        self.constraints: list[Any] = []
        self.limits: dict[str, Any] = {}  # indexed constraints, under "lines" and "flowgates"

        # Each export is first a combination of named variables, so that like terms can be gathered.
        exports: dict[str, dict[Key, float]] = {bus: defaultdict(float) for bus in self.buses}
        variables: dict[Key, Any] = {}
        if network.flowgates and not network.lines:
            variables.update(add_variables(block, "injection", dict.fromkeys(self.buses, _FREE)).items())
            for bus in self.buses:
                exports[bus][bus] = 1.0
            total = [(1.0, variable) for variable in variables.values()]
            self.constraints.append(add_rows(block, "lossless", {"system": (0.0, total, 0.0)}))
        else:  # the first bus of each island is its reference, at angle zero
            free = {bus: _FREE for island in islands for bus in island[1:]}
            variables.update(add_variables(block, "angle", free).items())
        others = [line for line in network.lines if not line.is_plain and line.start in exports]
        variables |= self._own_flows(block, others, variables)
        self.variables = list(variables.values())

        self.flows: dict[str, dict[str, Terms]] = {"lines": {}, "flowgates": {}}
        for line in network.lines:
            terms = self.flows["lines"][line.name] = []
            parts: tuple[tuple[Key, float], ...] = (
                ((line.start, 1 / line.reactance), (line.end, -1 / line.reactance))
                if line.is_plain
                else (((line.name,), 1.0),)
            )
            for key, coefficient in parts:
                if key in variables:
                    terms.append((coefficient, variables[key]))
                    exports[line.start][key] += coefficient
                    exports[line.end][key] -= coefficient
        self.exports: dict[str, Terms] = {
            bus: [(value, variables[key]) for key, value in row.items() if value]
            for bus, row in exports.items()
        }
        for gate in network.flowgates:
            combined = _combine(gate.factors, exports)
            self.flows["flowgates"][gate.name] = [(value, variables[key]) for key, value in combined.items()]
        self._limit(block, "lines", network.lines)
        self._limit(block, "flowgates", network.flowgates)

    def _own_flows(self, block: Any, lines: Sequence[Line], angles: dict[Key, Any]) -> dict[Key, Any]:
        """A variable for each flow, with angle at from - angle at to - reactance × flow = shift."""
        flows, rows = add_variables(block, "flow", {line.name: _FREE for line in lines}), {}
        for line in lines:
            ends = ((1.0, line.start), (-1.0, line.end))
            terms = [(sign, angles[bus]) for sign, bus in ends if bus in angles]
            if line.reactance:
                terms.append((-line.reactance, flows[line.name]))
            rows[line.name] = (line.shift, terms, line.shift)
        if rows:
            self.constraints.append(add_rows(block, "angle_drop", rows))
        return {(name,): variable for name, variable in flows.items()}

    def _limit(self, block: Any, table: str, corridors: Sequence[Corridor]) -> None:
        rows = {}
        for corridor in corridors:
            bounds, terms = corridor.bounds, self.flows[table][corridor.name]
            if terms and bounds != _FREE:  # with no terms the flow is zero, which every limit allows
                rows[corridor.name] = (bounds[0], terms, bounds[1])
        if rows:
            self.limits[table] = add_rows(block, f"{table.removesuffix('s')}_limit", rows)
            self.constraints.append(self.limits[table])


def _combine(factors: dict[str, float], exports: dict[str, dict[Key, float]]) -> dict[Key, float]:
    """Σ factor × export, without the rounding noise that is left where terms cancel."""
    parts = defaultdict(list)
    for bus, factor in factors.items():
        for key, value in exports.get(bus, {}).items():
            parts[key].append(factor * value)
    return {
        key: total
        for key, values in parts.items()
        if abs(total := math.fsum(values)) > tolerances.CANCELLATION * max(map(abs, values))
    }
