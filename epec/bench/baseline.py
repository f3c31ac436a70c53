"""What got worse since a baseline. Timings never count."""

from collections.abc import Iterator, Mapping

from epec.bench.paths import shown
from epec.bench.record import FAILURES, CaseRow
from epec.bench.suite import Expect
from epec.result import Status, Stopped

_LADDER = [Status.NOT_NASH, Status.STATIONARY, Status.MIXED_NASH, Status.NASH]

Key = tuple[str, str]


def regressions(rows: list[CaseRow], earlier: list[CaseRow], expected: Mapping[Key, Expect]) -> Iterator[str]:
    """`expected` holds the cases of this run, among them any that an interrupt kept from finishing."""
    now = {row.key: row for row in rows}
    for before in earlier:
        label = f"{before.case} ({before.method})"
        if before.key in now:
            yield from (
                f"{label}: {text}" for text in _changes(before, now[before.key], expected[before.key])
            )
        elif before.key not in expected:
            yield f"{label}: the baseline has this case, and the run has not."


def _changes(before: CaseRow, row: CaseRow, expect: Expect) -> Iterator[str]:
    if row.status != before.status:
        if not is_stronger(row, before):
            yield f"the verdict was {before.status}, and is {row.status or 'lost'}."
        return
    if before.outcome == "ok" and row.outcome in ("unchecked", "unconfirmed"):
        yield f"the re-check confirmed the verdict, and now it is {row.outcome}."
    if Stopped.TIME_LIMIT in (before.stopped, row.stopped) and not row.is_solved:
        return  # where the search stood depends on the machine
    for path, old in before.values.items():
        if path not in row.values:
            yield f"{path} was {shown(old)}, and is gone."
        elif (new := row.values[path]) != old and (
            new is None or old is None or abs(new - old) > expect.margin(old)
        ):
            yield f"{path} moved from {shown(old)} to {shown(new)}."


def is_stronger(row: CaseRow, before: CaseRow) -> bool:
    if before.status in _LADDER and row.status in _LADDER:
        return _LADDER.index(row.status) > _LADDER.index(before.status)
    return before.status in (None, Status.UNKNOWN) and row.status not in (None, before.status)


def failures(rows: list[CaseRow], earlier: list[CaseRow]) -> list[CaseRow]:
    """A reference that the baseline missed too is a known gap. A wrong answer or an error never is."""
    known = {row.key for row in earlier if row.outcome == "missed"}
    return [
        row for row in rows if row.outcome in FAILURES and not (row.outcome == "missed" and row.key in known)
    ]
