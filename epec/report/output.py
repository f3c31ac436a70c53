"""What a user takes away: files, figures and a report. Matplotlib is imported only to draw."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epec.errors import OptionError
from epec.report.files import replace_files, require_page, write_results
from epec.result import Comparison, Equilibria, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epec.report.canvas import Drawing

Answer = Result | Comparison | Equilibria

_MOST_COLUMNS = 4  # of a comparison, beyond which they get no figures of their own


def save(result: Answer, folder: str | os.PathLike[str], /) -> None:
    """Write `result.json` and one CSV file for each table. A failure leaves earlier results whole.

    Args:
        result: What `solve`, `check`, `compare` or `equilibria` returned.
        folder: Where to write. It is made if need be, and only an earlier result's files are replaced.

    Example:
        >>> epec.save(epec.solve("two-towns"), "results")
    """
    write_results(_answer(result), Path(folder))


def figures(result: Answer, /, game: Any = None) -> dict[str, Figure]:
    """Draw the report's Matplotlib figures, and return them by title.

    Args:
        result: What `solve`, `check`, `compare` or `equilibria` returned.
        game: For the curves of a game of your own: that game, unchanged since the solve.

    Example:
        >>> epec.figures(epec.solve("two-towns"))["Profits"].savefig("profits.png")
    """
    return {drawing.title: drawing.figure for drawing in _drawings(result, game)}


def write_report(result: Answer, path: str | os.PathLike[str], /, game: Any = None) -> None:
    """Write one HTML page with the verdict, the figures and the tables. It opens offline.

    Args:
        result: What `solve`, `check`, `compare` or `equilibria` returned.
        path: The file to write, which must end in .html.
        game: As for `figures`.

    Example:
        >>> epec.write_report(epec.solve("two-towns"), "report.html")
    """
    from epec.report.page import page

    file = require_page(Path(path))
    drawings = [(one.title, one.svg(), one.caption) for one in _drawings(result, game)]
    if isinstance(result, Comparison):
        sample = next(iter(result.results.values()), None)
    else:
        sample = result._featured if isinstance(result, Equilibria) else result
    replace_files(file.parent, {file.name: page(result, sample, drawings).encode(errors="backslashreplace")})


def _answer(result: Any) -> Answer:
    if not isinstance(result, Answer):
        raise OptionError(
            f"Expected what solve, check, compare or equilibria returns, not {type(result).__name__}."
        )
    return result


def _drawings(result: Answer, game: Any) -> list[Drawing]:
    import matplotlib as mpl

    from epec.game import as_game
    from epec.report.canvas import STYLE

    with mpl.rc_context(STYLE):
        return list(_draw(_answer(result), None if game is None else as_game(game)))


def _draw(result: Answer, game: Any) -> Iterator[Drawing]:
    from epec.report import charts
    from epec.report.curves import curves_of

    if isinstance(result, Comparison):
        yield from charts.comparison_drawings(result)
        for name, column in result.results.items() if len(result.results) <= _MOST_COLUMNS else ():
            yield from (replace(one, title=f"{one.title}: {name}") for one in _draw(column, None))
    elif isinstance(result, Equilibria):
        yield from charts.equilibria_drawings(result)
        if result._featured:
            yield from _draw(result._featured, game)
    else:
        if source := result._source:
            yield from source.family.problem().drawings(result, source.data)
        if curves := curves_of(result, game):
            yield charts.profit_drawing(curves, result)
        yield from charts.search_drawings(result)
        yield from charts.cycle_drawings(result)
