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


def excesses(data: Mapping[str, Any]) -> Iterator[str]:
    """What raw data hold too many of. Every family calls a bus and a player by the same keys."""
    tables = {key: value for key, value in data.items() if isinstance(value, list)}
    rows = [row for table in tables.values() for row in table if isinstance(row, dict)]

    def named(*keys: str) -> int:
        return len({str(row[key]) for row in rows for key in keys if isinstance(row.get(key), str | int)})

    counts = [(f"rows in {key}", len(table), MOST_ROWS) for key, table in tables.items()]
    counts.append(("buses", max(len(tables.get("buses", ())), named("bus", "from", "to")), MOST_BUSES))
    counts.append(("players", named("owner"), MOST_PLAYERS))
    for what, count, most in counts:
        if count > most:
            yield f"{count:,} {what} exceed the limit of {most:,}. Merge some, or study a smaller region."
