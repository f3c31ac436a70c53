"""The Ipopt library that cyipopt was built against, fed with CasADi's derivatives."""

from typing import Any

import casadi
import cyipopt
import numpy as np

from epec.backends.ipopt.route import NlpSolution, Poll, Settings
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.numeric.tape import BufferedFunction

_CONVERGED = (0, 1)  # to the desired or to the acceptable tolerance


class ByCyipopt:
    """The route through cyipopt. Every solve is a cold start."""

    def __init__(self, nlp: dict[str, Any], settings: Settings, poll: Poll) -> None:
        self._callbacks, self._settings = _Callbacks(nlp, poll), settings

    def solve(
        self, start: Floats, parameters: Floats, bounds: Floats, row_bounds: Floats, multipliers: Any = None
    ) -> NlpSolution:
        self._callbacks.parameters = parameters
        if (bounds[0] == bounds[1]).all():  # Ipopt 3.11 crashes where nothing can move
            rows = self._callbacks.constraints(bounds[0])
            excess = np.maximum(row_bounds[0] - rows, rows - row_bounds[1]).max(initial=0.0)
            return NlpSolution(
                bounds[0].copy(), bool(excess <= self._settings["tol"]), "all variables are fixed"
            )
        problem = cyipopt.Problem(len(start), row_bounds.shape[1], self._callbacks, *bounds, *row_bounds)
        try:
            # Unchecked, a derivative that is not finite can crash the linear solver.
            for name, value in ({"check_derivatives_for_naninf": "yes"} | self._settings).items():
                try:
                    problem.add_option(name, value)
                except (TypeError, OverflowError) as error:
                    raise SolverError(f"Ipopt refused the option {name}") from error
            x, info = problem.solve(start)
        finally:
            problem.close()
        return NlpSolution(x, info["status"] in _CONVERGED, info["status_msg"].decode())


class _Callbacks:
    """The methods that cyipopt looks for, by its names."""

    def __init__(self, nlp: dict[str, Any], poll: Poll) -> None:
        x, p, f, g = (nlp[key] for key in "xpfg")
        weight, multipliers = casadi.SX.sym("sigma"), casadi.SX.sym("lambda", g.numel())
        jacobian = casadi.jacobian(g, x)
        hessian = casadi.tril(casadi.hessian(weight * f + casadi.dot(multipliers, g), x)[0])
        # Ipopt's C interface refuses rows with an empty Jacobian.
        if g.numel() and not jacobian.nnz():
            jacobian[0, 0] = casadi.SX(0)
        if not hessian.nnz():
            hessian[0, 0] = casadi.SX(0)
        self._f = BufferedFunction([x, p], f)
        self._gradient = BufferedFunction([x, p], casadi.densify(casadi.gradient(f, x)))
        self._g = BufferedFunction([x, p], g)
        self._jacobian = BufferedFunction([x, p], jacobian)
        self._hessian = BufferedFunction([x, p, multipliers, weight], hessian)
        self._poll = poll
        self.parameters: Floats = np.zeros(p.numel())

    def objective(self, x: Floats) -> float:
        return float(self._f(x, self.parameters)[0])

    def gradient(self, x: Floats) -> Floats:
        return self._gradient(x, self.parameters)

    def constraints(self, x: Floats) -> Floats:
        return self._g(x, self.parameters)

    def jacobian(self, x: Floats) -> Floats:
        return self._jacobian(x, self.parameters)

    def jacobianstructure(self) -> Any:
        return self._jacobian.row, self._jacobian.column

    def hessian(self, x: Floats, multipliers: Floats, weight: float) -> Floats:
        return self._hessian(x, self.parameters, multipliers, weight)

    def hessianstructure(self) -> Any:
        return self._hessian.row, self._hessian.column

    def intermediate(self, *_: Any) -> bool:
        return not self._poll()
