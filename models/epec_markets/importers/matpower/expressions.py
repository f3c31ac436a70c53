"""The arithmetic that case files use, with MATLAB's precedence and its rules for spaces inside brackets."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from epec.instance import MOST_NESTING
from epec_markets.importers.matpower.scanner import Scanner

MOST_NUMBERS = 50_000_000  # computed in one file, so that a short file cannot fill the memory

NAME = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*", re.ASCII)
_NUMBER = re.compile(r"(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_PLAIN = r"[-+]?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+"
_PLAIN_ROW = re.compile(rf"{_PLAIN}(?:[ \t]++{_PLAIN})*+(?=[ \t]*+[;\n%\]])")
_TEXT = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_CELL_PART = re.compile(r"""(?:[^\s'"{}%#.]|\.(?!\.\.))++|\n""")
_ROW_END, _SPACE = re.compile(r"[;\n]"), re.compile(r"\s|\.\.\.")
_SUM, _PRODUCT, _POWER = re.compile(r"[-+]"), re.compile(r"\.?[*/]"), re.compile(r"\.?\^")
_TRANSPOSE, _WHOLE = re.compile(r"\.?'"), re.compile(r":(?=\s*[,)])")
_OPERATIONS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_CONSTANTS = {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "pi": math.pi}
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}


@dataclass(frozen=True)
class Value:
    """A matrix, with the line of each row if it was written out. Text and cell arrays have no numbers."""

    numbers: Any
    lines: tuple[int, ...] = ()
    text: str | None = None


def scalar(number: float) -> Value:
    """A matrix of one entry."""
    return Value(np.array([[number]], dtype=float))


class Expressions:
    """Evaluates as it parses. `spaced` is true directly inside brackets, where a space may end an entry."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.variables: dict[str, Value] = {}
        self._ends: list[int] = []  # what `end` stands for in the subscripts that are open
        self._depth = self._computed = 0

    def expression(self, spaced: bool = False) -> Value:
        """A sum, or a range."""
        self._depth += 1
        if self._depth > MOST_NESTING:
            self.scanner.refuse(f"brackets are nested more than {MOST_NESTING} deep. Write plain numbers.")
        parts = [self._sum(spaced)]
        while len(parts) < 3 and self.scanner.take(":"):
            parts.append(self._sum(spaced))
        self._depth -= 1
        if len(parts) == 1:
            return parts[0]
        first, *steps, last = map(self._whole, parts)
        step = steps[0] if steps else 1
        count = max(0, (last - first) // step + 1) if step else 0
        self.spend(count)
        return Value(float(first) + float(step) * np.arange(count)[None, :])

    def subscripts(self, name: str) -> Any:
        """The entries that `name(rows, columns)` picks, read from after the parenthesis."""
        picked = []
        for length, closing in zip(self.numbers(self.variables[name]).shape, ",)", strict=True):
            self._ends.append(length)
            whole = self.scanner.take(_WHOLE)
            index = np.arange(1, length + 1) if whole else self.numbers(self.expression()).ravel(order="F")
            self._ends.pop()
            self.scanner.expect(closing, f"{closing!r}, as in {name}(ROWS, COLUMNS)")
            if not ((index >= 1) & (index <= length) & (index == np.floor(index))).all():
                self.scanner.refuse(
                    f"a subscript of {name} is not a whole number from 1 to {length}. Correct it."
                )
            picked.append(index.astype(int) - 1)
        self.spend(len(picked[0]) * len(picked[1]) + len(picked[0]) + len(picked[1]))
        return np.ix_(*picked)

    def numbers(self, value: Value) -> Any:
        """The matrix, where text will not do."""
        if value.numbers is None:
            self.scanner.refuse("text or a cell array stands where numbers belong. Write plain numbers.")
        return value.numbers

    def spend(self, count: int) -> None:
        """Count numbers before they are made."""
        self._computed += count
        if self._computed > MOST_NUMBERS:
            self.scanner.refuse(f"the file computes more than {MOST_NUMBERS:,} numbers. Write plain ones.")

    def _whole(self, value: Value) -> int:
        numbers = self.numbers(value)
        if numbers.size != 1 or not float(numbers.item()).is_integer():
            self.scanner.refuse("only single whole numbers are read in a range or a size. Write those.")
        return int(numbers.item())

    def _sum(self, spaced: bool) -> Value:
        scanner, value = self.scanner, self._product(spaced)
        while scanner.peek() in ("+", "-"):
            at = scanner.after_blank()
            if spaced and at > scanner.position and not _SPACE.match(scanner.text, at + 1):
                break  # [1 -2] has two entries, and [1 - 2] has one
            value = self._apply(value, scanner.take(_SUM), self._product(spaced))
        return value

    def _product(self, spaced: bool) -> Value:
        value = self._signed(spaced)
        while operator := self.scanner.take(_PRODUCT):
            value = self._apply(value, operator, self._signed(spaced))
        return value

    def _signed(self, spaced: bool, exponent: bool = False) -> Value:
        """-2^2 is -4, and 2^-1^2 is (2^-1)^2."""
        negative = False
        while sign := self.scanner.take(_SUM):
            negative ^= sign == "-"
        value = self._operand(spaced)
        while not exponent:
            if self.scanner.take(_TRANSPOSE, touching=True):
                value = value if value.numbers is None else Value(value.numbers.T)
            elif operator := self.scanner.take(_POWER):
                value = self._apply(value, operator, self._signed(spaced, exponent=True))
            else:
                break
        return self._apply(scalar(-1), "*", value) if negative else value

    def _apply(self, left: Value, operator: str, right: Value) -> Value:
        one, other = self.numbers(left), self.numbers(right)
        single = one.size == 1, other.size == 1
        if not {"*": any(single), "/": single[1], "^": all(single)}.get(operator, True):
            self.scanner.refuse(f"matrix algebra is not read. To work entry by entry, write .{operator}")
        if not any(single) and one.shape != other.shape:
            self.scanner.refuse(f"the two sides of {operator} differ in size. Make them agree.")
        self.spend(max(one.size, other.size))
        return Value(_OPERATIONS[operator[-1]](one, other), left.lines if single[1] else ())

    def _operand(self, spaced: bool) -> Value:
        scanner = self.scanner
        if number := scanner.take(_NUMBER):
            return scalar(float(number.lower().replace("d", "e")))
        if scanner.take("("):
            value = self.expression()
            scanner.expect(")")
            return value
        if scanner.take("["):
            return self._matrix()
        if scanner.take("{"):
            self._skip_cells()
            return Value(None)
        if quoted := scanner.take(_TEXT):
            return Value(None, text=quoted[1:-1])
        return self._named(scanner.expect(NAME, "a number"), spaced)

    def _named(self, name: str, spaced: bool) -> Value:
        scanner = self.scanner
        if name in self.variables:
            value = self.variables[name]
            return Value(self.numbers(value)[self.subscripts(name)]) if scanner.take("(", spaced) else value
        if name in _CONSTANTS:
            return scalar(_CONSTANTS[name])
        if name == "end" and self._ends:
            return scalar(self._ends[-1])
        if name not in (*_FUNCTIONS, "zeros", "ones", "size") or not scanner.take("(", spaced):
            scanner.refuse(f"{name[:60]!r} is unknown, and a case is never run. Write plain numbers there.")
        first = self.expression()
        if name in _FUNCTIONS:
            self.spend(self.numbers(first).size)
            value = Value(_FUNCTIONS[name](first.numbers))
        else:
            scanner.expect(",", f"a second argument of {name}")
            second = self._whole(self.expression())
            if name != "size":
                rows, columns = max(self._whole(first), 0), max(second, 0)
                self.spend((rows + 1) * (columns + 1))
                value = Value(np.full((rows, columns), float(name == "ones")))
            elif second in (1, 2):
                value = scalar(self.numbers(first).shape[second - 1])
            else:
                scanner.refuse("the second argument of size must be 1 or 2.")
        scanner.expect(")")
        return value

    def _matrix(self) -> Value:
        scanner, opened = self.scanner, self.scanner.line
        blocks: list[Any] = []
        lines: list[int] = []
        while not scanner.take("]"):
            if scanner.take(_ROW_END):
                continue
            if not scanner.peek():
                scanner.refuse("this [ is never closed. The file may have been cut short.", opened)
            scanner.position = scanner.after_blank()
            line, plain = scanner.line, scanner.take(_PLAIN_ROW)
            block = np.array([plain.split()], dtype=float) if plain else self._row()
            if not block.size:
                continue
            if blocks and block.shape[1] != blocks[0].shape[1]:
                scanner.refuse(
                    f"this row has {block.shape[1]} columns, but that on line {lines[0]} has "
                    f"{blocks[0].shape[1]}. Give every row the same number, padded with zeros.",
                    line,
                )
            blocks.append(block)
            lines += [line] * len(block)
        return Value(np.vstack(blocks) if blocks else np.zeros((0, 0)), tuple(lines))

    def _row(self) -> Any:
        scanner, parts = self.scanner, []
        while scanner.peek() not in ("", ";", "\n", "]"):
            if (part := self.numbers(self.expression(spaced=True))).size:
                self.spend(part.size)
                parts.append(part)
            apart = scanner.take(",") or scanner.after_blank() > scanner.position
            if not apart and scanner.peek() not in ("", ";", "\n", "]"):
                scanner.unexpected("a space or a comma")
        if len({len(part) for part in parts}) > 1:
            scanner.refuse("the parts of this row differ in height. Make them agree.")
        return np.hstack(parts) if parts else np.zeros((0, 0))

    def _skip_cells(self) -> None:
        """Cell arrays hold names and labels, which the market does not use."""
        scanner, opened, depth = self.scanner, self.scanner.line, 1
        while depth:
            if scanner.take("{"):
                depth += 1
            elif scanner.take("}"):
                depth -= 1
            elif not scanner.peek():
                scanner.refuse("this { is never closed. The file may have been cut short.", opened)
            elif not scanner.take(_TEXT):
                scanner.expect(_CELL_PART, "text in a pair of quotes")
