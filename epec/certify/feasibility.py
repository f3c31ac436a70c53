"""Complete a user's point with the followers' response, or say why it is no point of the game."""

from dataclasses import dataclass
from itertools import product
from typing import Any, TypeGuard

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.certify.optimal_face import (
    all_responses,
    has_one_solution,
    least_largest,
    least_largest_globally,
    restricted,
    undetermined,
)
from epec.certify.support import leaders_constraints
from epec.certify.verification import Verification
from epec.errors import SolverError
from epec.lcp.tableau import Tableau
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.numeric.polish import project
from epec.reformulation.function import Function
from epec.reformulation.problem import Conditions, describe
from epec.response.existence import NoPointError, find_point
from epec.response.followers import LevelSolver
from epec.response.responder import Responder
from epec.result import Status


@dataclass(frozen=True)
class Completed:
    """A user's point with a response of the followers that fits it."""

    z: Floats
    doubt: str | None  # why another completion might support the point better


def complete(responder: Responder, z: Floats, given: list[int]) -> Completed:
    """z with a response that fits it, or NoPointError.

    z holds the leaders' values, and those of the followers' variables in `given`.
    """
    compiled, followers = responder.compiled, responder.followers
    distance, origin = compiled.violation(Conditions(compiled.strategies.tolist()), z)
    if distance > tolerances.FEASIBILITY:
        Verification(compiled, z).require_fault(z, in_strategies=True)
        reason = f"Variable {describe(origin)} is outside its bounds or its domain."
        raise NoPointError(Status.INVALID_POINT, reason)
    stated, z = z, compiled.clipped(z)
    constraints = leaders_constraints(compiled)
    z = _Fit(responder, followers.simultaneous, stated, given, Conditions()).response(z)
    doubt = _doubt(responder, z, given)
    try:
        z = _Fit(responder, followers.anticipated, stated, given, constraints).response(z)
        distance, origin = compiled.violation(constraints, z)
        if distance > tolerances.FEASIBILITY:
            problem, known = compiled.problem, {*given, *compiled.strategies.tolist()}
            broken = (problem.rows[row] for row in constraints.rows if problem.row_origins[row] is origin)
            if any(not row.variables() <= known for row in broken):  # another response might mend it
                _require_all_responses(compiled)
            Verification(compiled, z).require_fault(z)
            raise NoPointError(Status.INVALID_POINT, f"The point breaks constraint {describe(origin)}.")
    except NoPointError as error:
        if doubt:
            raise NoPointError(Status.UNKNOWN, f"{error.reason} But {doubt}.") from None
        raise
    return Completed(z, doubt)


def _require_all_responses(compiled: Compiled) -> None:
    """Raise unless the KKT conditions describe every response, so that to rule out theirs is a proof."""
    if doubt := compiled.problem.kkt_not_necessary:
        raise NoPointError(Status.UNKNOWN, f"No solution of the KKT conditions fits this point, but {doubt}.")


class _Fit:
    """The search for a level's response y that has the user's values ȳ, and meets the constraints:

        minimise the misfit   max(|y_j − ȳ_j| / max(1, |ȳ_j|) for each given j,  the constraints' violation).

    A response fits if its misfit is within the tolerance of feasibility.
    """

    def __init__(
        self,
        responder: Responder,
        solver: LevelSolver,
        stated: Floats,
        given: list[int],
        constraints: Conditions,
    ) -> None:
        self._responder, self._compiled, self._solver = responder, responder.compiled, solver
        self._stated, self._constraints = stated, constraints
        self._own = sorted(set(given).intersection(solver.level.variables))
        self._sizes = np.maximum(1.0, np.abs(stated[self._own]))

    def response(self, z: Floats) -> Floats:
        """If it is proved that none fits, this is one with the given values, and breaks a constraint."""
        solver, free = self._solver, set(self._solver.level.variables)
        if (found := solver.solve(z)) is None:
            found = self._any_response(z)
        if self._fits(found):
            return found
        # No response mends a constraint that has none of these variables, and the caller judges those.
        self._constraints = constraints = restricted(self._compiled.problem, self._constraints, free)
        constraints.variables.clear()
        if self._fits(found) or has_one_solution(solver, found):
            return self._accepted(found)
        slopes = self._compiled.rows.jacobian(found)[constraints.rows].data
        if solver.tableau is not None and np.isfinite(slopes).all() and np.isfinite(self._misfit(found)):
            other = self._nearest(solver.tableau, found, constraints)
            if self._fits(other):
                return other
            other = self._least_misfit(solver.tableau, found)
            if self._fits(other):
                return other
            is_exact = all(self._compiled.problem.rows[row].is_affine(free) for row in constraints.rows)
            if is_exact and self._misfit(other) > tolerances.FEASIBILITY:
                return self._refused(found)
        return self._search(found)

    def _distances(self, point: Floats) -> Floats:
        return (point - self._stated)[self._own] / self._sizes

    def _misfit(self, point: Floats) -> float:
        distance = np.abs(self._distances(point)).max(initial=0.0)
        return max(float(distance), self._compiled.violation(self._constraints, point)[0])

    def _fits(self, point: Floats | None) -> TypeGuard[Floats]:
        return (
            point is not None
            and self._misfit(point) <= tolerances.FEASIBILITY
            and self._compiled.holds(self._solver.level, point)
        )

    def _any_response(self, z: Floats) -> Floats:
        try:
            return find_point(self._responder, self._solver.level, z)
        except NoPointError as error:
            if error.status != Status.INFEASIBLE:
                raise self._not_found() from None
        raise NoPointError(
            Status.INVALID_POINT, "The followers have no response to these values of the leaders."
        )

    def _not_found(self) -> NoPointError:
        when = " before the search was cut short" if self._responder.budget.spent() else ""
        return NoPointError(
            Status.UNKNOWN, f"No response of the followers that fits this point was found{when}."
        )

    def _given_terms(self, found: Floats) -> tuple[Any, Floats]:
        """The distances from the given values, with either sign, as slopes and offsets."""
        picked = sparse.eye_array(len(found), format="csr")[self._own].multiply(1 / self._sizes[:, None])
        distances = self._distances(found)
        return sparse.vstack([picked, -picked]), np.append(distances, -distances)

    def _violation_terms(self, found: Floats) -> tuple[list[int], Floats]:
        """Rows, and the factors that make each a relative violation."""
        constraints = self._constraints
        rows = constraints.equations + constraints.rows
        signs = np.where(np.arange(len(rows)) < len(constraints.equations), 1.0, -1.0)
        return rows, signs / self._compiled.rows.evaluate(found)[1][rows]

    def _nearest(self, tableau: Tableau, found: Floats, constraints: Conditions) -> Floats | None:
        seconds = self._responder.budget.allowance
        return least_largest(tableau, found, *self._given_terms(found), constraints, seconds=seconds)

    def _least_misfit(self, tableau: Tableau, found: Floats) -> Floats:
        """The user's rounding may leave no response that meets the constraints exactly."""
        rows, (slopes, offsets) = self._compiled.rows, self._given_terms(found)
        numbers, factors = self._violation_terms(found)
        slopes = sparse.vstack([slopes, rows.jacobian(found)[numbers].multiply(factors[:, None])])
        offsets = np.append(offsets, factors * rows.values(found)[numbers])
        seconds = self._responder.budget.allowance
        if (other := least_largest(tableau, found, slopes, offsets, Conditions(), seconds=seconds)) is None:
            raise SolverError("HiGHS rejected even the followers' own response")
        return other

    def _search(self, found: Floats) -> Floats:
        """The general case: Newton's method from the given values, then uniqueness, then branch and bound."""
        responder, compiled, level = self._responder, self._compiled, self._solver.level
        both, start = level + self._constraints, found.copy()
        start[self._own] = compiled.clipped(self._stated)[self._own]
        if self._fits(near := project(compiled, both, start)):
            return near
        used = set(self._own).union(
            *(compiled.problem.rows[row].variables() for row in self._constraints.rows)
        )
        if not undetermined(responder, self._solver, found, sorted(used.intersection(level.variables)), ()):
            return self._accepted(found)
        system = compiled.scaled.extensible()
        terms = [
            Function.variable(j).shifted(float(self._stated[j]), sign / float(size))
            for j, size in zip(self._own, self._sizes, strict=True)
            for sign in (1.0, -1.0)
        ]
        terms += [
            system.rows[row].shifted(0.0, float(factor))
            for row, factor in zip(*self._violation_terms(found), strict=True)
        ]
        responses = all_responses(compiled, self._solver, found)
        choice = least_largest_globally(responder, system, terms, responses, found, tolerances.FEASIBILITY)
        for point, conditions in product(choice.points, (both, level)):
            if self._fits(near := project(compiled, conditions, point)):
                return near
        if not choice.is_out_of_reach or compiled.problem.kkt_not_necessary:
            raise self._not_found()
        return self._refused(found)

    def _refused(self, found: Floats) -> Floats:
        """Blame a constraint, if the given values alone are those of some response."""
        tableau = self._solver.tableau
        nearest = self._nearest(tableau, found, Conditions()) if tableau is not None and self._own else None
        return self._accepted(found if nearest is None else nearest)

    def _accepted(self, found: Floats) -> Floats:
        """The response, unless it differs from the given values. Then the worst of them is named."""
        compiled, distances = self._compiled, np.abs(self._distances(found))
        if distances.max(initial=0.0) <= tolerances.FEASIBILITY:
            return found
        _require_all_responses(compiled)
        j, claimed = self._own[int(np.argmax(distances))], found.copy()
        claimed[self._own] = self._stated[self._own]
        # Under nearly dependent constraints, it may be the computed response that is off.
        if self._fits(near := project(compiled, self._solver.level, claimed)):
            return near
        Verification(compiled, found).require_fault(claimed)
        stated, optimal = (compiled.in_user_units(point)[j] + 0.0 for point in (self._stated, found))
        raise NoPointError(
            Status.INVALID_POINT,
            f"The followers would not respond so: {describe(compiled.problem.variable_origins[j])} is "
            f"{stated:.8g}, where an optimal response has {optimal:.8g}. "
            "Set their variables to None to have the response found.",
        )


def _doubt(responder: Responder, z: Floats, given: list[int]) -> str | None:
    """A simultaneous follower's choice changes what the leaders can reach, so that only one will do."""
    problem, solver = responder.compiled.problem, responder.followers.simultaneous
    if not solver.level.variables:
        return None
    rows = problem.anticipated.rows + [
        row for leader in problem.leaders for row in (leader.objective, *leader.conditions.rows)
    ]
    seen = set().union(*(problem.rows[row].variables() for row in rows))
    coupled = sorted(seen.intersection(solver.level.variables).difference(given))
    if not (moving := undetermined(responder, solver, z, coupled, given)):
        return None
    name = describe(problem.variable_origins[moving[0]])
    return f"another optimal choice of {name} and the like might support the point: give their values too"
