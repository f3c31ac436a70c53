"""A case's matrices as the tables of a market, under the conventions of MATPOWER's DC optimal power flow."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

from epec.errors import InstanceError
from epec_markets.matpower.costs import Segment, segments
from epec_markets.matpower.statements import INDICES, read_fields
from epec_markets.network.grid import some

Rows = list[tuple[int, dict[str, Any]]]  # each with its line in the file

_COLUMNS = {name: number for names in INDICES.values() for name, number in names.items()}
_ISOLATED = _COLUMNS["NONE"]
_NO_RATING = 1e10  # MATPOWER ignores a rating from here up
_MAY_BE_INFINITE = {"PMAX", "RATE_A", "BR_X"}
_EXTENSIONS = {
    "dcline": "DC lines",
    "branchdc": "DC grids",
    "A": "user constraints",
    "N": "user costs",
    "if": "interface limits",
    "reserves": "reserves",
    "softlims": "soft limits",
    "storage": "storage units",
}


class Case:
    """The equipment that is in service. Quantities are in MW, and reactances per unit."""

    def __init__(self, path: Path) -> None:
        self.path, self._fields = path, read_fields(path)
        self._buses: dict[float, tuple[int, float, float]] = {}  # the line, the type and the load
        for line, row in self._matrix("bus", "GS"):
            number, kind = self._values(line, row, "BUS_I", "BUS_TYPE")
            if number < 0 or not number.is_integer():
                self._refuse(line, f"{number:g} is no bus number. Write a positive whole number")
            if number in self._buses:
                self._refuse(line, f"bus {number:.0f} is also on line {self._buses[number][0]}. List it once")
            if kind not in (1, 2, 3, _ISOLATED):
                self._refuse(line, f"the bus type is {kind:g}. Write 1, 2, 3, or 4 for an isolated bus")
            load = 0.0 if kind == _ISOLATED else sum(self._values(line, row, "PD", "GS"))
            self._buses[number] = line, kind, load
        self.buses = [f"{number:.0f}" for number, bus in self._buses.items() if bus[1] != _ISOLATED]
        if not self.buses:
            self._refuse(self._fields["bus"].line, "no bus is in service. Give one a type other than 4")

    @property
    def has_costs(self) -> bool:
        """False for a case that is meant for power flow alone."""
        return "gencost" in self._fields and bool(getattr(self._fields["gencost"].numbers, "size", 1))

    def demands(self) -> Rows:
        """A fixed load at each bus that has one. A market needs a row, even if all loads are dispatchable."""
        rows: Rows = [
            (line, {"bus": f"{number:.0f}", "quantity": load})
            for number, (line, _, load) in self._buses.items()
            if load
        ]
        return rows or [(self._fields["bus"].line, {"bus": self.buses[0], "quantity": 0.0})]

    def lines(self) -> Rows:
        """flow in MW = baseMVA × (angle difference - shift) / (x × tap), with angles in radians."""
        rows: Rows = []
        base = self._base()
        for line, row in self._matrix("branch", "BR_STATUS"):
            (status,) = self._values(line, row, "BR_STATUS")
            if status not in (0, 1):
                self._refuse(line, f"the branch's status is {status:g}. Write 1, or 0 for out of service")
            if not status:
                continue
            start, end = (self._bus(line, number) for number in self._values(line, row, "F_BUS", "T_BUS"))
            if start is None or end is None:
                continue
            x, rating, tap, shift = self._values(line, row, "BR_X", "RATE_A", "TAP", "SHIFT")
            if rating < 0:
                self._refuse(line, f"RATE_A is {rating:g}. Write a positive rating, or 0 for no limit")
            if math.isinf(x) or (start == end and not shift):
                continue  # it carries nothing
            cells = {"from": start, "to": end, "reactance": x * (tap or 1.0)}
            if 0 < rating < _NO_RATING:
                cells["limit"] = rating
            if shift:
                cells["shift"] = base * math.radians(shift)
            rows.append((line, cells))
        return rows

    def generators(self) -> Rows:
        """Row N of `gen` is called gN. With no costs in the case, each is 0."""
        units = list(self._matrix("gen", "PMIN"))
        costs = list(self._matrix("gencost", "NCOST")) if self.has_costs else []
        if costs and len(costs) not in (len(units), 2 * len(units)):  # a second half is for reactive power
            self._refuse(
                self._fields["gencost"].line,
                f"gencost has {len(costs)} rows for {len(units)} generators. Give one for each, or two",
            )
        rows: Rows = []
        for index, (line, row) in enumerate(units):
            if self._values(line, row, "GEN_STATUS")[0] <= 0:
                continue
            if (bus := self._bus(line, *self._values(line, row, "GEN_BUS"))) is None:
                continue
            low, high = self._values(line, row, "PMIN", "PMAX")
            if low > high:
                self._refuse(line, f"PMIN {low:g} exceeds PMAX {high:g}. Lower PMIN or raise PMAX")
            parts: list[Segment] = [{"cost": 0.0, "min": low, "capacity": high}]
            if costs:
                try:
                    parts = segments(costs[index][1], low, high)
                except ValueError as error:
                    self._refuse(costs[index][0], str(error))
            name = f"g{index + 1}"
            for number, part in enumerate(parts, 1):
                names = {"name": name} if len(parts) == 1 else {"name": f"{name}-{number}", "unit": name}
                rows.append((line, {**names, "bus": bus, **part}))
        return rows

    def remarks(self) -> Iterator[str]:
        """What the case holds and the market leaves out."""
        present = {
            name.partition(".")[0]
            for name, field in self._fields.items()
            if field.numbers is not None and field.numbers.size
        }
        if ignored := [what for name, what in _EXTENSIONS.items() if name in present]:
            yield f"The case's {' and '.join(ignored)} are ignored."
        kinds = {f"{number:.0f}": kind for number, (_, kind, _) in self._buses.items()}
        if isolated := [bus for bus, kind in kinds.items() if kind == _ISOLATED]:
            yield f"Isolated buses (type 4) are left out, with all that is on them: {some(isolated)}."
        if len(references := [bus for bus, kind in kinds.items() if kind == _COLUMNS["REF"]]) > 1:
            yield (
                f"Buses {some(references)} are all references. Where two share an island, MATPOWER fixes "
                "the angle between them, which is free here."
            )

    def _base(self) -> float:
        rows = list(self._matrix("baseMVA", "BUS_I"))
        if len(rows) != 1 or len(rows[0][1]) != 1 or not 0 < rows[0][1][0] < math.inf:
            self._refuse(self._fields["baseMVA"].line, "baseMVA must be one positive number, such as 100")
        return rows[0][1][0]

    def _matrix(self, name: str, last: str) -> Iterator[tuple[int, list[float]]]:
        """The rows, which must reach the column `last`."""
        if (field := self._fields.get(name)) is None:
            raise InstanceError(f"{self.path}: mpc.{name} is missing. Is this a whole MATPOWER case?")
        if field.numbers is None:
            self._refuse(field.line, f"{name} is text or a cell array. Write numbers in [brackets]")
        if not field.numbers.size:
            return iter(())
        count, width = field.numbers.shape
        if width < _COLUMNS[last]:
            self._refuse(field.line, f"{name} has {width} columns. Give at least {_COLUMNS[last]}")
        return zip(field.lines or [field.line] * count, field.numbers.tolist(), strict=True)

    def _values(self, line: int, row: list[float], *columns: str) -> list[float]:
        values = [row[_COLUMNS[column] - 1] for column in columns]
        for column, value in zip(columns, values, strict=True):
            if math.isnan(value) or (math.isinf(value) and column not in _MAY_BE_INFINITE):
                self._refuse(line, f"{column} (column {_COLUMNS[column]}) is {value}. Write a finite number")
        return values

    def _bus(self, line: int, number: float) -> str | None:
        """Its name, or None if it is isolated."""
        if number not in self._buses:
            self._refuse(line, f"there is no bus {number:.15g}. Correct the number, or add the bus")
        return None if self._buses[number][1] == _ISOLATED else f"{number:.0f}"

    def _refuse(self, line: int, message: str) -> NoReturn:
        raise InstanceError(f"{self.path}, line {line}: {message}.") from None
