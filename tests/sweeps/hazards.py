"""A model that solves nothing, and does what the instance's notice tells it to."""

import os
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

import psutil

import epec
from epec.instance import Problem
from epec.instance.family import families


class Hazard(Problem):
    def __init__(self, data):
        self.data = data

    def solve(self, options):
        act, _, place = self.data.notice.partition(" ")
        if act == "crash" or (act == "crash-unless" and not Path(place).exists()):
            signal.raise_signal(signal.SIGKILL)
        if act == "raise":
            raise ZeroDivisionError("planted")
        if act == "wait" and not Path(place, "go").exists():
            Path(place, f"{os.getpid()}.waits").touch()
            while not Path(place, "go").exists():
                time.sleep(0.01)
        status = epec.Status(place if act == "status" else "nash")
        stopped = epec.Stopped.CONVERGED
        if act == "needs" and options.time_limit < float(place):
            status, stopped = epec.Status.STATIONARY, epec.Stopped.TIME_LIMIT
        summary = {"limit": self.data.lines[0].limit, "threads": float(os.environ["OPENBLAS_NUM_THREADS"])}
        return epec.Result(status, None, stopped, "auto", 0.0, options.tolerance, summary=summary)


def family():
    return replace(families()["cournot"], problem_class="sweeps.hazards:Hazard")


def waiting(folder):
    """The ids of the processes that are held up."""
    return [int(path.stem) for path in folder.glob("*.waits")]


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


if __name__ == "__main__":  # the command, with this model
    from epec.cli import main

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it as ignored
    families()["cournot"] = family()
    main(sys.argv[1:])
