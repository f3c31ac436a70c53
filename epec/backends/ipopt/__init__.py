"""Nonlinear programs, by Ipopt:

    minimise f(x, p)   subject to   g_lower ≤ g(x, p) ≤ g_upper,   lower ≤ x ≤ upper.

f and g are CasADi expressions in n variables x and some parameters p. `bounds` has shape (2, n), lower ends
above upper, and `row_bounds` is (2, m) for the m rows of g.

The option `ipopt` chooses one of three routes: `by_casadi`, `by_cyipopt` or `by_executable`. `route` has what
they share, and `discovery` finds an executable.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from epec import tolerances
from epec.backends.ipopt.discovery import find_executable
from epec.backends.ipopt.route import NlpSolution, Poll, Route, Settings
from epec.errors import OptionError
from epec.numeric.arrays import Floats

__all__ = ["Ipopt", "NlpSolution", "find_route"]

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # an ipopt.opt in the working folder was not written for these problems
    "tol": tolerances.IPOPT,
    "bound_relax_factor": tolerances.IPOPT,
    "max_iter": 300,
}


class Ipopt:
    """An NLP, compiled once and solved many times. `stop` is polled while Ipopt runs."""

    def __init__(self, nlp: dict[str, Any], options: Settings, stop: Callable[[], bool], route: str) -> None:
        self._poll = Poll(stop)
        self._route = find_route(route)(nlp, _OPTIONS | options, self._poll)

    def solve(
        self, start: Floats, parameters: Floats, bounds: Floats, row_bounds: Floats, multipliers: Any = None
    ) -> NlpSolution:
        try:
            return self._route.solve(start, parameters, bounds, row_bounds, multipliers)
        finally:
            self._poll.reraise()


def find_route(route: str) -> Callable[[dict[str, Any], Settings, Poll], Route]:
    """What the option `ipopt` stands for, or an OptionError that says how to install it."""
    if route == "casadi":
        from epec.backends.ipopt.by_casadi import ByCasadi

        return ByCasadi
    if route == "cyipopt":
        try:
            from epec.backends.ipopt.by_cyipopt import ByCyipopt
        except ImportError as error:
            raise OptionError(
                f"Option ipopt = 'cyipopt': cyipopt cannot be imported ({error}). Install it with "
                "`pip install cyipopt`, after Ipopt's headers (on Debian or Ubuntu, `apt-get install "
                "coinor-libipopt-dev liblapack-dev libblas-dev pkg-config`), or with `conda install -c "
                "conda-forge cyipopt`."
            ) from None
        return ByCyipopt
    from epec.backends.ipopt.by_executable import ByExecutable

    return partial(ByExecutable, program=find_executable(route))
