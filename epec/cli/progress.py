"""Progress on standard error, on a terminal only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console

from epec.report.layout import plain
from epec.report.verdict import progress_line
from epec.result import Progress


@contextmanager
def progress() -> Iterator[Callable[[Progress], None] | None]:
    """A callback that keeps one line up to date, and clears it at the end."""
    if not sys.stderr.isatty():
        yield None
        return
    with Console(stderr=True).status("Working") as status:

        def show(step: Progress) -> None:
            status.update(plain(progress_line(step)))

        yield show
