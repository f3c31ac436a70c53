"""What a sweep returns."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from epec.errors import OptionError
from epec.instance import suggest
from epec.result import RESULT_FORMAT, Status, plain_data, versions
from epec.sweeps.cases import Axis
from epec.sweeps.factorial import Design
from epec.sweeps.plan import Planned
from epec.sweeps.record import PROVED, Record

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

logger = logging.getLogger("epec")

_MOST_NAMED = 5  # runs in one message
_DOUBTS = {
    Status.STATIONARY: "are only stationary, with no proof",
    Status.MIXED_NASH: "are mixed, and mostly show their likeliest outcome",
}


@dataclass(frozen=True, eq=False)
class Sweep:
    """`table` has one row for each case, in the order planned."""

    table: pd.DataFrame
    warnings: tuple[str, ...]
    reused: int  # cases taken from the folder
    _planned: Sequence[Planned] = field(repr=False)
    _records: Sequence[Record] = field(repr=False)
    _axes: Sequence[Axis] = field(repr=False)
    _design: Design | None = field(repr=False)

    def results(self) -> Iterator[dict[str, Any]]:
        """Each case's whole result, as `Result.to_dict` gives it, with the varied values under `case`."""
        for one, record in zip(self._planned, self._records, strict=True):
            yield {"case": plain_data(one.case.labels), **record.result, **one.about}

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON."""
        return {"format": RESULT_FORMAT, "warnings": list(self.warnings), "results": list(self.results())}

    def effects(self, column: str) -> pd.DataFrame:
        """Each effect on a column of the table, with its aliases. Refused if a run has no sound value."""
        return self._analysed(column, None, logged=True)

    def anova(self, column: str, terms: str | Iterable[str] | None = None) -> pd.DataFrame:
        """The terms, by default the main effects, tested against all other effects pooled as error."""
        return self._analysed(column, terms or (), logged=True)

    def figure(self, columns: str | Iterable[str] | None = None) -> Figure:
        """A panel for each column, by default those of the summary. Unproved cases are marked."""
        from epec.sweeps.plot import draw

        return draw(self, self._responses(columns))

    def _repr_html_(self) -> str:
        # The classes keep a notebook's MathJax away from dollar signs.
        return self.table.to_html(max_rows=60, index=False, classes="tex2jax_ignore mathjax_ignore")

    @property
    def _varied(self) -> list[str]:
        return [column for axis in self._axes for column in axis.columns if column != "case"]

    def _responses(self, given: str | Iterable[str] | None) -> list[str]:
        """Those named, or else the summary's figures that vary, or else all of them."""
        if named := [given] if isinstance(given, str) else list(dict.fromkeys(given or ())):
            known = [name for name in self.table.columns[4 + len(self._varied) :] if name != "warnings"]
            for name in named:
                if known and name not in known:
                    raise OptionError(f"The table has no column of results {name!r}. {suggest(name, known)}")
            return named if known else []
        summary = dict.fromkeys(name for record in self._records for name in record.summary)
        filled = [name for name in summary if name not in self._varied and self.table[name].notna().any()]
        return [name for name in filled if self.table[name].round(6).nunique() > 1] or filled

    def _analysed(
        self, response: str, terms: str | Iterable[str] | None, logged: bool = False
    ) -> pd.DataFrame:
        """The effects, or with terms the ANOVA."""
        if self._design is None:
            raise OptionError("Effects and ANOVA need a two-level design. Sweep with factors.")
        self._responses(response)
        if runs := self._runs(~self.table["status"].isin([*PROVED, *_DOUBTS])):
            raise OptionError(
                f"No effects or ANOVA: they need an equilibrium in every run, and {runs} have none. "
                "Change the levels, or try more time or another method."
            )
        if runs := self._runs(~self.table[response].map(math.isfinite)):
            raise OptionError(f"No effects or ANOVA of {response}: {runs} have no value of it.")
        for doubt in self._doubts() if logged else ():
            logger.warning(doubt)
        values = self.table[response].tolist()
        found = self._design.effects(values) if terms is None else self._design.anova(values, terms)
        return found.assign(doubtful_runs=int(self.table["status"].isin(list(_DOUBTS)).sum()))

    def _doubts(self) -> list[str]:
        return [
            f"The effects are in doubt: {runs} {words}."
            for status, words in _DOUBTS.items()
            if (runs := self._runs(self.table["status"] == status))
        ]

    def _runs(self, chosen: pd.Series) -> str:
        names = self.table["run"][chosen].tolist()
        listed = ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
        return f"{len(names)} of {len(self.table)} runs ({listed})" if names else ""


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
