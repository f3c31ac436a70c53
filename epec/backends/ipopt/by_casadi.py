"""The Ipopt inside CasADi's wheel."""

from functools import cached_property
from threading import current_thread, main_thread
from typing import Any

import casadi
import numpy as np

from epec.backends.ipopt.route import NlpSolution, Poll, Settings
from epec.errors import SolverError
from epec.numeric.arrays import Floats

# The problems are already scaled, and small enough for the cheapest ordering.
_MUMPS = {"mumps_pivot_order": 0, "mumps_permuting_scaling": 0, "mumps_scaling": 0, "mumps_mem_percent": 200}
# Ipopt still refines a step whose residual is too large.
_STEPS = {"min_refinement_steps": 0}
_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-4}


class ByCasadi:
    """The route through CasADi's `nlpsol`, which can resume from earlier multipliers."""

    def __init__(self, nlp: dict[str, Any], settings: Settings, poll: Poll) -> None:
        self._callback = _Callback(poll)  # CasADi does not keep it alive
        self._nlp, self._settings = nlp, settings
        self._cold = self._compile(settings, {})

    @cached_property
    def _warm(self) -> Any:
        """Options are fixed when a solver is made, but its derivatives can serve another."""
        known = {name: self._cold.get_function(name) for name in self._cold.get_function()}
        return self._compile(_WARM | self._settings, {"cache": known})

    def _compile(self, settings: Settings, more: dict[str, Any]) -> Any:
        options = {
            "ipopt": _MUMPS | _STEPS | settings,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "inputs_check": False,
            "iteration_callback": self._callback,
        }
        try:
            return casadi.nlpsol("nlp", "ipopt", self._nlp, options | more)
        except RuntimeError as error:
            raise _failure(error) from error

    def solve(
        self, start: Floats, parameters: Floats, bounds: Floats, row_bounds: Floats, multipliers: Any = None
    ) -> NlpSolution:
        solver = self._cold if multipliers is None else self._warm
        arrays = (start, parameters, *bounds, *row_bounds)
        try:  # lists reach CasADi faster than arrays
            x, _, _, *found, _ = solver.call(
                [*(casadi.DM(part.tolist()) for part in arrays), *(multipliers or (0, 0))]
            )
        except RuntimeError as error:
            raise _failure(error) from error
        statistics = solver.stats()
        ending = statistics["return_status"]
        # CasADi catches a KeyboardInterrupt that arrives while it works, and leaves only these traces.
        unasked = ending == "User_Requested_Stop" and not self._callback.stopped
        if (unasked or ending == "NonIpopt_Exception_Thrown") and current_thread() is main_thread():
            raise KeyboardInterrupt
        return NlpSolution(np.array(x.nonzeros()), statistics["success"], ending, found)


def takes_integer(name: str) -> bool:
    """CasADi rounds a fraction without a word, and names an option's type only when it is given text."""
    x = casadi.SX.sym("x")
    try:
        casadi.nlpsol("nlp", "ipopt", {"x": x, "f": x}, {"ipopt": {name: "text"}})
    except RuntimeError as error:
        return "is_int()" in str(error)
    return False


def _failure(error: RuntimeError) -> SolverError:
    return SolverError(
        f"Ipopt failed: {str(error).splitlines()[-1].rpartition('.cpp:')[2].lstrip('0123456789: ')}"
    )


class _Callback(casadi.Callback):
    """Lets Ipopt ask, at each iteration, whether to stop."""

    def __init__(self, poll: Poll) -> None:
        super().__init__()
        self._poll, self.stopped = poll, False
        self.construct("poll", {})

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> Any:
        return casadi.Sparsity(0, 0)  # the iterate is not needed

    def eval(self, _: Any) -> list[int]:
        self.stopped = self._poll()
        return [int(self.stopped)]
