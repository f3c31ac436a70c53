"""A run in the terminal: the table, what needs attention, and the totals."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from statistics import geometric_mean

from rich.console import Console
from rich.padding import Padding

from epec.bench.baseline import is_stronger
from epec.bench.record import FAILURES, Row, Run
from epec.report.layout import plain, print_table

_NOISE = 1e-12  # a smaller relative gain is shown as 0


def print_run(console: Console, run: Run, earlier: list[Row] | None, failed: list[Row]) -> None:
    several = len({row.method for row in run.rows}) > 1

    def name(row: Row) -> str:
        return f"{row.case} ({row.method})" if several else row.case

    if run.rows:
        _print_rows(console, run, several)
    remarks: dict[str, list[str]] = defaultdict(list)
    for row in run.rows:
        if row.notes and row.outcome not in FAILURES:
            remarks[" ".join(row.notes)].append(name(row))
    before = {row.key: row for row in earlier or ()}
    paired = [(row, before[row.key]) for row in run.rows if row.key in before]
    news = [
        f"{name(row)}: now {row.status}, a stronger verdict." for row, old in paired if is_stronger(row, old)
    ]
    news += [f"{name(row)}: not in the baseline." for row in run.rows if earlier and row.key not in before]
    faults = {row.key: f"{name(row)}: {' '.join(row.notes)}" for row in run.rows if row.outcome in FAILURES}
    new_faults = [faults.pop(row.key) for row in failed]
    _print_list(
        console, "Notes", [*run.skipped, *(f"{', '.join(who)}: {text}" for text, who in remarks.items())]
    )
    _print_list(console, "Since the baseline", news)
    _print_list(console, "Missed, as in the baseline", faults.values())
    _print_list(console, "Failures", new_faults, "bold red")
    _print_list(console, "Regressions", run.regressions, "bold red")
    console.print()
    if run.rows:
        console.print(plain(f"Verdicts: {_counted(row.status or 'none' for row in run.rows)}."))
        console.print(plain(f"Outcomes: {_counted(row.outcome for row in run.rows)}."))
    if shares := [row.seconds / old.seconds for row, old in paired if row.seconds and old.seconds]:
        console.print(
            plain(f"Solve times are {geometric_mean(shares):.2f} of the baseline's (geometric mean).")
        )
    console.print(plain(_conclusion(run, failed), "bold"))


def _print_rows(console: Console, run: Run, several: bool) -> None:
    header = [
        "case",
        *["method"] * several,
        "verdict",
        "outcome",
        "gain",
        "bound",
        "solve s",
        "whole s",
        "peak MB",
    ]
    cells = [
        [
            row.case,
            *[row.method] * several,
            row.status or "-",
            row.outcome.upper() if row.outcome in FAILURES else row.outcome,
            *map(_gain, (row.gain, row.gain_bound)),
            *(
                "-" if value is None else f"{value:.{decimals}f}"
                for value, decimals in ((row.seconds, 2), (row.process_seconds, 1), (row.megabytes, 0))
            ),
        ]
        for row in run.rows
    ]
    print_table(console, f"Suite {run.suite}", header, cells, range(3 + several))


def _gain(value: float | None) -> str:
    return "-" if value is None else "0" if value < _NOISE else f"{value:.1e}".replace("e-0", "e-")


def _print_list(console: Console, title: str, lines: Iterable[str], style: str = "bold") -> None:
    for place, line in enumerate(lines):
        if not place:
            console.print()
            console.print(plain(title, style))
        console.print(Padding(plain(line), (0, 0, 0, 2), expand=False))


def _counted(words: Iterable[str]) -> str:
    return ", ".join(f"{count} {word}" for word, count in Counter(words).most_common())


def _conclusion(run: Run, failed: list[Row]) -> str:
    if not run.complete:
        return f"Stopped early, with {len(run.rows)} finished."
    if failed or run.regressions:
        return f"Failed. Failures: {len(failed)}. Regressions: {len(run.regressions)}."
    return "Passed." if run.rows else "Nothing was run."
