"""A run in the terminal: a table for each method, and then what needs attention."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from statistics import geometric_mean

from rich.console import Console
from rich.padding import Padding

from epec.bench.baseline import is_stronger
from epec.bench.record import FAILURES, CaseRow, SuiteRun
from epec.report.layout import plain, print_table

_NOISE = 1e-12  # a smaller relative gain is shown as 0
_HEADER = ("case", "verdict", "outcome", "gain", "bound", "solve s", "whole s", "MB")


def print_run(console: Console, run: SuiteRun, earlier: list[CaseRow], failed: list[CaseRow]) -> None:
    methods = dict.fromkeys(row.method for row in run.rows)
    for method in methods:
        rows = [row for row in run.rows if row.method == method]
        print_table(console, f"Suite {run.suite}, method {method}", _HEADER, [*map(_cells, rows)], range(3))
        console.print(plain(f"Verdicts: {_counted(row.status or 'none' for row in rows)}."))
        console.print(plain(f"Outcomes: {_counted(row.outcome for row in rows)}."))

    def name(row: CaseRow) -> str:
        return f"{row.case} ({row.method})" if len(methods) > 1 else row.case

    remarks: dict[str, list[str]] = defaultdict(list)
    for row in run.rows:
        if row.notes and row.outcome not in FAILURES:
            remarks[" ".join(row.notes)].append(name(row))
    notes = [f"{', '.join(cases)}: {text}" for text, cases in remarks.items()]
    _print_list(console, "Notes", [*run.skipped, *notes])

    before = {row.key: row for row in earlier}
    paired = [(row, before[row.key]) for row in run.rows if row.key in before]
    news = [
        f"{name(row)}: now {row.status}, which is stronger." for row, old in paired if is_stronger(row, old)
    ]
    news += [f"{name(row)}: not in the baseline." for row in run.rows if earlier and row.key not in before]
    if shares := [row.seconds / old.seconds for row, old in paired if row.seconds and old.seconds]:
        news.append(f"Solves take {geometric_mean(shares):.2f} times as long (geometric mean).")
    _print_list(console, "Since the baseline", news)

    faults = {row.key: f"{name(row)}: {' '.join(row.notes)}" for row in run.rows if row.outcome in FAILURES}
    new_faults = [faults.pop(row.key) for row in failed]
    _print_list(console, "Missed, as in the baseline", faults.values())
    _print_list(console, "Failures", new_faults, "bold red")
    _print_list(console, "Regressions", run.regressions, "bold red")
    console.print()
    console.print(plain(_conclusion(run, failed), "bold"))


def _cells(row: CaseRow) -> list[str]:
    costs = (row.seconds, 2), (row.process_seconds, 1), (row.megabytes, 0)
    return [
        row.case,
        row.status or "-",
        row.outcome.upper() if row.outcome in FAILURES else row.outcome,
        *map(_gain, (row.gain, row.gain_bound)),
        *("-" if value is None else f"{value:.{decimals}f}" for value, decimals in costs),
    ]


def _gain(value: float | None) -> str:
    if value is None or value < _NOISE:
        return "-" if value is None else "0"
    return f"{value:.2g}" if value >= 1e-2 else f"{value:.1e}".replace("e-0", "e-")


def _print_list(console: Console, title: str, lines: Iterable[str], style: str = "bold") -> None:
    for place, line in enumerate(lines):
        if not place:
            console.print()
            console.print(plain(title, style))
        console.print(Padding(plain(line), (0, 0, 0, 2), expand=False))


def _counted(words: Iterable[str]) -> str:
    return ", ".join(f"{count} {word}" for word, count in Counter(words).most_common())


def _conclusion(run: SuiteRun, failed: list[CaseRow]) -> str:
    if not run.complete:
        return f"Stopped early, with {len(run.rows)} finished."
    if failed or run.regressions:
        return f"Failed. Failures: {len(failed)}. Regressions: {len(run.regressions)}."
    return "Passed." if run.rows else "Nothing was run."
