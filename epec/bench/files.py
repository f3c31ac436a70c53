"""A run as files: SUITE.json, SUITE.csv and SUITE.png."""

import json
import os
from pathlib import Path

import pandas as pd

from epec.bench.record import CaseRow, SuiteRun, read_run
from epec.errors import EpecError, OptionError
from epec.report.files import csv_bytes, replace_files

_COLUMNS = [name for name in CaseRow.model_fields if name != "values"]


def paths_of(suite: str, folder: Path) -> list[Path]:
    return [folder / f"{suite}.{suffix}" for suffix in ("json", "csv", "png")]


def require_room(suite: str, folder: Path, baseline: Path | None) -> None:
    """Only an earlier run is ever replaced, and never the one that this run is held to."""
    record, *_ = paths = paths_of(suite, folder)
    if baseline is not None and baseline.resolve() == record.resolve():
        raise OptionError(f"{baseline} is the baseline, and this run would replace it. Give another --out.")
    if taken := [path for path in paths if os.path.lexists(path)]:
        try:
            read_run(record)
        except EpecError:
            raise OptionError(
                f"{taken[0]} is no part of an earlier run, so it is kept. Move it, or choose another folder."
            ) from None
    replace_files(folder, {})  # a folder that cannot be written costs no solve


def to_json(run: SuiteRun) -> str:
    return json.dumps(run.model_dump(mode="json"), indent=1, allow_nan=False) + "\n"


def write_run(run: SuiteRun, folder: Path, figure: bytes | None = None) -> None:
    record, table, image = (path.name for path in paths_of(run.suite, folder))
    rows = [
        {key: " ".join(map(str, cell)) if isinstance(cell, list) else cell for key, cell in row.items()}
        for row in run.model_dump(mode="json")["rows"]
    ]
    files = {record: to_json(run).encode(), table: csv_bytes(pd.DataFrame(rows, columns=_COLUMNS))}
    replace_files(folder, files | ({image: figure} if figure else {}), stale=[] if figure else [image])
