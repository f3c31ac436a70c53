"""Validate a suite or a baseline, with one message that lists the mistakes."""

import re
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from epec.errors import InstanceError
from epec.instance.schema import MOST_FAULTS, suggest

Stored = TypeVar("Stored", bound=BaseModel)


def validated(schema: type[Stored], data: dict[str, Any], path: Path, newest: int) -> Stored:
    version = data.get("format", newest)
    if type(version) is not int or version < 1:
        raise InstanceError(f"{path}: format: {version!r} is no format number. Write format = {newest}.")
    if version > newest:
        raise InstanceError(f"{path}: format: {version} is newer than this epec reads. Upgrade epec.")
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        faults = error.errors()[:MOST_FAULTS]
        lines = (f"{path}: {_place(fault['loc'])}: {_advice(fault, schema)}" for fault in faults)
        raise InstanceError("\n".join(lines)) from None


def _place(parts: tuple[int | str, ...]) -> str:
    """("cases", 0, "expect", "status") is: cases, entry 1: expect.status."""
    text = "".join(f", entry {part + 1}:" if isinstance(part, int) else f".{part}" for part in parts)
    return text.replace(":.", ": ").strip(".:")


def _advice(fault: Any, schema: type[BaseModel]) -> str:
    kind, given = fault["type"], fault["input"]
    if kind == "missing":
        return "this key is missing. Give it a value."
    if kind == "extra_forbidden":
        *path, key = (part for part in fault["loc"] if isinstance(part, str))
        for part in path:
            schema = _inner(schema.model_fields[part].annotation) or schema
        return f"unknown key. {suggest(key, schema.model_fields)}"
    if kind in ("literal_error", "enum"):
        return f"{given!r} is unknown. " + suggest(given, re.findall(r"'([^']*)'", fault["ctx"]["expected"]))
    if kind in ("model_type", "dict_type"):
        return "this must be a table of keys, such as { key = value }."
    advice = str(fault["ctx"]["error"]) if kind == "value_error" else fault["msg"].lower()
    return f"{advice}." if isinstance(given, dict | list) else f"found {str(given)[:60]!r}, but {advice}."


def _inner(annotation: Any) -> type[BaseModel] | None:
    if parts := get_args(annotation):
        return next(filter(None, map(_inner, parts)), None)
    return annotation if isinstance(annotation, type) and issubclass(annotation, BaseModel) else None
