"""The `epec` command. Its imports are late, so that Ctrl-C is caught from the start."""

from __future__ import annotations

import sys

from epec.cli.exits import BAD_INPUT, INTERRUPTED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit."""
    try:
        from epec.cli.interrupts import interruptible_imports
        from epec.cli.streams import guarded_streams

        with guarded_streams() as failures, interruptible_imports():
            status = _run(arguments)
            sys.stdout.flush()
            if failures:
                reason = failures[0].strerror or failures[0]
                _print_error(f"Standard output could not be written: {reason}. What it holds is incomplete.")
        sys.exit(BAD_INPUT if failures and status != INTERRUPTED else status)
    except BaseException as error:
        if not _follows_interrupt(error):
            raise
        if sys.stderr:
            sys.stderr.write("Interrupted.\n")
        sys.exit(INTERRUPTED)


def _run(arguments: Sequence[str] | None) -> int | str | None:
    from epec.cli import bench, commands, init, sweep  # noqa: F401  (each registers its commands)
    from epec.errors import EpecError

    try:
        return commands.app(args=arguments, prog_name="epec")
    except (SystemExit, EpecError) as error:
        if _follows_interrupt(error):
            raise
        if isinstance(error, SystemExit):
            return error.code
        _print_error(str(error))
        return BAD_INPUT


def _follows_interrupt(error: BaseException | None) -> bool:
    """Typer turns Ctrl-C into an exit, and a library that is loading turns it into an error of its own."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def _print_error(message: str) -> None:
    from rich.console import Console

    from epec.report.layout import plain

    Console(stderr=True).print(plain("Error: ", "bold red") + plain(message), soft_wrap=True)
