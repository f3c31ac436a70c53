"""Tasks in child processes: whatever one does, the others finish."""

import math
import os
import signal
import statistics
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

from epec.errors import OptionError
from epec.runtime.processes import run_tasks
from sweeps.hazards import has_ended, until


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


def only(task, **caps):
    ((_, finished),) = run_tasks([task], seconds=60, **caps)
    return finished


@pytest.mark.parametrize("on_path", [False, True], ids=["command", "script"])
def test_files_in_the_working_folder_hide_no_standard_module(tmp_path, monkeypatch, on_path):
    for name in ("operator", "pickle", "random", "select", "queue", "statistics", "_decimal"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit(9)")
    monkeypatch.chdir(tmp_path)
    if on_path:
        monkeypatch.setattr(sys, "path", ["", str(tmp_path), *sys.path])
    assert only(partial(statistics.median, [1, 2, 6])).value == 2


def test_the_callers_own_modules_are_found_in_its_order(tmp_path, monkeypatch):
    (tmp_path / "rich.py").write_text("mine = 5")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    assert only(partial(eval, "__import__('rich').mine", {})).value == 5


def test_what_runs_as_python_starts_may_use_the_standard_streams(write, tmp_path, monkeypatch, capfd):
    write("sitecustomize.py", "import sys; print('Welcome', flush=True); sys.stdin.read()")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert only(partial(abs, -1)).value == 1
    assert tuple(capfd.readouterr()) == ("", "Welcome\n")


def test_standard_input_is_no_pipe():
    """On Windows, NumPy cannot load while a thread waits on one."""
    assert os.path.samestat(only(partial(os.fstat, 0)).value, Path(os.devnull).stat())


def test_the_memory_cap_sees_through_a_launcher(write, tmp_path, monkeypatch):
    """A venv's python.exe starts the interpreter as its own child, and so does this script."""
    launcher = write("python", f'#!/bin/sh\n"{sys.executable}" "$@"\nexit $?')
    launcher.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(launcher))
    code = f"import os, time; os.mkdir('{tmp_path}/%d.id' % os.getpid()); b = b'x' * 2**28; time.sleep(600)"
    assert "cap of 128 MB" in only(partial(exec, code), megabytes=128).failure
    (marker,) = tmp_path.glob("*.id")
    until(lambda: has_ended(int(marker.stem)))


def test_a_crash_is_seen_though_a_fork_outlives_it(tmp_path):
    wait = f"while os.path.exists({str(tmp_path)!r}): time.sleep(0.01)"
    try:
        crashed = only(partial(exec, f"import os, time\nif not os.fork():\n {wait}\nos._exit(7)"))
    finally:
        tmp_path.rmdir()
    assert "exit status 7" in crashed.failure


def test_a_process_that_cannot_start_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "gone"))
    with pytest.raises(OptionError, match=r"Cannot start a process of .*gone: No such file"):
        only(os.getpid)
