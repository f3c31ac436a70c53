"""What the file of every model on a network holds: buses, lines and flowgates."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import ClassVar

from pydantic import Field

from epec.instance import Fault, Name, Schema, suggest
from epec_markets.network.schema import Flowgate, Line
from epec_markets.network.topology import Network, in_order

BusUse = tuple[tuple[str | int, ...], str]  # a place in the file, and the bus that it names


class Grid(Schema):
    """An instance with a network."""

    has_phase_shifts: ClassVar[bool] = False  # distribution factors cannot express them
    has_angle_limits: ClassVar[bool] = False  # they may forbid a flow of zero, which auctions rely on

    buses: list[Name] = Field(default_factory=list)
    lines: list[Line] = Field(default_factory=list)
    flowgates: list[Flowgate] = Field(default_factory=list)

    def occupied(self) -> list[str]:
        """The buses that exist even where no line reaches them."""
        return [] if self.lines else in_order(bus for gate in self.flowgates for bus in gate.factors)

    def network(self) -> Network:
        """All buses, in the order of `buses` if that is given."""
        return Network(
            self.buses or in_order([*self.occupied(), *self._on_lines()]), self.lines, self.flowgates
        )

    def faults(self) -> Iterator[Fault]:
        if len(set(self.buses)) < len(self.buses):
            twice = Counter(self.buses).most_common(1)[0][0]
            yield Fault(("buses",), f"{twice!r} is a duplicate. List each bus once.")
        yield from self._unsupported_lines()
        known = dict.fromkeys(self._known_buses())
        fix = "add it to buses" if self.buses else "join it by a line, or list all buses in buses = [...]"
        for place, bus in self._bus_uses():
            if bus not in known:
                nearest = f" {suggest(bus, known)}" if known else ""
                yield Fault(place, f"unknown bus {bus!r}.{nearest} If the name is right, {fix}.")

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        if shut := [line.name for line in self.lines if line.limit == 0]:
            yield f"A limit of 0 allows no flow on {some(shut)}. For an unlimited line, leave the limit out."

    def _takes_zero_reactance(self) -> bool:
        return False

    def _unsupported_lines(self) -> Iterator[Fault]:
        for index, line in enumerate(self.lines):
            if line.shift and not self.has_phase_shifts:
                yield Fault(("lines", index, "shift"), "this model has no phase shifts. Remove the key.")
            if line.has_angle_limit and not self.has_angle_limits:
                key = "angle_max" if math.isfinite(line.angle_max) else "angle_min"
                yield Fault(("lines", index, key), "this model has no angle limits. Limit the flow instead.")
            if not line.reactance and not self._takes_zero_reactance():
                yield Fault(
                    ("lines", index, "reactance"),
                    "a reactance cannot be zero. Give a small one, or merge the two buses.",
                )

    def _on_lines(self) -> list[str]:
        return [bus for line in self.lines for bus in (line.start, line.end)]

    def _known_buses(self) -> Sequence[str]:
        return self.network().buses

    def _bus_uses(self) -> Iterator[BusUse]:
        for index, line in enumerate(self.lines):
            yield from ((("lines", index, "from"), line.start), (("lines", index, "to"), line.end))
        for index, gate in enumerate(self.flowgates):
            yield from ((("flowgates", index, "factors"), bus) for bus in gate.factors)


def some(names: Sequence[str], most: int = 5) -> str:
    """The first few names, for a message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
