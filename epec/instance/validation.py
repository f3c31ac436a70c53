"""From raw data to a family's schema, or to one message that lists the mistakes."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import chain, islice
from typing import Any, get_args

from pydantic import ValidationError

from epec.errors import InstanceError
from epec.instance import limits
from epec.instance.document import Document, Place, name_of
from epec.instance.recovery import with_stand_ins
from epec.instance.schema import MOST_FAULTS, Fault, Schema, Section, nearest, suggest

_ADVICE = {
    "list_type": "this must be a list in [brackets]; a table may instead name a CSV file",
    "model_type": "this must be a table of keys, such as { key = value }",
    "dict_type": "this must be a table of keys, such as { key = value }",
    "string_type": 'this must be text. Put it in "quotes"',
}


def validate(document: Document) -> Schema:
    """The validated data. Raises InstanceError."""
    counts = document.schema.counts(document.data)
    if excesses := [f"{document.path}: {text}" for text in limits.excesses(document.data, counts)]:
        raise InstanceError("\n".join(excesses))
    raw, lines = _without_removed(document.data, document.schema), document.mistakes()
    data = None
    try:
        data = document.schema.model_validate(raw)
    except ValidationError as error:
        faults = _all_faults(raw, document.schema, error.errors())
    else:
        faults = chain(_duplicates(raw, document.schema), data.faults())
    lines += [f"{document.locate(one.place)}: {one.message}" for one in islice(faults, MOST_FAULTS + 1)]
    if data is not None and not lines:
        data._assumed = document.remarks()
        return data
    if len(lines) > MOST_FAULTS:
        lines[MOST_FAULTS:] = ["There are more. Correct these first."]
    raise InstanceError("\n".join(lines))


def _all_faults(raw: dict[str, Any], schema: type[Schema], errors: list[Any]) -> Iterator[Fault]:
    """The mistakes within rows, and then those in names, which do not depend on any number."""
    yield from _explain_all(errors, schema)
    yield from _duplicates(raw, schema)
    if stand_in := with_stand_ins(raw, schema, errors):
        yield from (fault for fault in stand_in.faults() if fault.message.startswith("unknown "))


def _duplicates(raw: Mapping[str, Any], schema: type[Schema]) -> Iterator[Fault]:
    for table in schema.tables():
        seen: set[str] = set()
        rows = raw.get(table)
        for index, row in enumerate(rows if isinstance(rows, list | tuple) else ()):
            if isinstance(row, Mapping) and (name := name_of(row.get("name"))):
                if name in seen:
                    yield Fault((table, index), f"the name {name!r} is a duplicate. Give each row its own.")
                seen.add(name)


def _without_removed(node: Any, section: type[Section] | None) -> Any:
    """Drop the known keys that an override removed, so that they take their defaults."""
    if isinstance(node, list):
        return [_without_removed(item, section) for item in node]
    if not isinstance(node, dict):
        return node
    keys = _keys(section)
    return {
        key: _without_removed(value, keys.get(key))
        for key, value in node.items()
        if value is not None or (section is not None and key not in keys)
    }


@cache
def _keys(section: type[Section] | None) -> dict[str, type[Section] | None]:
    """A section's keys, each with the section that it holds, if any."""
    return {key: _section_in(field.annotation) for key, field in section.keys().items()} if section else {}


def _section_in(annotation: Any) -> type[Section] | None:
    if parts := get_args(annotation):
        return next(filter(None, map(_section_in, parts)), None)
    return annotation if isinstance(annotation, type) and issubclass(annotation, Section) else None


def _explain_all(errors: list[Any], schema: type[Schema]) -> Iterator[Fault]:
    # A misspelt key is also a missing one: say it once.
    unknown: dict[Place, list[Any]] = {}
    for error in errors:
        if error["type"] == "extra_forbidden":
            unknown.setdefault(error["loc"][:-1], []).append(error["loc"][-1])
    for error in errors:
        place = error["loc"]
        if error["type"] != "missing" or not nearest(place[-1], map(str, unknown.get(place[:-1], ()))):
            yield Fault(place, _explain(error, schema))


def _explain(error: Any, schema: type[Schema]) -> str:
    kind, place, given = error["type"], error["loc"], error["input"]
    if kind == "missing":
        return "this key is missing. Give it a value."
    if kind == "extra_forbidden":
        return f"unknown key. {_advise_key(place, schema)}"
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        return f"{given!r} is unknown. {suggest(given, choices)}"
    advice = str(error["ctx"]["error"]) if kind == "value_error" else _ADVICE.get(kind, error["msg"])
    return f"{advice}." if isinstance(given, dict | list) else f"found {str(given)[:60]!r}, but {advice}."


def _advise_key(place: Place, schema: type[Schema]) -> str:
    section: type[Section] | None = schema
    for part in place[:-1]:
        if isinstance(part, str):
            section = _keys(section).get(part)
    key = str(place[-1])
    if len(place) > 1 and key in _keys(schema):
        return f"If it is the instance's own {key}, move it above the first [heading]."
    for name, inner in _keys(schema).items():
        if len(place) == 1 and key in _keys(inner) and name not in schema.tables():
            return f"It belongs under [{name}], as {name}.{key}."
    return suggest(key, [*_keys(section), *(["scenarios"] if len(place) == 1 else [])])
