"""Several results side by side."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from epec.result import RESULT_FORMAT, Displayed, Result

if TYPE_CHECKING:
    import pandas as pd

    from epec.instance import Figures


@dataclass(frozen=True)
class Comparison(Displayed):
    """Results by label, and tables with a column for each label."""

    results: dict[str, Result]
    tables: dict[str, pd.DataFrame]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON. `comparison` holds each figure by table, row and label."""
        return {
            "format": RESULT_FORMAT,
            "results": [{"label": label, **result.to_dict()} for label, result in self.results.items()],
            "comparison": {
                name: {
                    row: {label: value if math.isfinite(value) else None for label, value in cells.items()}
                    for row, cells in table.to_dict("index").items()
                }
                for name, table in self.tables.items()
            },
        }


def side_by_side(results: dict[str, Result], figures: dict[str, Figures]) -> Comparison:
    """Join each label's figures into tables. A figure that a column lacks is NaN."""
    import pandas as pd

    tables = {}
    for name in dict.fromkeys(name for column in figures.values() for name in column):
        columns = {label: column.get(name, {}) for label, column in figures.items()}
        rows = list(dict.fromkeys(row for cells in columns.values() for row in cells))
        data = {label: [cells.get(row) for row in rows] for label, cells in columns.items()}
        tables[name] = pd.DataFrame(data, index=rows, dtype=float)
    return Comparison(results, tables)
