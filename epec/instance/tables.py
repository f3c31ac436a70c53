"""CSV tables, as spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, get_args

from epec.errors import InstanceError
from epec.instance.schema import Row, suggest
from epec.instance.text import read_text

_DELIMITERS = ",;\t|"
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # a decimal, or thousands?

Lines = dict[int, dict[str, Any]]  # rows by line number


def read_rows(path: Path, row: type[Row]) -> Lines:
    """The rows of a table with a schema."""
    keys = row.keys()
    numeric = {key for key, field in keys.items() if _holds_numbers(field.annotation)}
    header, rows = read_csv(path, keys, text=keys.keys() - numeric)
    others = [column for column in header if column not in keys]
    if row.other_columns:
        for cells in rows.values():
            cells[row.other_columns] = {column: cells.pop(column) for column in others if column in cells}
    elif others:
        raise InstanceError(
            "\n".join(f"{path}: unknown column {column!r}. {suggest(column, keys)}" for column in others)
        )
    return rows


def read_csv(path: Path, keys: Collection[str], text: Collection[str]) -> tuple[list[str], Lines]:
    """The header and the filled cells. Headers match `keys` in any case; `text` columns are left as is."""
    content = read_text(path)
    declared = re.match(r"sep=(.)\n", content)
    if declared:
        content = content[declared.end() - 1 :]
    delimiter, records = _split(path, content, declared[1] if declared else _DELIMITERS, keys)
    (first, titles), *body = records
    header = [_key(title) if _key(title) in keys else title for title in titles]
    named = [column for column in header if column]
    if len(set(named)) < len(named):
        twice = next(column for column in named if named.count(column) > 1)
        raise InstanceError(f"{path}, line {first}: the column {twice!r} appears twice. Keep one.")
    rows: Lines = {}
    for line, cells in body:
        if any(cell for index, cell in enumerate(cells) if index >= len(header) or not header[index]):
            raise InstanceError(
                f"{path}, line {line}: a cell stands under no heading. Name its column in line {first}, "
                f"or put quotes round a value that holds {delimiter!r}."
            )
        if any(header[len(cells) :]):
            raise InstanceError(
                f"{path}, line {line}: {len(cells)} cells under {len(named)} headings. "
                f"Keep the {delimiter!r} of each empty cell, and remove lines that are not data."
            )
        rows[line] = {column: cell for column, cell in zip(header, cells, strict=False) if cell}
    _settle_decimals(path, rows, text, delimiter)
    return named, rows


def _split(
    path: Path, content: str, delimiters: str, keys: Collection[str]
) -> tuple[str, list[tuple[int, list[str]]]]:
    """Find the header, the first line that names two columns, and split from there on."""
    lines = content.split("\n")
    for start, line in enumerate(lines):
        for delimiter in delimiters:
            if sum(_key(cell.strip(' "')) in keys for cell in line.split(delimiter)) < 2:
                continue
            rest = io.StringIO("\n".join(lines[start:]))
            reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
            try:
                records = [(start + reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
            except csv.Error as error:
                raise InstanceError(
                    f"{path}, line {start + reader.line_num}: {error}. Check the quotation marks."
                ) from None
            # A line above the header may be a title, but one as wide as the table may be data.
            for number, above in enumerate(lines[:start], 1):
                if sum(bool(cell.strip()) for cell in above.split(delimiter)) >= len(records[0][1]):
                    raise InstanceError(
                        f"{path}, line {number}: this looks like data, above the header in line {start + 1}. "
                        "Put the header first."
                    )
            return delimiter, [record for record in records if any(record[1])]
    raise InstanceError(
        f"{path}: no header found. Begin with a line that names the columns: {', '.join(keys)}."
    )


def _settle_decimals(path: Path, rows: Lines, text: Collection[str], delimiter: str) -> None:
    """Turn decimal commas into points, where the file shows beyond doubt which mark it uses."""
    found = [
        (line, column, cell, match[1])
        for line, cells in rows.items()
        for column, cell in cells.items()
        if column not in text and (match := _DECIMAL.fullmatch(cell))
    ]
    marks = {mark for _, _, cell, mark in found if not _GROUPED.fullmatch(cell)}
    if not marks and delimiter == ",":
        marks = {"."}
    for line, column, cell, mark in found:
        if marks != {mark}:
            raise InstanceError(
                f"{path}, line {line}: {column} = {cell} is ambiguous, as {mark!r} may mark decimals or "
                "thousands in this file. Use one decimal mark and no thousands separators; "
                f"if this is a decimal, write {cell}0."
            )
        rows[line][column] = cell.replace(",", ".")


def _key(title: str) -> str:
    return re.sub(r"[\s_-]+", "_", title.strip().casefold())


def _holds_numbers(annotation: Any) -> bool:
    return annotation in (float, int) or any(_holds_numbers(part) for part in get_args(annotation))
