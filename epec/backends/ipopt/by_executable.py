"""Any program that speaks Ipopt's AMPL protocol: an NL file and ipopt.opt in, a SOL file out."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.opt import TerminationCondition
from pyomo.opt.plugins.sol import ResultsReader_sol
from pyomo.repn.plugins.nl_writer import NLWriter

from epec.backends.ipopt.discovery import idaes_folder
from epec.backends.ipopt.route import NlpSolution, Poll, Settings
from epec.backends.ipopt.to_pyomo import to_pyomo
from epec.errors import SolverError
from epec.numeric.arrays import Floats

_POLL_SECONDS = 0.05


class ByExecutable:
    """A run that is stopped leaves no iterate, so its start is returned."""

    def __init__(self, nlp: dict[str, Any], settings: Settings, poll: Poll, program: Path) -> None:
        self._model, self._settings, self._poll, self._program = to_pyomo(nlp), settings, poll, program

    def solve(
        self, start: Floats, parameters: Floats, bounds: Floats, row_bounds: Floats, multipliers: Any = None
    ) -> NlpSolution:
        x = np.clip(start, *bounds)
        self._load(x, parameters, bounds, row_bounds)
        with TemporaryDirectory(prefix="epec-") as name:
            folder = Path(name)
            try:
                order = self._write(folder)
            except InfeasibleConstraintException:
                return NlpSolution(x, False, "a constant constraint is violated")
            if not order:
                return NlpSolution(x, True, "no variable matters")
            log = self._run(folder)
            if log is None:
                return NlpSolution(x, False, "stopped on request")
            try:
                results = ResultsReader_sol()(str(folder / "nlp.sol"))
            except (OSError, ValueError, IndexError, AssertionError) as error:
                said = " ".join(log.split())[-300:] or "it printed nothing"
                raise SolverError(f"{self._program} left no solution: {said}") from error
        values = results.solution(0).variable if len(results.solution) else {}
        if complete := len(values) == len(order):
            x[order] = [values[f"v{k}"]["Value"] for k in range(len(order))]
        converged = complete and results.solver.termination_condition == TerminationCondition.optimal
        message = str(results.solver.message).replace("\\x3a", ":")
        return NlpSolution(np.clip(x, *bounds), converged, message)  # a failed run may write zeros

    def _load(self, x: Floats, parameters: Floats, bounds: Floats, row_bounds: Floats) -> None:
        model = self._model
        for variable, value, lower, upper in zip(model.x.values(), x.tolist(), *bounds.tolist(), strict=True):
            variable.bounds = lower, upper
            variable.set_value(value, skip_validation=True)
        for target, values in zip(
            (model.p, model.lower, model.upper), (parameters, *row_bounds), strict=True
        ):
            target.store_values(dict(enumerate(values.tolist())))

    def _write(self, folder: Path) -> list[int]:
        """Write the problem, and give the order of its variables."""
        lines = [f"{name} {_quoted(value)}\n" for name, value in self._settings.items() if value != ""]
        (folder / "ipopt.opt").write_text("".join(lines))
        try:
            with (folder / "nlp.nl").open("w", newline="") as file:
                written = NLWriter().write(
                    self._model, file, linear_presolve=False, scale_model=False, skip_trivial_constraints=True
                )
        except InfeasibleConstraintException:
            raise
        except (PyomoException, ArithmeticError, ValueError) as error:
            raise SolverError(f"the problem cannot be written for Ipopt: {error}") from error
        return [variable.index() for variable in written.variables]

    def _run(self, folder: Path) -> str | None:
        """What the program printed, or None if it was stopped."""
        try:
            process = subprocess.Popen(
                [self._program, "nlp.nl", "-AMPL"],
                cwd=folder,
                env=self._environment(),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                errors="replace",
                start_new_session=True,  # Ctrl-C is ours to handle
            )
        except OSError as error:
            raise SolverError(f"{self._program} cannot be run: {error.strerror}") from error
        with process:
            try:
                while not self._poll():
                    with suppress(subprocess.TimeoutExpired):
                        log = process.communicate(timeout=_POLL_SECONDS)[0]
                        if self._settings["print_level"]:
                            sys.stdout.write(log)
                        return log
                return None
            finally:
                if process.poll() is None:
                    _kill(process)

    def _environment(self) -> dict[str, str]:
        """IDAES keeps its Ipopt's libraries beside it."""
        environment, folder = dict(os.environ), self._program.parent
        if folder == idaes_folder():
            for name in ("PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"):
                environment[name] = os.pathsep.join(filter(None, (str(folder), environment.get(name))))
        return environment


def _quoted(value: Any) -> str:
    return f'"{value}"' if isinstance(value, str) and len(value.split()) > 1 else str(value)


def _kill(process: subprocess.Popen[str]) -> None:
    if sys.platform == "win32":
        process.kill()
    else:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # its own group: it may be a script that starts Ipopt
