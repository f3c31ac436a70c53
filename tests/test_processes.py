"""Tasks in child processes: whatever one does, the others finish."""

import math
import os
import signal
import sys
import time
from functools import partial

import psutil

from epec.processes import run_tasks


def test_a_failure_of_any_kind_costs_one_task():
    tasks = [
        partial(math.sqrt, -1),
        partial(os._exit, 7),
        partial(signal.raise_signal, signal.SIGKILL),
        partial(sys.exit, 3),
        partial(open, os.devnull),  # its value cannot be pickled
        partial(print, "noise"),
        partial(math.sqrt, 9),
    ]
    done = dict(run_tasks(tasks, 2))
    assert "ValueError" in done[0].failure
    assert "exit status 7" in done[1].failure
    assert "signal 9" in done[2].failure
    assert "exit status 3" in done[3].failure
    assert "TypeError" in done[4].failure
    assert [(done[k].value, done[k].failure) for k in (5, 6)] == [(None, None), (3, None)]


def test_caps_end_a_task_and_say_so():
    slow, after = dict(run_tasks([partial(time.sleep, 600), partial(abs, -1)], seconds=3)).values()
    assert "cap of 3 s" in slow.failure and after.value == 1
    greedy = partial(exec, "import time; block = b'x' * 2**28; time.sleep(600)")
    ((_, large),) = run_tasks([greedy], megabytes=128)
    assert "cap of 128 MB" in large.failure and large.megabytes > 128


def test_processes_are_reused_unless_fresh_and_none_is_left():
    for fresh, count in ((False, 1), (True, 3)):
        ids = {done.value for _, done in run_tasks([os.getpid] * 3, fresh=fresh)}
        assert len(ids) == count and os.getpid() not in ids
        assert not any(map(psutil.pid_exists, ids))
