"""The followers' response that best supports a point, or a proof that none supports it.

What leader i can reach by deviating, v_i, does not depend on the response y at the point. So y supports the
point if it meets the leaders' constraints and

    max_i (f_i(y) − v_i) / r_i  ≤  tolerance,

where r_i is what a gain is measured against at the largest f_i that is still tolerated.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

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
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.numeric.polish import polish, project
from epec.reformulation.problem import Conditions, Program, describe
from epec.response.outcome import Response
from epec.response.responder import Responder

_MOST_CUTS = 60


def leaders_constraints(compiled: Compiled) -> Conditions:
    return sum((leader.conditions for leader in compiled.leaders), Conditions())


class SupportingResponse:
    """The search for that response. What it proposes has yet to be checked against all conditions.

    The followers' variables in `kept` keep their values at z, and the others are open. Of those, the coupled
    ones stand in some leader's objective or constraint.
    """

    def __init__(self, responder: Responder, z: Floats, responses: list[Response], kept: list[int]) -> None:
        self._responder, self._z, self._kept = responder, z, kept
        self._compiled = compiled = responder.compiled
        self._solver, self._tolerance = responder.followers.anticipated, responder.options.tolerance
        self._constraints = leaders_constraints(compiled)
        pairs = [
            (leader, response.value)
            for leader, response in zip(compiled.leaders, responses, strict=True)
            if math.isfinite(response.value)
        ]
        self._objectives = [leader.objective for leader, _ in pairs]
        self._values = np.array([value for _, value in pairs])
        shares = np.maximum(1 - np.sign(self._values) * self._tolerance, tolerances.ROUNDING)
        tolerated = zip(pairs, self._values / shares, strict=True)
        self._weights = np.array([compiled.relative(one, 1.0, f) for (one, _), f in tolerated])  # 1 / r_i
        self._functions = [compiled.problem.rows[row] for row in self._objectives + self._constraints.rows]
        self._open = set(self._solver.level.variables).difference(kept)
        self._coupled = sorted(self._open & set().union(*(f.variables() for f in self._functions)))
        self._linear_least = -math.inf  # with everything linearised at z

    @property
    def has_choice(self) -> bool:
        """False if it is plain that the leaders see the same in every response."""
        return bool(self._coupled) and not has_one_solution(self._solver, self._z)

    @property
    def doubt(self) -> str:
        name = describe(self._compiled.problem.variable_origins[self._coupled[0]])
        return (
            f"it is not proved that no other optimal response of the followers, in {name} and the like, "
            "supports the point: give their values too"
        )

    def by_cutting_planes(self) -> Iterator[Floats]:
        """Kelley's method on the face of an affine monotone level. Affine objectives need one step."""
        tableau, z, budget = self._solver.tableau, self._z, self._responder.budget
        if tableau is None:
            return
        slopes, offsets, point = sparse.csr_array((0, len(z))), np.zeros(0), z
        for _ in range(_MOST_CUTS):
            self._compiled.require_time("the cutting-plane method")
            cut = sparse.diags_array(self._weights) @ self._compiled.rows.jacobian(point)[self._objectives]
            slopes = sparse.vstack([slopes, cut], format="csr")
            offsets = np.append(offsets, self._excess(point) + cut @ (z - point))
            if not (np.isfinite(offsets).all() and np.isfinite(slopes.data).all()):
                return
            found = least_largest(
                tableau, z, slopes, offsets, self._constraints, self._kept, budget.allowance, lenient=True
            )
            if found is None:
                raise SolverError("HiGHS rejected even the present response")
            least = float((slopes @ (found - z) + offsets).max(initial=0.0))
            if point is z:
                self._linear_least = least
            yield (point := found)
            gap = self._excess(point).max(initial=0.0) - least
            if least > self._tolerance or gap <= tolerances.OPEN_GAP * self._tolerance or budget.spent():
                return

    def polished(self, z: Floats) -> list[Floats]:
        """A response that supports the point exactly is stationary for every leader at once."""
        compiled, level = self._compiled, self._solver.level

        def with_level(constraints: Conditions) -> Conditions:
            return restricted(compiled.problem, level + constraints, self._open)

        programs = [Program(leader.objective, with_level(leader.conditions)) for leader in compiled.leaders]
        found = polish(compiled, with_level(self._constraints), programs, z)
        return [] if found is None else [found]

    def prove_or_find(self) -> tuple[list[Floats], bool]:
        """More responses to try, and whether it is proved that none supports the point."""
        responder, z = self._responder, self._z
        if self._is_refuted_linearly(self._open):
            return [], True
        moving = undetermined(responder, self._solver, z, self._coupled, self._kept)
        free = self._open.difference(self._coupled).union(moving)
        if not moving or self._is_refuted_linearly(free):
            return [], True
        if responder.options.local:
            return [], False
        return self._by_branch_and_bound(free)

    def _excess(self, z: Floats) -> Floats:
        """Each leader's (f_i − v_i) / r_i at z."""
        return self._weights * (self._compiled.rows.values(z)[self._objectives] - self._values)

    def _is_refuted_linearly(self, free: set[int]) -> bool:
        """Price × quantity is affine on the face where one of the two is the same throughout."""
        return self._linear_least > self._tolerance and all(f.is_affine(free) for f in self._functions)

    def _by_branch_and_bound(self, free: set[int]) -> tuple[list[Floats], bool]:
        compiled, z = self._compiled, self._z
        system, values = compiled.scaled.extensible(), compiled.rows.values(z)
        level, constraints = (
            restricted(compiled.problem, part, free)
            for part in (all_responses(compiled, self._solver, z), self._constraints)
        )
        # The user's rounding may have left a residual in these, which every response may keep.
        for row in constraints.rows:
            residual = values[row] if row in constraints.equations else min(values[row], 0.0)
            system.rows[row] = system.rows[row].shifted(float(residual))
        excesses = [
            system.rows[row].shifted(float(value), float(weight))
            for row, value, weight in zip(self._objectives, self._values, self._weights, strict=True)
        ]
        both = replace(level + constraints, variables=sorted(free))
        choice = least_largest_globally(self._responder, system, excesses, both, z, self._tolerance)
        points = [project(compiled, part, point) for point in choice.points for part in (both, level)]
        is_refuted = choice.is_out_of_reach and not compiled.problem.kkt_not_necessary
        return [point for point in points if point is not None], is_refuted
