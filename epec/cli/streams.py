"""Standard streams on which a full disk or a closed pipe stops nothing, so that files are still written."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any


@contextmanager
def guarded_streams() -> Iterator[list[OSError]]:
    """Gives the list that takes standard output's failures. Standard error's have nowhere to be told."""
    failures: list[OSError] = []
    with ExitStack() as stack:
        out, err = (  # a stream is None if the command was started with it closed
            stream or stack.enter_context(Path(os.devnull).open("w")) for stream in (sys.stdout, sys.stderr)
        )
        if isinstance(out, io.TextIOWrapper):
            out.reconfigure(errors="backslashreplace")  # a name outside the console's code page
        for redirect, stream, log in ((redirect_stdout, out, failures), (redirect_stderr, err, [])):
            guarded: Any = _Guarded(stream, log)
            stack.enter_context(redirect(guarded))
            stack.callback(guarded.flush)
        yield failures


class _Guarded:
    """A stream that records a failure to write, instead of raising it."""

    def __init__(self, stream: Any, failures: list[OSError]) -> None:
        self._stream, self._failures = stream, failures

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @property
    def buffer(self) -> "_Guarded":
        """Click writes here where it mistrusts the encoding."""
        return _Guarded(self._stream.buffer, self._failures)

    def write(self, content: Any) -> int:
        with self._noting_failure():
            self._stream.write(content)
        return len(content)

    def flush(self) -> None:
        with self._noting_failure():
            self._stream.flush()

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failures.append(error)
            # The rest goes nowhere, or Python's own flush at exit would fail again.
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
