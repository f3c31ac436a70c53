"""Find a point at which some conditions hold, or prove that there is none."""

import math

import numpy as np

from epec import tolerances
from epec.backends.lp import LinearProgram
from epec.errors import SolverError
from epec.numeric.arrays import Floats, indices
from epec.numeric.polish import project
from epec.reformulation.function import Function
from epec.reformulation.problem import Conditions
from epec.response.responder import Responder
from epec.response.spatial import STEEP_COST, node_limit
from epec.result import Status


class NoPointError(Exception):
    """Ends a solve or a check with a verdict that needs no point."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason


def relaxed_point(responder: Responder, conditions: Conditions, z: Floats) -> Floats | None:
    """A point of the affine rows, without complementarity. None proves that the conditions have no point."""
    rows, variables = responder.compiled.rows, indices(conditions.variables)
    kept = indices(row for row in conditions.rows if rows.affine[row])
    z = z.copy()
    z[variables] = 0.0
    lower = -(rows.constant + rows.linear @ z)[kept]
    upper = np.where(np.isin(kept, conditions.equations), lower, np.inf)
    if not len(variables):
        return z if (lower <= tolerances.HIGHS).all() and (upper >= -tolerances.HIGHS).all() else None
    seconds = responder.budget.allowance
    program = LinearProgram(np.zeros(len(variables)), rows.linear[kept][:, variables], lower, upper, seconds)
    found = program.solve(rows.lower[variables], rows.upper[variables])
    if found is None:
        if not program.is_refuted(rows.lower[variables], rows.upper[variables]):
            raise SolverError("HiGHS found no feasible point, but its proof that there is none does not hold")
        return None
    z[variables] = found
    return z


def _is_solvable_if_feasible(responder: Responder, conditions: Conditions) -> bool:
    """A feasible monotone affine level has a solution, whatever branch and bound may claim."""
    compiled, solver = responder.compiled, responder.followers.anticipated
    others, followers = set(conditions.rows).difference(solver.level.rows), set(solver.level.variables)
    free = all(
        compiled.rows.affine[row] and followers.isdisjoint(compiled.problem.rows[row].variables())
        for row in others
    )
    return solver.tableau is not None and free and not compiled.problem.integer


def find_point(responder: Responder, conditions: Conditions, z: Floats) -> Floats:
    """A point of the conditions, by branch and bound. Raises NoPointError if none is found."""
    from epec.backends.scip import ScipLimits, minimise_globally

    compiled, budget = responder.compiled, responder.budget
    doubt = None
    try:
        proved = relaxed_point(responder, conditions, z) is None
        if not proved and not budget.spent():
            nodes, options = node_limit(conditions), budget.options.scip_options
            limits = ScipLimits(
                0.0, 0.0, nodes, budget.remaining, floor=-1.0, stop=budget.spent, options=options
            )
            found = minimise_globally(compiled.scaled, Function(), conditions, z, limits)
            for point in found.points:
                if (projected := project(compiled, conditions, point)) is not None:
                    return projected
            doubt = STEEP_COST if compiled.has_steep_cost else found.doubt
            is_suspect = compiled.has_steep_cost or _is_solvable_if_feasible(responder, conditions)
            proved = found.bound == math.inf and not is_suspect
    except SolverError as error:
        budget.warn(f"In looking for a feasible point, {error}.")
        proved = False
    if not proved:
        doubt = "the search was cut short" if budget.spent() else doubt
        because = f", because {doubt}" if doubt else ""
        raise NoPointError(
            Status.UNKNOWN, f"No feasible point was found, and it is not proved that there is none{because}."
        )
    if compiled.problem.kkt_not_necessary:
        raise NoPointError(
            Status.UNKNOWN, f"No point meets the KKT conditions, but {compiled.problem.kkt_not_necessary}."
        )
    raise NoPointError(
        Status.INFEASIBLE, "No point meets all the constraints with the followers responding optimally."
    )
