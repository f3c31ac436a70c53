"""Run SCIP in a forked copy of the process: its LP solver can corrupt memory, whatever its parameters."""

import faulthandler
import gc
import io
import math
import mmap
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from multiprocessing import Pipe
from typing import Any, NoReturn, TypeVar

from epec.errors import TimeLimitError

T = TypeVar("T")
Stop = Callable[[], bool]
_POLL_SECONDS = 0.02
_PATIENCE_SECONDS = 2.0  # SCIP does not look up from a long presolve or linear program


def isolated(task: Callable[[Stop], T], stop: Stop) -> T:
    """The task's result. Its crash is a RuntimeError, except where forking is unsafe and it runs in place."""
    if sys.platform != "linux" or _has_other_threads():
        return task(stop)
    receiver, sender = Pipe(duplex=False)
    with receiver, sender, mmap.mmap(-1, 1) as flag:
        flag[0], parent = stop(), os.getpid()
        try:
            child = os.fork()
        except OSError:  # there is no room for a copy
            return task(stop)
        if not child:
            _serve(lambda: task(lambda: bool(flag[0]) or os.getppid() != parent), sender)
        try:
            sender.close()
            deadline = math.inf
            while not receiver.poll(_POLL_SECONDS):
                flag[0] = stop()
                if flag[0]:
                    deadline = min(deadline, time.monotonic() + _PATIENCE_SECONDS)
                if time.monotonic() > deadline:
                    raise TimeLimitError("SCIP did not stop when its time was up, and was ended")
            result: T
            result, failure = pickle.loads(receiver.recv_bytes())
        except EOFError:
            raise RuntimeError("its process crashed") from None
        finally:
            with suppress(ProcessLookupError, ChildProcessError):  # a host may reap its children itself
                if os.waitpid(child, os.WNOHANG)[0] == 0:
                    os.kill(child, signal.SIGKILL)
                    os.waitpid(child, 0)
    if failure is not None:
        raise failure
    return result


def _has_other_threads() -> bool:
    """A lock that one of them holds would stay shut in the copy. Rich's only redraws the progress line."""
    return sum(type(thread).__module__ != "rich.live" for thread in threading.enumerate()) > 1


def _serve(task: Callable[[], Any], sender: Any) -> NoReturn:
    """Nothing of the host's may run in the copy: no finaliser, signal handler or exit function."""
    try:
        gc.disable()
        faulthandler.disable()
        for number in signal.valid_signals():
            if callable(signal.getsignal(number)):
                signal.signal(number, signal.SIG_IGN)
        for stream in (1, 2):  # SoPlex's remarks, and the C library's last words
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        try:
            with redirect_stdout(io.StringIO()):
                answer: tuple[Any, Exception | None] = (task(), None)
        except Exception as error:
            answer = (None, error)
        sender.send_bytes(pickle.dumps(answer))
    finally:
        os._exit(0)
