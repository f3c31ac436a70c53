"""Progress on standard error, on a terminal only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console

from epec.report.layout import plain

Step = TypeVar("Step")


@contextmanager
def progress(line: Callable[[Step], str], first: str = "Working") -> Iterator[Callable[[Step], None] | None]:
    """A callback that keeps one line up to date, and clears it at the end."""
    if not sys.stderr.isatty():
        yield None
        return
    with Console(stderr=True).status(first) as status:
        yield lambda step: status.update(plain(line(step)))
