"""A table of cases: a row is a case, and a heading is a dotted key."""

from __future__ import annotations

import csv
import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from epec.errors import InstanceError, OptionError
from epec.instance import Instance, limits, suggest
from epec.instance.numbers import settle_numbers
from epec.instance.schema import MOST_FAULTS
from epec.instance.tables import DELIMITERS, Table, drop_totals, read_csv, squeezed
from epec.instance.text import decode
from epec.sweeps.cases import SCENARIO, Axis, AxisLevel, shown

LABELS = ("case", "label", "hour", "day", "date", "time")  # columns that set nothing, and are carried along


def listed_axis(instance: Instance, given: Any) -> Axis:
    """From a CSV file, a data frame, or mappings from keys to values."""
    rows: dict[str, dict[str, Any]]
    if isinstance(given, str | os.PathLike):
        table = _read(Path(given), instance)
        source, header, remarks = str(given), table.header, table.remarks
        rows = {f"{given}, line {line}": cells for line, cells in table.rows.items()}
    else:
        source, remarks = "cases", []
        rows = {f"cases, row {number}": cells for number, cells in enumerate(_records(given), 1)}
        header = list(dict.fromkeys(title for cells in rows.values() for title in cells))
        _check_headings(source, header, instance)
    if not rows:
        raise InstanceError(f"{source}: there are no cases. Write one in each row below the headings.")
    keys = _keys(header)
    if not keys and SCENARIO not in header:
        raise InstanceError(f"{source}: no column sets anything. Head one with a key, as --set takes it.")
    if unused := [key for key in keys if not any(key in cells for cells in rows.values())]:
        raise InstanceError(f"{source}: the column {unused[0]!r} is empty. Fill it in, or remove it.")
    if gaps := [place for place, cells in rows.items() for key in keys if key not in cells]:
        remarks.append(
            f"Empty cells keep the instance's value: {len(gaps):,} in all, the first in {gaps[0]}."
        )
    return Axis(header, [_level(place, cells, keys) for place, cells in rows.items()], remarks)


def _level(place: str, cells: dict[str, Any], keys: list[str]) -> AxisLevel:
    scenario = str(cells[SCENARIO]) if SCENARIO in cells else None
    labels = {title: scenario if title == SCENARIO else shown(cell) for title, cell in cells.items()}
    return AxisLevel(place, labels, {key: cells[key] for key in keys if key in cells}, scenario)


def _keys(header: Iterable[str]) -> list[str]:
    return [title for title in header if title not in (*LABELS, SCENARIO)]


def _records(given: Any) -> list[dict[str, Any]]:
    import pandas as pd

    if isinstance(given, pd.DataFrame):
        if not given.columns.is_unique:
            raise OptionError("cases: a column appears twice. Keep one.")
        frame = given.reset_index() if given.index.name in LABELS else given
        dates = frame.select_dtypes(["datetime", "datetimetz"])
        records = frame.astype(dict.fromkeys(dates, str)).to_dict("records")
        return [{str(key): x for key, x in row.items() if pd.isna(x) is not True} for row in records]
    rows = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(row, Mapping) for row in rows):
        raise OptionError("cases: give a CSV file's path, a data frame, or a list of {key: value}.")
    return [{str(key): x.tolist() if hasattr(x, "tolist") else x for key, x in row.items()} for row in rows]


def _check_headings(source: str, header: Iterable[str], instance: Instance) -> None:
    """Only a key's first part. Applying the key checks the rest."""
    known = instance.family.schema.keys()
    for title in _keys(header):
        if (first := title.partition(".")[0]) not in known:
            raise InstanceError(
                f"{source}: the column {title!r} is no key of this model. {suggest(first, known)} "
                f"A column that only names the cases is headed {', '.join(LABELS[:-1])} or {LABELS[-1]}. "
                "To skip one, list it in files.ignore_columns."
            )


def _read(path: Path, instance: Instance) -> Table:
    files = instance.data.files
    table = _cells(path, instance.family.schema.keys(), files.encoding)
    ignored = set(map(squeezed, files.ignore_columns))
    names = {
        title: title.casefold() if title.casefold() in (*LABELS, SCENARIO) else title
        for title in table.header
        if squeezed(title) not in ignored
    }
    table.header = list(names.values())
    table.rows = {
        line: {names[title]: cell for title, cell in cells.items() if title in names}
        for line, cells in table.rows.items()
    }
    _check_headings(str(path), table.header, instance)
    keys = set(_keys(table.header))
    drop_totals(table, keys)
    table.note(settle_numbers(table.rows, keys, table.delimiter, files.decimal, "files.decimal"))
    if table.mistakes:
        raise InstanceError("\n".join(table.mistakes[:MOST_FAULTS]))
    return table


def _cells(path: Path, sections: Collection[str], encoding: str | None) -> Table:
    """The reader finds a header by the names it is given, so look first for what the names are."""
    text, remarks = decode(path, encoding)
    lines = text.split("\n")
    start, titles = _header(path, lines, sections)
    if len(titles) > 1:
        # The reader ignores hyphens, and would take the lines 1-12 and 11-2 for one.
        counts = Counter(map(squeezed, titles))
        distinct = [title for title in titles if counts[squeezed(title)] == 1]
        return read_csv(path, distinct if len(distinct) > 1 else titles, encoding)
    table = Table(path, titles, ",", remarks=remarks)
    _read_column(table, lines, start)
    return table


def _read_column(table: Table, lines: list[str], start: int) -> None:
    """The reader needs two headings. Unless the one heading has a separator, a comma belongs to a number."""
    table.delimiter = next((mark for mark in DELIMITERS if mark in lines[start]), "")
    records = [line.split(table.delimiter or "\n") for line in lines[start:]]
    header, *rows = ([cell.strip(' "') for cell in record] for record in records)
    place, table.delimiter = next(k for k, title in enumerate(header) if title), table.delimiter or ","
    for number, cells in enumerate(rows, start + 2):
        if any(cell for k, cell in enumerate(cells) if k != place):
            raise InstanceError(
                f"{table.path}, line {number}: a cell stands under no heading. Name its column."
            )
        if any(cells):
            table.rows[number] = {table.header[0]: cells[place]}
    if gap := next((n for n in range(start + 2, max(table.rows, default=0)) if n not in table.rows), None):
        table.remarks.append(f"{table.path}, line {gap}: an empty line is no case, and was skipped.")


def _header(path: Path, lines: list[str], sections: Collection[str]) -> tuple[int, list[str]]:
    """The first line with a key, or failing that with anything like one, and its headings."""
    first = "|".join(map(re.escape, sections))
    for pattern in (rf"(?:{first})\.\w.*(?<!\.csv)", rf"{SCENARIO}|{first}|[^\W\d]\w*\.\w.*"):
        for number, line in enumerate(islice(lines, limits.MOST_TITLE_LINES + 1)):
            titles = max((_split(line, delimiter) for delimiter in DELIMITERS), key=len)
            titles = [bare for title in titles if (bare := title.strip(DELIMITERS + ' "'))]
            if any(re.fullmatch(pattern, title, re.IGNORECASE) for title in titles):
                return number, titles
    raise InstanceError(
        f"{path}: no header found. Begin with a line of keys as --set takes them, such as "
        "hour,demands.NAME.intercept."
    )


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if cell]
    except csv.Error:  # an overlong cell, which is no heading
        return []
