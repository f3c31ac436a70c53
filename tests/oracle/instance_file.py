"""Write a market held as a dict as an instance file."""

import json
import math


def as_toml(data: dict) -> str:
    return "\n".join(f"{key} = {_value(value)}" for key, value in data.items())


def _value(value) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",\n".join(map(_value, value)) + "]"
    return str(value) if isinstance(value, float) and math.isinf(value) else json.dumps(value)
