"""What `tee` prints, and what `logfile` and `solnfile` hold."""

import io
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from epec.errors import OptionError
from epec.report.verdict import progress_line
from epec.result import Progress

logger = logging.getLogger("epec")

Callback = Callable[[Progress], bool | None]


class Log:
    """A file that cannot be made is refused before the solve. One that fails later costs no answer."""

    def __init__(self, tee: bool, logfile: Any, solnfile: Any) -> None:
        self._tee = tee
        self._files = {name: path for name, path in (("logfile", logfile), ("solnfile", solnfile)) if path}
        for name, path in self._files.items():
            try:
                Path(path).write_bytes(b"")
            except (OSError, TypeError, ValueError) as error:
                raise OptionError(f"{_unwritable(name, path, error)} Name another file.") from None

    def following(self, callback: Callback | None) -> Callback:
        """A callback that logs each step, and then calls the user's."""

        def show(step: Progress) -> bool | None:
            if self._tee:
                print(progress_line(step), flush=True)  # noqa: T201
            self._append("logfile", progress_line(step) + "\n")
            return callback(step) if callback else None

        return show

    def finish(self, results: Any) -> None:
        if self._tee:
            _print_report(results, None)
        if "logfile" in self._files:
            _print_report(results, text := io.StringIO())
            self._append("logfile", text.getvalue())
        if path := self._files.get("solnfile"):
            form = "json" if Path(path).suffix.casefold() == ".json" else "yaml"
            results.write(ostream=(text := io.StringIO()), format=form)
            self._append("solnfile", text.getvalue())

    def _append(self, name: str, text: str) -> None:
        if path := self._files.get(name):
            try:
                with Path(path).open("a", encoding="utf-8", errors="backslashreplace") as file:
                    file.write(text)
            except OSError as error:
                logger.warning("%s It is incomplete.", _unwritable(name, self._files.pop(name), error))


def _print_report(results: Any, file: io.StringIO | None) -> None:
    from rich.console import Console

    from epec.report.terminal import print_result

    console = Console(file=file, color_system=None, force_jupyter=False) if file else Console()
    print_result(console, results.epec)


def _unwritable(name: str, path: Any, error: Exception) -> str:
    return f"{name} {path}: cannot write there: {getattr(error, 'strerror', None) or error}."
