"""Tables of keys, written from pydantic classes below markers such as `<!-- keys: module:Class -->`.

After the class, a marker may have these words:

- `flags` writes the keys as flags of the command line, with hyphens.
- `only KEY ...` keeps just these keys, in this order.
- `except KEY ...` leaves these keys out. A `module:Class` among them stands for all of its keys.
"""

import ast
import inspect
import json
import re
from copy import copy
from itertools import pairwise
from pkgutil import resolve_name
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from manual.pages import prose

_MARKER = re.compile(r"^<!-- keys: (.+?) -->\n(?:\n?(?:\|.*\n)+)?", re.M)
_SINGULAR = {bool: "true or false", int: "integer", float: "number", str: "text"}
_PLURAL = {"integer": "integers", "number": "numbers", "table": "tables"}


def with_fresh_tables(text):
    """The page as it should be."""
    for found in reversed(list(_MARKER.finditer(prose(text)))):
        text = f"{text[: found.start()]}<!-- keys: {found[1]} -->\n\n{_table(found[1])}{text[found.end() :]}"
    return text


def _table(marker):
    name, *words = marker.split()
    flags = "flags" in words
    fields = _chosen(_fields(name), [word for word in words if word != "flags"], marker)
    if bare := [key for key, field in fields.items() if not field.description]:
        raise ValueError(f"{name} has no description of {', '.join(bare)}. Give each field a docstring.")
    rows = [
        (
            f"`--{key.replace('_', '-')}`" if flags else f"`{key}`",
            "switch" if flags and field.annotation is bool else _type(field.annotation, flags),
            "off" if flags and field.default is False else _default(field, flags),
            " ".join(field.description.split()).replace("|", r"\|"),
        )
        for key, field in fields.items()
    ]
    header = f"| {'Flag' if flags else 'Key'} | Type | Default | Meaning |\n|---|---|---|---|\n"
    return header + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _fields(name):
    section, fields = resolve_name(name), {}
    described = {key: text for base in reversed(section.__mro__) for key, text in _docstrings(base)}
    for key, field in section.model_fields.items():
        fields[field.alias or key] = field = copy(field)
        field.description = field.description or described.get(key)
    return fields


def _docstrings(section):
    """Those below its own fields. Pydantic can read them too, but that would slow every start of epec."""
    if issubclass(section, BaseModel) and section is not BaseModel:
        (tree,) = ast.parse(inspect.getsource(section)).body
        for field, after in pairwise(tree.body):
            if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                yield field.target.id, after.value.value


def _chosen(fields, words, marker):
    how, *names = words or ["except"]
    keys = [key for name in names for key in (_fields(name) if ":" in name else [name])]
    if how not in ("only", "except") or any(":" not in name and name not in fields for name in names):
        raise ValueError(f"keys: {marker}: write 'only' or 'except', then some of {', '.join(fields)}.")
    if how == "only":
        return {key: fields[key] for key in keys}
    return {key: field for key, field in fields.items() if key not in keys}


def _type(annotation, bare):
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type(parts[0], bare)
    if origin is Literal:
        return _either([_value(part, bare) for part in parts])
    if origin in (Union, UnionType):
        return _either([_type(part, bare) for part in parts if part is not NoneType])
    if origin in (list, tuple, set, frozenset):
        item = _type(parts[0], bare)
        return f"list of {_PLURAL.get(item, item.replace('list of', 'lists of', 1))}"
    if origin is dict or (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return "table"
    return _SINGULAR.get(annotation) or f"`{(origin or annotation).__name__}`"


def _either(choices):
    *others, last = dict.fromkeys(choices)
    return f"{', '.join(others)} or {last}" if others else last


def _default(field, bare):
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return "" if isinstance(value, BaseModel) or value in (None, "", (), [], {}) else _value(value, bare)


def _value(value, bare):
    """A value as TOML writes it, or with `bare` as the command line does."""
    if isinstance(value, float):
        return "`" + re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.12g}") + "`"
    return f"`{value}`" if bare and isinstance(value, str) else f"`{json.dumps(value, ensure_ascii=False)}`"
