"""What varies. Each axis is a list of levels, and a case takes one level from every axis."""

from __future__ import annotations

import json
import math
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import product
from typing import Any

from epec.errors import OptionError
from epec.instance import Instance
from epec.instance.limits import MOST_ROWS

SCENARIO = "scenario"
_NUMBER = re.compile(r"[+-]?(?:(?:0|[1-9]\d{0,17})(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d\d?)?")  # 007 is a name


@dataclass(frozen=True)
class AxisLevel:
    """One value along an axis of a sweep."""

    place: str  # how a message names it
    labels: dict[str, Any]  # its cells in the table
    overrides: dict[str, Any] = field(default_factory=dict)
    scenario: str | None = None


@dataclass(frozen=True)
class Axis:
    """One thing that is varied, and its columns in the table."""

    columns: list[str]
    levels: list[AxisLevel]
    remarks: Sequence[str] = ()


@dataclass(frozen=True)
class Case:
    """One level of each axis."""

    levels: tuple[AxisLevel, ...]

    @property
    def place(self) -> str:
        return "; ".join(level.place for level in self.levels)

    @property
    def labels(self) -> dict[str, Any]:
        return {name: value for level in self.levels for name, value in level.labels.items()}

    def of(self, instance: Instance) -> Instance:
        """The instance as this case has it."""
        scenario = next((level.scenario for level in self.levels if level.scenario), None)
        return instance.vary(scenario, {key: x for one in self.levels for key, x in one.overrides.items()})


def cross(axes: Sequence[Axis]) -> list[Case]:
    """Every combination, with the last axis changing fastest."""
    if not axes:
        raise OptionError(
            "Nothing is varied. Give scenarios, a grid, a file of cases or factors, as in "
            "--scenario all or --grid KEY=1,2,3."
        )
    for column, count in Counter(column for axis in axes for column in axis.columns).items():
        if count > 1:
            raise OptionError(f"{column} is varied twice. Give it in one place.")
    _require_few(math.prod(len(axis.levels) for axis in axes), "The sweep")
    return [Case(levels) for levels in product(*(axis.levels for axis in axes))]


def scenario_axis(instance: Instance, names: str | Iterable[str | None]) -> Axis:
    """None stands for the instance as it is given."""
    chosen = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    if chosen == ["all"] and "all" not in instance.scenarios:
        chosen = [*instance.scenarios]
    if not chosen:
        raise OptionError(f"There is no scenario of {instance.name} to run. Vary a key instead.")
    levels = [
        AxisLevel(f"scenario {name}", {SCENARIO: name or instance.scenario}, {}, name) for name in chosen
    ]
    return Axis([SCENARIO], levels)


def key_axis(key: str, given: Any) -> Axis:
    levels = [AxisLevel(f"{key}={shown(x)}", {key: shown(x)}, {key: x}) for x in values_of(key, given)]
    return Axis([key], levels)


def values_of(key: str, given: Any) -> list[Any]:
    """Python's values, or those in text such as `1,2,none`, `0:2:0.5` or a TOML list."""
    if isinstance(given, str):
        values = _parse(key, given.strip())
    elif isinstance(given, Iterable) and not isinstance(given, Mapping | set):
        values = [item.tolist() if hasattr(item, "tolist") else item for item in given]
    else:
        raise OptionError(f"{key}: give a list of values, not {given!r}.")
    if not values:
        raise OptionError(f"{key} has no values. Give at least one.")
    return values


def shown(value: Any) -> Any:
    """A value as one cell of the table: a number where it spells one."""
    if isinstance(value, str) and _NUMBER.fullmatch(text := unicodedata.normalize("NFKC", value)):
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if value is None or isinstance(value, float):
        return str(value).lower()
    return json.dumps(value, default=str, ensure_ascii=False)


def counted(cases: int) -> str:
    return "1 case" if cases == 1 else f"{cases:,} cases"


def _parse(key: str, text: str) -> list[Any]:
    if text.startswith("["):
        try:
            return tomllib.loads(f"values = {text}")["values"]
        except (ValueError, RecursionError):
            raise OptionError(
                f'{key}={text}: this is no TOML list. Write one such as [1, 2] or ["a", "b"].'
            ) from None
    items = [item.strip() for item in text.split(",")]
    if not all(items):
        raise OptionError(f"{key}={text}: a value is missing. Write one comma between each two.")
    return [value for item in items for value in _expanded(key, item)]


def _expanded(key: str, item: str) -> list[str]:
    """Decimal arithmetic, so that 0:0.3:0.1 ends at 0.3 exactly."""
    parts = [part.strip() for part in item.split(":")]
    if len(parts) == 1 or not all(map(_NUMBER.fullmatch, parts)):
        return [item]
    if len(parts) != 3:
        raise OptionError(f"{key}={item}: write a range as START:STOP:STEP, such as 0:2:0.5.")
    start, stop, step = map(Decimal, parts)
    if not step or (stop - start) / step < 0:
        raise OptionError(f"{key}={item}: this step never leads from start to stop. Write START:STOP:STEP.")
    count = int((stop - start) / step) + 1
    _require_few(count, f"{key}={item}")
    return [f"{start + index * step:f}" for index in range(count)]


def _require_few(count: int, what: str) -> None:
    if count > MOST_ROWS:
        raise OptionError(f"{what} has more than the limit of {MOST_ROWS:,} cases. Take fewer values.")
