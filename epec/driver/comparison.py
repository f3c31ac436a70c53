"""An instance's figures at several points: side by side, or as the spread over a cycle, mixture or list."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from epec.instance import Figures

if TYPE_CHECKING:  # a game of the user's own has no tables, and need not wait for pandas
    import pandas as pd


def side_by_side(figures: Mapping[str, Figures]) -> dict[str, pd.DataFrame]:
    """Join each label's figures into tables. A figure that a column lacks is NaN."""
    import pandas as pd

    tables = {}
    for name in dict.fromkeys(name for column in figures.values() for name in column):
        columns = {label: column.get(name, {}) for label, column in figures.items()}
        rows = list(dict.fromkeys(row for cells in columns.values() for row in cells))
        data = {label: [cells.get(row) for row in rows] for label, cells in columns.items()}
        tables[name] = pd.DataFrame(data, index=rows, dtype=float)
    return tables


def spread(figures: Sequence[Figures], probabilities: Sequence[float] | None = None) -> pd.DataFrame:
    """One row per figure, with its range and, given probabilities, its expectation and standard deviation.

    The range is over the points at which the figure has a value. The other two need a value at all points.
    """
    import pandas as pd

    rows = []
    for kind, table in side_by_side({str(k): column for k, column in enumerate(figures)}).items():
        for name, values in table.dropna(how="all").iterrows():
            row = {"figure": kind, "name": name, "low": values.min(), "high": values.max()}
            if probabilities is not None:
                mean = float(values.to_numpy() @ list(probabilities))
                variance = float((values.to_numpy() - mean) ** 2 @ list(probabilities))
                row |= {"expected": mean, "standard_deviation": variance**0.5}
            rows.append(row | {"undefined_points": int(values.isna().sum())})
    return pd.DataFrame(rows)
