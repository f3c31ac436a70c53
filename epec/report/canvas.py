"""What all figures share. They are made without pyplot, so they need no screen and touch no global state."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from epec.report.layout import numbers, plain

__all__ = ["BLUE", "GREY", "RED", "Drawing", "label", "legend", "numbers", "panels", "plot_series"]

BLUE, RED, GREY = "#0b63b6", "#d1242f", "#9aa3ad"
WIDTH = 9.0  # inches
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "text.usetex": False,
    "text.parse_math": True,  # which `label` counts on
}
_LONGEST_LABEL = 28
_LONGEST_LEGEND = 10  # beyond it, colours repeat


class Canvas(Figure):
    """A notebook shows it, even where pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@dataclass(frozen=True)
class Drawing:
    """One picture of a report. `epec.figures` gives the figure under this title."""

    title: str
    figure: Figure
    caption: str

    def svg(self) -> str:
        """Text stays text, so the browser finds the glyphs that Matplotlib's font lacks."""
        text = io.StringIO()
        with (
            mpl.rc_context(STYLE | {"svg.fonttype": "none", "svg.hashsalt": self.title}),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            self.figure.savefig(
                text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
            )
        return "<svg" + text.getvalue().partition("<svg")[2]


def label(name: object) -> str:
    """A user's name: short, and never read as mathematics."""
    text = plain(name).plain
    return (text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…").replace("$", r"\$")


def panels(count: int, columns: int = 1, height: float = 2.6) -> tuple[Figure, list[Any]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Canvas(figsize=(WIDTH, height * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def legend(axes: Any, handles: Sequence[Any], names: Sequence[object]) -> None:
    if 0 < len(handles) <= _LONGEST_LEGEND:
        axes.legend(handles, [label(name) for name in names], loc="upper left", bbox_to_anchor=(1, 1))


def plot_series(axes: Any, steps: Any, series: Mapping[Any, Any]) -> None:
    marker = "." if len(steps) <= 60 else ""
    legend(
        axes, [axes.plot(steps, values, marker=marker, lw=1.2)[0] for values in series.values()], list(series)
    )
    axes.xaxis.get_major_locator().set_params(integer=True)
