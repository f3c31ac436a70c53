"""Run tasks in child processes, so that a crash, a hang or a leak costs one task and no more.

Children are plain interpreters and not `multiprocessing`'s, which would run the caller's script again. Each
has one of its connections, though, and the standard streams carry nothing. Whatever runs as Python starts may
print, and on Windows NumPy cannot load while a thread reads piped input.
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
from multiprocessing import Pipe
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import psutil

from epec.errors import OptionError

if sys.platform == "win32":
    from multiprocessing.connection import PipeConnection as Connection
else:
    from multiprocessing.connection import Connection

_POLL_SECONDS = 0.05
_MEGABYTE = 2**20
# Threads make sums depend on their number, and the solver's matrices are too small to gain from them.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SERVE = "import sys; sys.path[:] = sys.argv[1:]; from epec.runtime.processes import serve; serve({})"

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
    """A process that runs tasks, and the pipe to it."""

    def __init__(self) -> None:
        self._started: float | None = time.perf_counter()
        try:
            self._connection, theirs = Pipe()
            with theirs:
                self._process = _launch(theirs.fileno())
        except OSError as error:
            raise OptionError(
                f"Cannot start a process of {sys.executable}: {error.strerror or error}. "
                "Check that Python is still there, and the system's limits on processes, files and memory."
            ) from None
        self._interpreter: int | None = None  # its id: in a venv on Windows, `_process` is only a launcher
        self._peak = 0.0
        self._cap: str | None = None  # the one that it broke

    @property
    def is_usable(self) -> bool:
        return self._cap is None and self._process.poll() is None

    def start(self, task: Task, answers: SimpleQueue[Any]) -> None:
        message = pickle.dumps(task)
        self._started = self._started or time.perf_counter()
        threading.Thread(target=lambda: answers.put((self, *self._exchange(message))), daemon=True).start()

    def _exchange(self, message: bytes) -> tuple[Any, str | None]:
        try:
            self._interpreter = self._interpreter or int(self._receive())
            self._connection.send_bytes(message)
            answer = self._receive()
        except (OSError, EOFError):
            return None, _ending(self._process.wait())
        try:
            return pickle.loads(answer)
        except Exception as error:
            return None, _described(error)

    def _receive(self) -> bytes:
        while not self._connection.poll(_POLL_SECONDS):
            # A process that the child forked may hold the connection open after it.
            if self._process.poll() is not None and not self._connection.poll():
                raise EOFError
        return self._connection.recv_bytes()

    def watch(self, seconds: float | None, megabytes: float | None) -> None:
        with suppress(psutil.Error):
            resident = psutil.Process(self._interpreter or self._process.pid).memory_info().rss
            self._peak = max(self._peak, resident / _MEGABYTE)
        if seconds is not None and self._elapsed() > seconds:
            self._cap = self._cap or f"It ran past the cap of {seconds:g} s."
        if megabytes is not None and self._peak > megabytes:
            self._cap = self._cap or f"It grew past the cap of {megabytes:g} MB."
        if self._cap:
            self.close()

    def finished(self, value: Any, failure: str | None) -> Finished:
        self.watch(None, None)
        found = Finished(None if self._cap else value, self._cap or failure, self._elapsed(), self._peak)
        self._started = None
        return found

    def _elapsed(self) -> float:
        return time.perf_counter() - self._started if self._started else 0.0

    def close(self) -> None:
        """A thread may still be reading the connection, which closes when the last user lets go of it."""
        if self._process.poll() is None:
            _kill_descendants(self._process.pid)
            self._process.kill()
        self._process.wait()


def _launch(handle: int) -> subprocess.Popen[bytes]:
    """An interpreter that inherits one end of a connection."""
    if sys.platform == "win32":
        os.set_handle_inheritable(handle, True)
        inherited: Any = {"startupinfo": subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]})}
        inherited["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        inherited: Any = {"pass_fds": [handle], "start_new_session": True}
    return subprocess.Popen(  # in a group of its own, since Ctrl-C is the parent's to handle
        [sys.executable, "-P", "-c", _SERVE.format(handle), *_search_path()],
        stdin=subprocess.DEVNULL,
        stdout=2 if sys.__stderr__ else subprocess.DEVNULL,  # standard output is the report's
        env=os.environ | ONE_THREAD,
        **inherited,
    )


def _search_path() -> list[str]:
    """The caller's, with the standard library first: a user's operator.py must not stand in for Python's."""

    def is_standard(entry: str) -> bool:
        return Path(entry) == Path(os.__file__).parent or Path(entry).name in ("lib-dynload", "DLLs")

    return sorted((entry for entry in sys.path if isinstance(entry, str)), key=is_standard, reverse=True)


def _kill_descendants(pid: int) -> None:
    with suppress(psutil.Error):
        for process in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                process.kill()


def _ending(code: int) -> str:
    if code >= 0:
        return f"Its process crashed, with exit status {code}."
    return f"Its process crashed, on signal {-code} ({signal.strsignal(-code)})."


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def serve(handle: int) -> None:
    """The child's side: say who it is, and then answer each task."""
    connection, tasks = Connection(handle), SimpleQueue[bytes]()
    threading.Thread(target=_listen, args=(connection, tasks), daemon=True).start()
    answer = b"%d" % os.getpid()
    while True:
        with suppress(OSError):  # the parent is gone, which the listener sees too
            connection.send_bytes(answer)
        answer = _answer(tasks.get())


def _answer(task: bytes) -> bytes:
    try:
        return pickle.dumps((pickle.loads(task)(), None))
    except Exception as error:
        return pickle.dumps((None, _described(error)))
    except SystemExit as error:  # a normal exit would wait for any thread that the task began
        os._exit(error.code if isinstance(error.code, int) else 1)


def _listen(connection: Connection, tasks: SimpleQueue[bytes]) -> None:
    """The connection ends when the parent does, and then no work should go on."""
    with suppress(EOFError, OSError):
        while True:
            tasks.put(connection.recv_bytes())
    _kill_descendants(os.getpid())
    os._exit(0)
