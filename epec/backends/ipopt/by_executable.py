"""Any program that speaks Ipopt's AMPL protocol: an NL file and ipopt.opt in, a SOL file out."""

import operator
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException, PyomoException
from pyomo.opt import TerminationCondition
from pyomo.opt.plugins.sol import ResultsReader_sol
from pyomo.repn.plugins.nl_writer import NLWriter

from epec.backends.ipopt.discovery import idaes_folder
from epec.backends.ipopt.route import NlpSolution, Poll, Settings
from epec.errors import SolverError
from epec.numeric.arrays import Floats

_POLL_SECONDS = 0.05
_SAME_NAME = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil"


class ByExecutable:
    """The route through a program. A run that is stopped leaves no iterate, so its start is returned."""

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


def _test(condition: Any, then: Any = 1.0, otherwise: Any = 0.0) -> Any:
    return pyo.Expr_if(condition, then, otherwise)


_OPERATIONS: dict[int, Callable[..., Any]] = {
    **{getattr(casadi, f"OP_{name.upper()}"): getattr(pyo, name) for name in _SAME_NAME.split()},
    casadi.OP_ASSIGN: lambda a: a,
    casadi.OP_ADD: operator.add,
    casadi.OP_SUB: operator.sub,
    casadi.OP_MUL: operator.mul,
    casadi.OP_DIV: operator.truediv,
    casadi.OP_NEG: operator.neg,
    casadi.OP_POW: operator.pow,
    casadi.OP_CONSTPOW: operator.pow,
    casadi.OP_FABS: abs,
    casadi.OP_SQ: lambda a: a**2,
    casadi.OP_TWICE: lambda a: 2 * a,
    casadi.OP_INV: lambda a: 1 / a,
    casadi.OP_SIGN: lambda a: _test(a > 0, 1.0, _test(a < 0, -1.0)),
    casadi.OP_FMIN: lambda a, b: _test(a <= b, a, b),
    casadi.OP_FMAX: lambda a, b: _test(a <= b, b, a),
    casadi.OP_LT: lambda a, b: _test(a < b),
    casadi.OP_LE: lambda a, b: _test(a <= b),
    casadi.OP_EQ: lambda a, b: _test(a == b),
    casadi.OP_NOT: lambda a: _test(a == 0),
    casadi.OP_IF_ELSE_ZERO: lambda a, b: _test(a == 0, 0.0, b),
}


def to_pyomo(nlp: dict[str, Any]) -> Any:
    """CasADi's NLP as a Pyomo model, so that Pyomo can write it as an NL file.

    The model has the variables `x`, and the mutable parameters `p`, `lower` and `upper`.
    """
    model = pyo.ConcreteModel()
    rows = range(nlp["g"].numel())
    model.x = pyo.Var(range(nlp["x"].numel()))
    model.p = pyo.Param(range(nlp["p"].numel()), mutable=True, initialize=0.0)
    model.lower = pyo.Param(rows, mutable=True, initialize=0.0)
    model.upper = pyo.Param(rows, mutable=True, initialize=0.0)
    function = casadi.Function("nlp", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]])
    values = _replay(function, [model.x, model.p])
    model.f = pyo.Objective(expr=values[0, 0])
    model.body = pyo.Expression(rows, rule=lambda _, i: values[1, i])
    model.g = pyo.Constraint(rows, rule=lambda m, i: (m.lower[i], m.body[i], m.upper[i]))
    return model


def _replay(function: Any, inputs: list[Any]) -> dict[tuple[int, ...], Any]:
    """Run the function's instructions on Pyomo's objects. The outputs are keyed by argument and entry."""
    work: dict[int, Any] = {}
    outputs = {}
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        read, write = function.instruction_input(k), function.instruction_output(k)
        if code == casadi.OP_CONST:
            work[write[0]] = function.instruction_constant(k)
        elif code == casadi.OP_INPUT:
            work[write[0]] = inputs[read[0]][read[1]]
        elif code == casadi.OP_OUTPUT:
            outputs[tuple(write)] = work[read[0]]
        elif code in _OPERATIONS:
            work[write[0]] = _OPERATIONS[code](*(work[place] for place in read))
        else:
            raise SolverError(f"an NL file cannot hold CasADi's operation {code}; use ipopt='casadi'")
    return outputs
