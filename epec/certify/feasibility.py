"""Complete a user's point with the followers' response, or say why it is no point of the game."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.certify.face import is_unique, least_largest
from epec.numeric.arrays import Floats
from epec.numeric.polish import project
from epec.reformulation.problem import Conditions, describe
from epec.response.existence import NoPointError, find_point
from epec.response.followers import LevelSolver
from epec.response.responder import Responder
from epec.result import Status


@dataclass(frozen=True)
class Completed:
    z: Floats
    doubt: str | None  # why another completion might support the point better


def complete(responder: Responder, z: Floats, given: list[int]) -> Completed:
    """z holds the leaders' values, and those of the followers' variables in `given`."""
    compiled, followers = responder.compiled, responder.followers
    distance, origin = compiled.violation(Conditions(compiled.strategies.tolist()), z)
    if distance > tolerances.FEASIBILITY:
        raise NoPointError(
            Status.INVALID_POINT, f"Variable {describe(origin)} is outside its bounds or its domain."
        )
    stated, z = z, compiled.clipped(z)
    constraints = sum((leader.conditions for leader in compiled.leaders), Conditions())
    z = _respond(responder, followers.simultaneous, z, stated, given, Conditions())
    doubt = _doubt(responder, z, given)
    try:
        z = _respond(responder, followers.anticipated, z, stated, given, constraints)
        distance, origin = compiled.violation(constraints, z)
        if distance > tolerances.FEASIBILITY:
            raise NoPointError(Status.INVALID_POINT, f"The point breaks constraint {describe(origin)}.")
    except NoPointError as error:
        if doubt:
            raise NoPointError(Status.UNKNOWN, f"{error.reason} But {doubt}.") from None
        raise
    return Completed(z, doubt)


def _respond(
    responder: Responder,
    solver: LevelSolver,
    z: Floats,
    stated: Floats,
    given: list[int],
    constraints: Conditions,
) -> Floats:
    """The level's response that is nearest to what the user gave, and meets the leaders' constraints."""
    compiled, level, tableau = responder.compiled, solver.level, solver.tableau
    own = sorted(set(given).intersection(level.variables))
    sizes = np.maximum(1.0, np.abs(stated[own]))

    def misfit(point: Floats) -> float:
        distance = (np.abs(point - stated)[own] / sizes).max(initial=0.0)
        return max(float(distance), compiled.violation(constraints, point)[0])

    found = solver.solve(z)
    if found is not None and misfit(found) <= tolerances.FEASIBILITY:
        return found
    if found is not None and tableau is not None:
        picked = sparse.eye_array(len(z), format="csr")[own].multiply(1 / sizes[:, None])
        offsets = (found - stated)[own] / sizes
        other = least_largest(
            tableau, found, sparse.vstack([picked, -picked]), np.append(offsets, -offsets), constraints
        )
        if other is not None and compiled.holds(level, other) and misfit(other) <= tolerances.FEASIBILITY:
            return other
        free = set(level.variables)
        if all(compiled.problem.rows[row].is_affine(free) for row in constraints.rows):
            return _refuse(responder, found, stated, own)
    return _search(responder, replace(level + constraints, variables=level.variables), z, stated, own, found)


def _search(
    responder: Responder,
    conditions: Conditions,
    z: Floats,
    stated: Floats,
    own: list[int],
    found: Floats | None,
) -> Floats:
    """The general case: look globally within the user's rounding of the given values."""
    compiled = responder.compiled
    near = project(compiled, conditions, z)
    if near is not None and np.allclose(
        near[own], stated[own], tolerances.FEASIBILITY, tolerances.FEASIBILITY
    ):
        return near
    try:
        return find_point(responder, conditions, z, {j: float(stated[j]) for j in own})
    except NoPointError as error:
        if error.status != Status.INFEASIBLE:
            raise NoPointError(
                Status.UNKNOWN, "No response of the followers that fits this point was found."
            ) from None
    if found is None:
        raise NoPointError(
            Status.INVALID_POINT, "The followers have no response to these values of the leaders."
        )
    return _refuse(responder, found, stated, own)


def _refuse(responder: Responder, found: Floats, stated: Floats, own: list[int]) -> Floats:
    """Name the worst of the given values. If they are all right, it is a constraint that is at fault."""
    distances = np.abs(found - stated)[own] / np.maximum(1.0, np.abs(stated[own]))
    if distances.max(initial=0.0) <= tolerances.FEASIBILITY:
        return found
    j = own[int(np.argmax(distances))]
    name, unit = describe(responder.compiled.problem.variable_origins[j]), responder.compiled.scaling.units[j]
    raise NoPointError(
        Status.INVALID_POINT,
        f"The followers would not respond so: {name} is {stated[j] * unit:.8g}, where an optimal response "
        f"has {found[j] * unit + 0.0:.8g}. Set their variables to None to have the response found.",
    )


def _doubt(responder: Responder, z: Floats, given: list[int]) -> str | None:
    problem, solver = responder.compiled.problem, responder.followers.simultaneous
    if not solver.level.variables or (solver.tableau is not None and not solver.tableau.is_degenerate):
        return None
    rows = problem.anticipated.rows + [
        row for leader in problem.leaders for row in (leader.objective, *leader.conditions.rows)
    ]
    seen = set().union(*(problem.rows[row].variables() for row in rows))
    open_variables = sorted(seen.intersection(solver.level.variables).difference(given))
    if not open_variables or (solver.tableau is not None and is_unique(solver.tableau, z, open_variables)):
        return None
    name = describe(problem.variable_origins[open_variables[0]])
    return f"another optimal choice of {name} and the like might support the point: give their values too"
