"""The performance profile of Dolan and Moré, and beside it the same counts against plain time."""

import io
import math
import warnings
from collections import defaultdict
from itertools import cycle
from typing import Any

import matplotlib as mpl
from matplotlib.ticker import FuncFormatter, NullFormatter, PercentFormatter

from epec.bench.record import CaseRow
from epec.report.canvas import STYLE, label, legend, panels

_LEAST_SECONDS = 1e-4  # so that a ratio is always defined


def solve_times(rows: list[CaseRow]) -> dict[str, dict[str, float]]:
    """By method and case. An unsolved case takes for ever."""
    times: dict[str, dict[str, float]] = defaultdict(dict)
    for row in rows:
        times[row.method][row.case] = max(row.seconds or 0.0, _LEAST_SECONDS) if row.is_solved else math.inf
    return times


def ratios(times: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    """Each time over that of the fastest method on the same case."""
    return {
        method: {
            case: time / min(other.get(case, math.inf) for other in times.values())
            if time < math.inf
            else time
            for case, time in own.items()
        }
        for method, own in times.items()
    }


def draw(title: str, rows: list[CaseRow]) -> bytes:
    times, image = solve_times(rows), io.BytesIO()
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, (left, right) = panels(2, columns=2, height=3.4)
        figure.suptitle(f"Suite {label(title)}: cases that end in a proof, or in a finished simulation")
        _steps(left, ratios(times), 2)
        left.set(xlabel="solve time over the fastest method's", ylabel="share of the method's cases")
        left.set(title="Performance profile", xlim=(1, None))
        lines = _steps(right, times, 10)
        right.set(xlabel="solve time, s", title="Time taken")
        counts = ((name, sum(map(math.isfinite, own.values())), len(own)) for name, own in times.items())
        legend(right, lines, [f"{name}, {solved}/{total}" for name, solved, total in counts])
        figure.savefig(image, format="png", dpi=150)
    return image.getvalue()


def _steps(axes: Any, series: dict[str, dict[str, float]], base: int) -> list[Any]:
    finite = [x for own in series.values() for x in own.values() if x < math.inf] or [1.0]
    start, end = min(finite) / 2, 2 * max(finite)
    lines = []
    for own, style in zip(series.values(), cycle(("-", "--", "-.", ":"))):
        solved = sorted(x for x in own.values() if x < math.inf)
        shares = [count / len(own) for count in range(len(solved) + 1)]
        lines += axes.step([start, *solved, end], [*shares, shares[-1]], where="post", linestyle=style)
    axes.set_xscale("log", base=base)
    axes.set(xlim=(start, end), ylim=(0, 1.03))
    plain = FuncFormatter(lambda x, _: f"{x:g}")
    axes.xaxis.set(major_formatter=plain, minor_formatter=plain if end / start < base else NullFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return lines
