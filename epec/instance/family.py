"""Model families, which register under the entry-point group `epec.models`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from epec.errors import OptionError
from epec.instance.point import Point
from epec.instance.schema import Schema
from epec.options import Options
from epec.result import Result

Figures = dict[str, dict[str, float | None]]  # by table, then by row


class Problem(ABC):
    """One validated instance, posed. Most hold an `epec.Game`, but a simulation need not."""

    @abstractmethod
    def __init__(self, data: Any) -> None:
        """Build the model from the family's schema. The time taken counts in the result's `seconds`."""

    @abstractmethod
    def solve(self, options: Options) -> Result:
        """Search, and give the verdict."""

    def check(self, point: Point, options: Options) -> Result:
        """Give the verdict on someone else's point."""
        raise OptionError("This model has no points to check. Use solve.")

    def describe(self, result: Result) -> Result:
        """Add the summary, the tables and advice in the family's own terms."""
        return result

    @staticmethod
    def figures(result: Result, benchmark: Result | None) -> Figures:
        """One column of a comparison. The benchmark is the same scenario under the benchmark design."""
        return {"summary": result.summary}


@dataclass(frozen=True)
class Family:
    """What an entry point names. Loading it must stay light, so the problem is named, not imported."""

    schema: type[Schema]
    problem_class: str  # "module:Class"
    instances: Path | None = None  # a folder of bundled TOML files, which families may share
    design_key: str = "market.design"
    designs: tuple[str, ...] = ()  # what `compare` shows by default
    benchmark: str | None = None  # the design against which the others are measured

    def problem(self) -> type[Problem]:
        """Import the family's model."""
        return resolve_name(self.problem_class)


@cache
def families() -> dict[str, Family]:
    """The installed families, by the value of `model` that selects them."""
    return {entry.name: entry.load() for entry in entry_points(group="epec.models")}
