"""Try the user's route and solver options on a tiny problem, so that a fault is an error before any solve.

Each solver is the judge of its own options. What it accepts is remembered, since a trial takes a solve.
"""

import ctypes
import io
import math
import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

import numpy as np
from pyomo.common.tee import capture_output

from epec.backends.ipopt import Ipopt, find_route
from epec.backends.ipopt.discovery import find_executable
from epec.errors import OptionError, SolverError
from epec.options import Options

_REFUSAL = re.compile(r"invalid.?option", re.IGNORECASE)
_TRUTH = {"true": True, "false": False, "1": True, "0": False}
# A trial that takes longer finds no fault, and the solve's own time limit takes over.
_PROGRAM_SECONDS, _OPTION_SECONDS = 2.0, 10.0
_capturing = threading.Lock()


def preflight(options: Options) -> Options:
    """The same options, with each solver option in the type that its solver wants."""
    route = options.ipopt
    if route == "cyipopt":
        find_route(route)
    elif route != "casadi":
        route = str(find_executable(route))
        _try_executable(route)
    ipopt = {name: _ipopt_value(route, name, value) for name, value in options.ipopt_options.items()}
    scip = {name: _scip_value(name, value) for name, value in options.scip_options.items()}
    return options.model_copy(update={"ipopt_options": ipopt, "scip_options": scip})


@lru_cache
def _try_executable(program: str) -> None:
    if fault := _ipopt_fault(program, {}, _PROGRAM_SECONDS):
        raise OptionError(
            f"Option ipopt: this is no working Ipopt. {fault}. Give an Ipopt executable's path."
        )


@lru_cache(typed=True)
def _ipopt_value(route: str, name: str, given: Any) -> Any:
    from epec.backends.ipopt.by_casadi import takes_integer

    value = _number(given)
    refusal = f"Option ipopt_options: {name} = {given!r} is refused."
    if not re.fullmatch(r"[\w.]+", name) or value == "" or "\n" in str(value):
        raise OptionError(f"{refusal} Write one name and one value.")
    if route == "casadi" and isinstance(value, float):
        with _captured():
            if takes_integer(name):
                raise OptionError(f"{refusal} It takes an integer.")
    for candidate in (value, float(value)) if isinstance(value, int) else (value,):
        with _captured() as said:
            fault = _ipopt_fault(route, {name: candidate}, _OPTION_SECONDS)
        if not fault:
            return candidate
        detail = " ".join(said.getvalue().replace("#", "").split())[:500]
        if "not of type Integer" not in detail:  # only cyipopt tells 1 from 1.0
            break
    raise OptionError(
        f"{refusal} " + (f"Ipopt says: {detail}" if detail else f"{fault}. See Ipopt's list of options.")
    )


def _ipopt_fault(route: str, settings: dict[str, Any], seconds: float) -> str | None:
    import casadi

    x = casadi.SX.sym("x", 2)
    nlp = {"x": x, "p": casadi.SX.sym("p"), "f": casadi.sumsqr(x - 1), "g": x[0] * x[1]}
    deadline = time.monotonic() + seconds
    try:
        found = Ipopt(nlp, settings, lambda: time.monotonic() > deadline, route).solve(
            np.ones(2), np.zeros(1), np.array([[0.0, 0.0], [2.0, 2.0]]), np.array([[0.0], [0.5]])
        )
    except SolverError as error:
        return str(error).rstrip(".")
    return "This Ipopt was built without it, or cannot use it" if _REFUSAL.search(found.message) else None


@lru_cache(typed=True)
def _scip_value(name: str, given: Any) -> Any:
    from pyscipopt import Model

    model = Model()
    known = model.getParams()
    if name not in known:
        close = get_close_matches(name, known, n=1)
        advice = f"Did you mean {close[0]}?" if close else "See SCIP's list of parameters."
        raise OptionError(f"Option scip_options: SCIP has no parameter {name}. {advice}")
    # PySCIPOpt would round a fraction, and take any number for a truth value.
    kind, number = type(known[name]), _number(given)
    value: Any
    if kind is bool:
        value, wanted = _TRUTH.get(str(given).lower()), "true or false"
    elif kind is str:
        value, wanted = given if isinstance(given, str) else None, "text"
    else:
        value = kind(number) if type(number) in (int, kind) else None
        wanted = "an integer" if kind is int else "a number"
    refusal = f"Option scip_options: {name} = {given!r} is refused."
    if value is None:
        raise OptionError(f"{refusal} It takes {wanted}.")
    try:
        with _captured() as said:
            model.setParam(name, value)
    except (ValueError, TypeError, OverflowError) as error:
        detail = said.getvalue().partition("\n")[0].partition("ERROR: ")[2]
        raise OptionError(f"{refusal} {detail or error}") from None
    return value


def _number(value: Any) -> Any:
    """The number that a value spells, as an integer if it is whole. Anything else stays as it is."""
    if not isinstance(value, bool):
        with suppress(ValueError, OverflowError):
            if math.isfinite(number := float(value)):
                return int(number) if number.is_integer() and abs(number) < 2**53 else number
    return value


@contextmanager
def _captured() -> Iterator[io.StringIO]:
    """The solvers print their refusals from C, whatever their print level."""
    said = io.StringIO()
    with _capturing:
        _flush_c_streams()
        with capture_output(said, capture_fd=True):
            try:
                yield said
            finally:
                _flush_c_streams()


def _flush_c_streams() -> None:
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
