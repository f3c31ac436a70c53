"""Model families, which register under the entry-point group `epec.models`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from epec.errors import ModelError
from epec.instance.problem import Problem
from epec.instance.schema import Schema


@dataclass(frozen=True)
class Imported:
    """What a file of another format adds to an instance."""

    keys: dict[str, Any]
    tables: dict[str, list[tuple[int, dict[str, Any]]]]  # each row with its line in the file
    remarks: list[str]


class Importer(ABC):
    """Reads one other format. Bad files raise InstanceError."""

    @abstractmethod
    def alone(self) -> dict[str, Any]:
        """The instance's other keys, for a file that is solved by itself."""

    @abstractmethod
    def read(self, path: Path, wanted: Collection[str]) -> Imported:
        """The file's data. Of its tables, the instance takes just those that are `wanted`."""

    @abstractmethod
    def starter(self, path: Path, link: str, name: str) -> dict[str, str]:
        """The text of an instance that names the file as `link`, then of its tables, by file name."""


@dataclass(frozen=True)
class Format:
    """Files that a family can import. An instance names one by `key`, under the heading `section`."""

    suffix: str  # in lower case, with its dot
    section: str
    key: str
    importer_class: str  # "module:Class"

    def importer(self) -> Importer:
        """Import the reader."""
        return resolve_name(self.importer_class)()


@dataclass(frozen=True)
class Family:
    """What an entry point names. Loading it must stay light, so the problem is named, not imported."""

    schema: type[Schema]
    problem_class: str  # "module:Class"
    instances: Path | None = None  # a folder of bundled TOML files, which families may share
    design_key: str = "market.design"
    designs: tuple[str, ...] = ()  # what `compare` shows by default
    benchmark: str | None = None  # the design against which the others are measured
    imports: tuple[Format, ...] = ()

    def problem(self) -> type[Problem]:
        """Import the family's model."""
        return resolve_name(self.problem_class)


@cache
def families() -> dict[str, Family]:
    """The installed families, by the value of `model` that selects them."""
    return {entry.name: _load(entry) for entry in entry_points(group="epec.models")}


def _load(entry: EntryPoint) -> Family:
    try:
        family = entry.load()
        if not isinstance(family, Family):
            raise TypeError(f"{entry.value} is no epec.instance.Family")
    except Exception as error:  # someone else's code
        raise ModelError(
            f"The model {entry.name!r} cannot be loaded: {type(error).__name__}: {error}. "
            f"Mend or uninstall the package {entry.dist.name if entry.dist else entry.module}."
        ) from error
    return family


def format_of(path: Path) -> tuple[Family, Format] | None:
    """The family that imports files with this suffix, if any."""
    known = ((family, form) for family in families().values() for form in family.imports)
    return next(((family, form) for family, form in known if form.suffix == path.suffix.lower()), None)
