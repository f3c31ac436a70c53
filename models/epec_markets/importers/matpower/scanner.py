"""A position in MATLAB text, with its comments, continuations and line numbers."""

import re
from bisect import bisect_left
from pathlib import Path
from typing import NoReturn

from epec import InstanceError

_BLANK = re.compile(r"(?:[^\S\n]+|[%#][^\n]*|\.\.\.[^\n]*\n?(?:[ \t]*[%#][^\n]*\n)*+)*+")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)


class Scanner:
    """`take` consumes what comes next, if it matches."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text, self.position = path, _without_blocks(text), 0
        self._breaks = [found.start() for found in re.finditer("\n", self.text)]

    @property
    def line(self) -> int:
        """The number of the present line."""
        return bisect_left(self._breaks, self.position) + 1

    def after_blank(self) -> int:
        """Where the next token or line break starts."""
        blank = _BLANK.match(self.text, self.position)
        return blank.end() if blank else self.position

    def peek(self) -> str:
        """The next character that counts, or nothing at the end of the file."""
        start = self.after_blank()
        return self.text[start : start + 1]

    def take(self, pattern: re.Pattern[str] | str, touching: bool = False) -> str:
        """The text consumed. If `touching`, no space may come before it."""
        start = self.position if touching else self.after_blank()
        if isinstance(pattern, str):
            taken = pattern if self.text.startswith(pattern, start) else ""
        else:
            taken = found[0] if (found := pattern.match(self.text, start)) else ""
        if taken:
            self.position = start + len(taken)
        return taken

    def expect(self, pattern: re.Pattern[str] | str, what: str = "") -> str:
        """Consume it, or refuse the file."""
        return self.take(pattern) or self.unexpected(what or repr(pattern))

    def unexpected(self, what: str) -> NoReturn:
        """Refuse what comes next."""
        self.position = self.after_blank()
        rest = self.text[self.position : self.position + 30].partition("\n")[0]
        found = repr(rest) if rest else "the end of the line" if self.peek() else "the end of the file"
        self.refuse(f"expected {what}, but found {found}. Correct it, or write plain numbers there.")

    def refuse(self, message: str, line: int | None = None) -> NoReturn:
        """Stop, naming the line."""
        raise InstanceError(f"{self.path}, line {line or self.line}: {message}")


def _without_blocks(text: str) -> str:
    """Turn each line between %{ and %}, which nest, into an empty comment."""
    parts, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if not depth:
                parts.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth and not (depth := depth - 1):
            parts.append("%\n" * text.count("\n", start, mark.end()))
            start = mark.start()
    return "".join([*parts, "%\n" * text.count("\n", start) if depth else text[start:]])
