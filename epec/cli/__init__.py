"""The `epec` command."""

from epec.cli import bench, init, sweep  # noqa: F401  (each registers its command)
from epec.cli.commands import main

__all__ = ["main"]
