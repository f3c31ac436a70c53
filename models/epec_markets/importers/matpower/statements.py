"""A case file's assignments, in order. Any other statement might change the data, and is refused."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from epec.instance import decode
from epec_markets.importers.matpower.expressions import NAME, Expressions, Value, scalar
from epec_markets.importers.matpower.scanner import Scanner


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What MATPOWER's index functions return, in their order, which is not always that of the columns.
INDICES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_END, _EQUALS = re.compile(r"[;,\n]"), re.compile(r"=(?!=)")
_NO_ARGUMENTS, _ARGUMENTS = re.compile(r"\(\s*\)"), re.compile(r"\([\w\s,]*\)")
_TITLE = re.compile(r"[\w.-]+")


@dataclass(frozen=True)
class Field:
    """A field of the case: its numbers or its text, and the lines of its assignment and its rows."""

    numbers: Any
    line: int
    lines: tuple[int, ...]
    text: str | None = None


def read_fields(path: Path) -> dict[str, Field]:
    """The fields of the case, as they are after its last statement."""
    text, _ = decode(path, "latin-1")  # only comments and labels lie outside ASCII, so any code page will do
    with np.errstate(all="ignore"):  # as in MATLAB, 1/0 is Inf. NaN is refused where it is used
        return _Statements(Scanner(path, text)).read()


class _Statements(Expressions):
    """Runs the assignments of a case file."""

    def __init__(self, scanner: Scanner) -> None:
        super().__init__(scanner)
        self._prefix = "mpc."
        self._assigned: dict[str, int] = {}

    def read(self) -> dict[str, Field]:
        scanner, first = self.scanner, True
        while self._more():
            line = scanner.line
            name = "[" if scanner.take("[") else scanner.expect(NAME, "an assignment")
            if name == "function" and first:
                self._header()
            elif name == "return":
                break
            elif name in ("end", "endfunction"):
                if self._more():
                    scanner.unexpected("nothing after the function's end")
            elif name == "[":
                self._indices()
            elif name == "define_constants":
                for names in INDICES.values():
                    self.variables |= {key: scalar(number) for key, number in names.items()}
            else:
                self._assignment(name, line)
            if scanner.peek():
                scanner.expect(_END, "the end of the statement")
            first = False
        if not self._prefix:
            self.variables["version"], self._assigned["version"] = Value(None, text="1"), 1
        return {
            name.removeprefix(self._prefix): Field(
                value.numbers, self._assigned[name], value.lines, value.text
            )
            for name, value in self.variables.items()
            if name.startswith(self._prefix) and name in self._assigned
        }

    def _more(self) -> bool:
        while self.scanner.take(_END):
            pass
        self.scanner.position = self.scanner.after_blank()
        return bool(self.scanner.peek())

    def _header(self) -> None:
        """Version 2 returns one struct, and version 1 each matrix by itself."""
        scanner = self.scanner
        outputs = self._outputs() if scanner.take("[") else [scanner.expect(NAME, "a name")]
        self._prefix = f"{outputs[0]}." if len(outputs) == 1 else ""
        scanner.expect(_EQUALS, "'=', as in function mpc = NAME")
        scanner.expect(_TITLE, "the function's name")
        scanner.take(_ARGUMENTS)

    def _outputs(self) -> list[str]:
        names = []
        while not self.scanner.take("]"):
            names.append(self.scanner.take("~") or self.scanner.expect(NAME, "a name"))
            self.scanner.take(",")
        return names

    def _indices(self) -> None:
        names = self._outputs()
        self.scanner.expect(_EQUALS, "'='")
        numbers = INDICES.get(self.scanner.take(NAME), {}).values()
        if not 0 < len(names) <= len(numbers) or any("." in name for name in names):
            self.scanner.refuse(f"only the column names of {', '.join(INDICES)} can be assigned together.")
        self.scanner.take(_NO_ARGUMENTS)
        self.variables |= {name: scalar(number) for name, number in zip(names, numbers, strict=False)}

    def _assignment(self, name: str, line: int) -> None:
        scanner = self.scanner
        if name in self.variables and scanner.take("("):
            self._change(name)
        elif f"{name}." != self._prefix and scanner.take(_EQUALS):
            self.variables[name], self._assigned[name] = self.expression(), line
        else:
            scanner.refuse(
                f"the statement that starts with {name[:60]!r} is not read: a case is never run, and only "
                "assignments of arithmetic are understood. Remove it, or load the case in MATPOWER and "
                "write it out with savecase.",
                line,
            )

    def _change(self, name: str) -> None:
        old, (rows, columns) = self.variables[name], self.subscripts(name)
        self.scanner.expect(_EQUALS, "'='")
        given, shape = self.numbers(self.expression()), (rows.size, columns.size)
        if given.size != 1 and given.shape != shape and not (1 in shape and given.shape == shape[::-1]):
            self.scanner.refuse(
                f"the right side does not have the size of this part of {name}. Edit the matrix itself."
            )
        self.spend(old.numbers.size)
        numbers = old.numbers.copy()  # another name may hold the same matrix
        numbers[rows, columns] = given if given.size == 1 else given.reshape(shape)
        self.variables[name] = Value(numbers, old.lines)
