"""A sweep's table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from epec.result import versions
from epec.sweeps.cases import Axis
from epec.sweeps.plan import Planned
from epec.sweeps.record import Record

if TYPE_CHECKING:
    import pandas as pd


def tabulate(
    planned: Sequence[Planned], records: Sequence[Record], axes: Sequence[Axis]
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and the remarks on all of it. It holds no timings, so equal sweeps give equal files."""
    import pandas as pd

    solved = [record for record in records if record.cells]
    counts = Counter(text for record in solved for text in dict.fromkeys(record.warnings))
    shared = [text for text, count in counts.items() if count == len(solved)]
    labels = [one.case.labels for one in planned]
    columns = dict.fromkeys(column for axis in axes for column in axis.columns)
    front = {
        "case": range(1, len(planned) + 1),
        **{column: _column([cells.get(column) for cells in labels]) for column in columns},
        "status": [record.status.value for record in records],
        "reason": pd.Series([record.reason for record in records], dtype=object),
        "stopped": [record.stopped.value for record in records],
    }
    figures = pd.DataFrame([record.cells for record in records], index=range(len(records)), dtype=float)
    figures = figures.rename(columns={name: f"summary[{name}]" for name in front})
    own = [" ".join(text for text in record.warnings if text not in shared) or None for record in records]
    table = pd.concat([pd.DataFrame(front), figures, pd.Series(own, name="warnings", dtype=object)], axis=1)
    return table, [*shared, *_other_versions(solved)]


def _column(cells: list[Any]) -> Any:
    import pandas as pd

    return pd.Series(cells, dtype=object if any(isinstance(cell, str) for cell in cells) else None)


def _other_versions(records: Sequence[Record]) -> list[str]:
    ours = {f"{name} {number}" for name, number in versions().items()}
    unlike = [record for record in records if not ours.issuperset(record.versions)]
    names = sorted({name for record in unlike for name in record.versions} - ours)
    note = f"{len(unlike):,} of the cases were solved with other versions than are here: {', '.join(names)}."
    return [note] if unlike else []
