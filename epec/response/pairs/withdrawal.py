"""A bound that needs no search, for a leader whose root takes too long.

Let x⁰ be the leader's variables at which its objective does not depend on the followers': for a producer, no
output. At the followers' response z⁰ to x⁰, the slope of F is that of the duality gap alone. So z⁰ is a feasible
dual of the relaxation, wherever x⁰ lies. The bound is the firm's best profit at the prices that would hold
without it. It is checked like any other.
"""

import copy
import math

import numpy as np

from epec.numeric.arrays import Floats, places
from epec.numeric.compiled import Compiled
from epec.numeric.tableau import Tableau
from epec.reformulation.problem import Leader
from epec.response.pairs.duals import Duals
from epec.response.pairs.programs import Programs
from epec.response.pairs.qpcc import Bounds
from epec.response.pairs.reduced import ReducedSpace
from epec.response.pairs.working_set import WorkingSet


def bound_by_withdrawal(
    compiled: Compiled, tableau: Tableau, programs: Programs, leader: Leader, z: Floats
) -> float:
    tableau = copy.copy(tableau)  # the others' responses need its basis where it is
    if (away := tableau.solve(_withdrawn(compiled, leader, z))) is None:
        return -math.inf
    mpec = programs.alone(leader, tableau.basis)
    space, origin = ReducedSpace(mpec.qpcc), mpec.origin(leader, away)
    room = Bounds(*(ends - origin.values for ends in mpec.bounds(leader, away, lenient=False)))
    # A pair's product has each side's value as the other side's multiplier.
    qpcc, multipliers = mpec.qpcc, np.zeros(space.height)
    multipliers[qpcc.left] = qpcc.weights * origin.values[qpcc.right]
    multipliers[qpcc.right] = qpcc.weights * origin.values[qpcc.left]
    rows, empty = np.flatnonzero(space.is_nonbasic & (multipliers != 0)), WorkingSet.empty()
    duals = Duals(space, origin, room)
    return duals.priced(duals.of(empty._replace(rows=rows, multipliers=multipliers[rows]))).bound


def _withdrawn(compiled: Compiled, leader: Leader, z: Floats) -> Floats:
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
