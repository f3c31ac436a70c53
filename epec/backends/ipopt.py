"""minimise f(x, p)  subject to  g_lower ≤ g(x, p) ≤ g_upper,  lower ≤ x ≤ upper,  by CasADi's Ipopt."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Floats

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": tolerances.IPOPT,
    "bound_relax_factor": tolerances.IPOPT,
    "max_iter": 1000,
}


@dataclass(frozen=True)
class NlpSolution:
    x: Floats
    converged: bool
    message: str


class Ipopt:
    """Compiled once, solved many times. `stop` is polled at every iteration."""

    def __init__(
        self, nlp: dict[str, Any], options: dict[str, Any], stop: Callable[[], bool], route: str
    ) -> None:
        self._poll = _Poll(stop)  # CasADi does not keep it alive
        settings = {
            "ipopt": _OPTIONS | options,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "inputs_check": False,
            "iteration_callback": self._poll,
        }
        self._solver = casadi.nlpsol("nlp", "ipopt", nlp, settings)

    def solve(self, start: Floats, parameters: Floats, bounds: Floats, row_bounds: Floats) -> NlpSolution:
        try:
            found = self._solver(
                x0=start, p=parameters, lbx=bounds[0], ubx=bounds[1], lbg=row_bounds[0], ubg=row_bounds[1]
            )
        except RuntimeError as error:
            raise SolverError(f"Ipopt failed: {str(error).splitlines()[-1]}") from error
        statistics = self._solver.stats()
        return NlpSolution(np.array(found["x"]).ravel(), statistics["success"], statistics["return_status"])


class _Poll(casadi.Callback):
    def __init__(self, stop: Callable[[], bool]) -> None:
        super().__init__()
        self._stop = stop
        self.construct("poll", {})

    def get_n_in(self) -> int:
        return int(casadi.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> Any:
        return casadi.Sparsity(0, 0)  # the iterate is not needed

    def eval(self, _: Any) -> list[int]:
        return [int(self._stop())]
