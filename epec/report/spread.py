"""How an instance's figures vary over several points: along a cycle, in a mixture, or across equilibria."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from epec.report.comparison import side_by_side

if TYPE_CHECKING:
    import pandas as pd

    from epec.instance import Figures


def spread(figures: Sequence[Figures], probabilities: Sequence[float] | None = None) -> pd.DataFrame:
    """One row per figure, with its range and, given probabilities, its expectation and standard deviation.

    The range is over the points at which the figure has a value. The other two need a value at all points.
    """
    import pandas as pd

    rows = []
    for kind, table in side_by_side({}, {str(k): column for k, column in enumerate(figures)}).tables.items():
        for name, values in table.dropna(how="all").iterrows():
            row = {"figure": kind, "name": name, "low": values.min(), "high": values.max()}
            if probabilities is not None:
                mean = float(values.to_numpy() @ list(probabilities))
                variance = float((values.to_numpy() - mean) ** 2 @ list(probabilities))
                row |= {"expected": mean, "standard_deviation": variance**0.5}
            rows.append(row | {"undefined_points": int(values.isna().sum())})
    return pd.DataFrame(rows)
