"""Stand-ins for the mistakes within rows, so that those between rows are found in the same pass."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

from pydantic import ValidationError

from epec.instance.schema import Schema, nearest

_ROUNDS = 3  # a row's keys are checked first, and only then the row as a whole


def with_stand_ins(data: dict[str, Any], schema: type[Schema], errors: list[Any]) -> Schema | None:
    """Valid data with the same names in the same places, if that can be had. Its numbers mean nothing."""
    data = deepcopy(data)
    for _ in range(_ROUNDS):
        faulty = {error["loc"][:2] for error in errors}
        sound: dict[str, dict[str, Any]] = {
            key: next((row for index, row in enumerate(rows) if (key, index) not in faulty), {})
            for key in schema.tables()
            if isinstance(rows := data.get(key), list)
        }
        if not all(_replace_fault(data, schema, error, sound) for error in errors):
            return None
        try:
            return schema.model_validate(data)
        except ValidationError as error:
            errors = error.errors()
    return None


def _replace_fault(
    data: dict[str, Any], schema: type[Schema], error: Any, sound: dict[str, dict[str, Any]]
) -> bool:
    if not error["loc"]:
        return False
    table, *rest = error["loc"]
    if table not in sound or not rest:
        # Without a table or the buses, every name in them would seem unknown.
        return table not in schema.tables() and not isinstance(data.pop(table, None), list)
    row, cells = schema.tables()[table], data[table][rest[0]]
    if not isinstance(cells, dict):
        return False
    numeric = row.numeric_keys() - {row.other_columns}
    if len(rest) == 1:
        for key in numeric:
            cells.pop(key, None)
        cells.update({key: value for key, value in sound[table].items() if key in numeric})
    elif error["type"] == "extra_forbidden":
        value = cells.pop(rest[1], None)
        if meant := nearest(rest[1], row.keys()):
            cells.setdefault(meant, value)
    elif rest[1] in numeric:
        cells[rest[1]] = 1.0
    elif error["type"] != "missing":
        cells.pop(rest[1], None)
    return True
