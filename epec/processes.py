"""Run tasks in child processes, so that a crash, a hang or a leak costs one task and no more.

Children are plain interpreters and not `multiprocessing`'s, which would run the caller's script again.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from queue import Empty, SimpleQueue
from typing import IO, Any

import psutil

_POLL_SECONDS = 0.05
_MEGABYTE = 2**20
# Threads make sums depend on their number, and the solver's matrices are too small to gain from them.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SERVE = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import epec.processes as p; p.serve()"
)

Task = Callable[[], Any]  # it must pickle, as a `functools.partial` of a module's function does


@dataclass(frozen=True)
class Finished:
    """One task's value, or why there is none."""

    value: Any
    failure: str | None
    seconds: float  # with the start of the process, if this task was its first
    megabytes: float  # the process's peak resident memory, as sampled


def run_tasks(
    tasks: Iterable[Task],
    jobs: int = 1,
    *,
    fresh: bool = False,
    seconds: float | None = None,
    megabytes: float | None = None,
) -> Iterator[tuple[int, Finished]]:
    """Each task's place and outcome, as they finish. With `fresh`, no process serves two tasks."""
    waiting, answers = enumerate(tasks), SimpleQueue[tuple[_Child, Any, str | None]]()
    busy: dict[_Child, int] = {}
    idle: list[_Child] = []
    try:
        while True:
            for place, task in islice(waiting, jobs - len(busy)):
                while idle and not idle[-1].is_usable:  # it died at rest, through no task's fault
                    idle.pop().close()
                child = idle.pop() if idle else _Child()
                busy[child] = place
                child.start(task, answers)
            if not busy:
                return
            for child in busy:
                child.watch(seconds, megabytes)
            try:
                child, value, failure = answers.get(timeout=_POLL_SECONDS)
            except Empty:
                continue
            place, finished = busy.pop(child), child.finished(value, failure)
            if fresh or not child.is_usable:
                child.close()
            else:
                idle.append(child)
            yield place, finished
    finally:
        for child in (*busy, *idle):
            child.close()


class _Child:
    def __init__(self) -> None:
        self._started: float | None = time.perf_counter()
        self._process = subprocess.Popen(
            [sys.executable, "-c", _SERVE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
            start_new_session=True,  # Ctrl-C is the parent's to handle
        )
        self._preamble, self._peak = pickle.dumps(sys.path), 0.0
        self._cap: str | None = None  # the one that it broke

    @property
    def is_usable(self) -> bool:
        return self._cap is None and self._process.poll() is None

    def start(self, task: Task, answers: SimpleQueue[Any]) -> None:
        # Pickled twice, so that a task that cannot be unpickled fails alone.
        message, self._preamble = self._preamble + pickle.dumps(pickle.dumps(task)), b""
        self._started = self._started or time.perf_counter()
        threading.Thread(target=lambda: answers.put((self, *self._exchange(message))), daemon=True).start()

    def _exchange(self, message: bytes) -> tuple[Any, str | None]:
        process = self._process
        assert process.stdin is not None and process.stdout is not None
        try:
            process.stdin.write(message)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return None, _ending(process.wait())
        try:
            return pickle.loads(answer)
        except Exception as error:
            return None, _described(error)

    def watch(self, seconds: float | None, megabytes: float | None) -> None:
        with suppress(psutil.Error):
            self._peak = max(self._peak, psutil.Process(self._process.pid).memory_info().rss / _MEGABYTE)
        if seconds is not None and self._elapsed() > seconds:
            self._cap = self._cap or f"It ran past the cap of {seconds:g} s."
        if megabytes is not None and self._peak > megabytes:
            self._cap = self._cap or f"It grew past the cap of {megabytes:g} MB."
        if self._cap:
            self._process.kill()

    def finished(self, value: Any, failure: str | None) -> Finished:
        self.watch(None, None)
        found = Finished(None if self._cap else value, self._cap or failure, self._elapsed(), self._peak)
        self._started = None
        return found

    def _elapsed(self) -> float:
        return time.perf_counter() - self._started if self._started else 0.0

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()


def _ending(code: int) -> str:
    if code >= 0:
        return f"Its process crashed, with exit status {code}."
    return f"Its process crashed, on signal {-code} ({signal.strsignal(-code)})."


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def serve() -> None:
    """The child's side: answer each task on what was standard output."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints stays out of the answers
    tasks = SimpleQueue[bytes]()
    threading.Thread(target=_listen, args=(sys.stdin.buffer, tasks), daemon=True).start()
    while True:
        task = tasks.get()
        try:
            answer = pickle.dumps((pickle.loads(task)(), None))
        except Exception as error:
            answer = pickle.dumps((None, _described(error)))
        except SystemExit as error:  # the listener holds standard input, which a normal exit would wait for
            os._exit(error.code if isinstance(error.code, int) else 1)
        pickle.dump(answer, answers)
        answers.flush()


def _listen(stream: IO[bytes], tasks: SimpleQueue[bytes]) -> None:
    """The end of input means that the parent is gone, and then no work should go on."""
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            tasks.put(pickle.load(stream))
    os._exit(0)
