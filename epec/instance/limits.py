"""How large an instance may be. Each limit is far above real use, and is checked before the costly work."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

MOST_BYTES = 64_000_000  # in one file
MOST_NESTING = 32
MOST_ROWS = 500_000  # in one table
MOST_TITLE_LINES = 1000  # above a table's header
MOST_BUSES = 200_000
MOST_PLAYERS = 10_000

TOO_DEEP = f"keys or brackets are nested beyond the limit of {MOST_NESTING} levels. Flatten them."


def too_deep(data: Any) -> bool:
    """Whether lists and tables nest beyond the limit. Nothing here recurses."""
    level = [data]
    for _ in range(MOST_NESTING + 1):
        level = [
            item
            for node in level
            if isinstance(node, dict | list)
            for item in (node.values() if isinstance(node, dict) else node)
        ]
    return bool(level)


def buses(data: Mapping[str, Any]) -> set[str]:
    """Those that raw data name. Every family calls a bus by the same keys."""
    listed = data.get("buses")
    return _values(data, "bus", "from", "to") | set(map(str, listed if isinstance(listed, list) else ()))


def _values(data: Mapping[str, Any], *keys: str) -> set[str]:
    rows = (
        row for table in data.values() if isinstance(table, list) for row in table if isinstance(row, dict)
    )
    return {str(row[key]) for row in rows for key in keys if isinstance(row.get(key), str | int | float)}


def excesses(data: Mapping[str, Any]) -> Iterator[str]:
    """What raw data hold too many of."""
    counts = [
        (f"rows in {key}", len(rows), MOST_ROWS) for key, rows in data.items() if isinstance(rows, list)
    ]
    counts += [
        ("buses", len(buses(data)), MOST_BUSES),
        ("players", len(_values(data, "owner")), MOST_PLAYERS),
    ]
    for what, count, most in counts:
        if count > most:
            yield f"{count:,} {what} exceed the limit of {most:,}. Merge some, or study a smaller region."
