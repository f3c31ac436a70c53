"""The `epec` command."""

from epec.cli.commands import main

__all__ = ["main"]
