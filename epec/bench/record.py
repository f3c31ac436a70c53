"""The record of a run. Its JSON is a baseline too."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict

from epec.bench.stored import validated
from epec.errors import InstanceError
from epec.instance.text import read_json
from epec.result import Status, Stopped

RUN_FORMAT = 1

Outcome = Literal["ok", "unchecked", "unconfirmed", "missed", "wrong", "error"]
FAILURES = ("missed", "wrong", "error")
_SETTLED = {*Status} - {Status.STATIONARY, Status.NOT_NASH, Status.INVALID_POINT, Status.UNKNOWN}


class CaseRow(BaseModel):
    """One case under one method. Gains are relative, and the largest among the leaders."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    case: str
    method: str
    outcome: Outcome
    status: Status | None = None
    stopped: Stopped | None = None
    objective: float | None = None  # of a sole leader
    gain: float | None = None
    gain_bound: float | None = None
    supports: list[int] = []
    seconds: float | None = None
    process_seconds: float | None = None  # without the re-check, as is the memory
    megabytes: float | None = None
    recheck_status: Status | None = None
    recheck_gain: float | None = None
    recheck_gain_bound: float | None = None
    feasibility: float | None = None
    complementarity: float | None = None
    stationarity: str | None = None
    notes: list[str] = []
    values: dict[str, float | None] = {}  # what a baseline holds the next run to

    @property
    def key(self) -> tuple[str, str]:
        return self.case, self.method

    @property
    def is_solved(self) -> bool:
        return self.status in _SETTLED and self.outcome not in FAILURES


class SuiteRun(BaseModel):
    """The stored record of one run of a suite."""

    format: int = RUN_FORMAT
    suite: str
    complete: bool
    versions: dict[str, str] = {}
    jobs: int = 1
    skipped: list[str] = []
    regressions: list[str] = []
    rows: list[CaseRow]


def read_run(path: Path) -> SuiteRun:
    data = read_json(path)
    if not isinstance(data, dict) or "suite" not in data:
        raise InstanceError(f"{path}: this is no baseline. Give the JSON file that epec bench --out wrote.")
    return validated(SuiteRun, data, path, RUN_FORMAT)
