"""The `epec` command."""

from epec.cli import init  # noqa: F401  (registers the command)
from epec.cli.commands import main

__all__ = ["main"]
