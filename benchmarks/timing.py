"""The clock that both sides of a ratio share, and how the benchmarks print their figures."""

import math
import os
import time
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


def timed(work: Callable[..., T], *arguments: Any, **keywords: Any) -> tuple[float, T]:
    """The CPU seconds of a call, with those of the processes that it starts, and what it returns."""

    def now() -> float:
        times = os.times()
        return time.process_time() + times.children_user + times.children_system

    began = now()
    found = work(*arguments, **keywords)
    return now() - began, found


def rounded(ratio: float) -> str:
    """One significant digit, or two where the first is 1. Timings vary too much between runs for more."""
    power = math.floor(math.log10(ratio))
    places = -power + (ratio / 10**power < 1.95)
    return f"{round(ratio, places):,.{max(places, 0)}f}"


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*titles: str) -> None:
    print_row(*titles)
    print("|---" + "|--:" * (len(titles) - 1) + "|")
