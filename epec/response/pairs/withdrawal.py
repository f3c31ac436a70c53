"""A bound that needs no search, for a leader whose root takes too long.

Let x⁰ be the leader's variables at which its objective does not depend on the followers': for a producer, no
output. There F has the slope of the duality gap alone, and each side of a pair has the other for its
multiplier. So any point that meets the followers' conditions but for complementarity is a feasible dual of
the relaxation, wherever x⁰ lies. Near their response, the bound is the firm's best profit at the prices that
would hold without it. It is checked like any other.
"""

from collections.abc import Callable, Iterator

import numpy as np

from epec import tolerances
from epec.lcp.interior import follow_central_path
from epec.lcp.tableau import Tableau
from epec.numeric.arrays import Floats, places
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Leader


def withdrawn(
    compiled: Compiled, tableau: Tableau, leader: Leader, z: Floats, stop: Callable[[], bool]
) -> Iterator[Floats]:
    """Such points, ever further inside their bounds. Those give a looser bound, but bear more rounding."""
    z = _at_no_stake(compiled, leader, z)
    for floor in tolerances.INTERIOR:
        if (found := follow_central_path(tableau.layout, tableau.offsets(z), stop, floor)) is None:
            return
        z[tableau.variables] = found.point
        yield z.copy()


def _at_no_stake(compiled: Compiled, leader: Leader, z: Floats) -> Floats:
    """z with the leader's variables at x⁰, in the sense of least squares."""
    rows, own = compiled.rows, leader.conditions.arrays.variables
    first, second, _ = rows.terms_of(leader.objective)
    watched = np.intersect1d(np.append(first, second), compiled.problem.anticipated.arrays.variables)
    form = rows.form(
        leader.objective, places(np.append(own, watched), rows.shape[1] + 1), len(own) + len(watched), z
    )
    slopes, z = form[len(own) : -1], z.copy()
    z[own] = np.linalg.lstsq(slopes[:, : len(own)], -slopes[:, -1])[0]
    return z
