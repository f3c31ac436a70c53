"""The critical regions that a search has met, kept so that coming back to one costs no pivoting.

The parameters u are the strategies, then those variables of the simultaneous followers that matter to the
others, and then a one. In a critical region {u: sides · u ≥ 0}, the anticipated followers' response is linear
in u, so that every leader's objective is a quadratic form u·Qu/2.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.lcp.tableau import MOST_REMEMBERED, Shifts
from epec.methods.patterns import Patterns
from epec.numeric.arrays import Floats, Indices, flushed, indices, places
from epec.reformulation.problem import Leader

_FAR = 1e30  # stands for an infinite bound, so that 0 · bound is 0


@dataclass(eq=False)
class Region:
    sides: Floats  # of unit length, and only those that can reach zero
    moves: Floats  # from u to the variables that the leaders care about
    neighbours: dict[int, Region | None] = field(default_factory=dict)  # by side
    programs: dict[Leader, Any] = field(default_factory=dict)  # kept here to be forgotten with the region

    def holds(self, u: Floats, leeway: float = tolerances.CONFIRMATION) -> bool:
        return bool((self.sides @ u).min(initial=0.0) >= -leeway)

    def touches(self, u: Floats) -> bool:
        return self.holds(u, 2 * tolerances.BEYOND_FACET)


class CriticalRegions:
    def __init__(self, patterns: Patterns) -> None:
        self._patterns, self._compiled = patterns, patterns.compiled
        problem, rows = self._compiled.problem, self._compiled.rows
        level = problem.anticipated
        self._tableau = patterns.responder.followers.anticipated.tableau if level.variables else None
        leaders_rows = [*(leader.objective for leader in problem.leaders), *patterns.constraints]
        used = {j for row in leaders_rows for j in problem.rows[row].variables()}
        felt = used.union(rows.linear[indices(level.rows)].indices.tolist())
        self._simultaneous = indices(sorted(felt.intersection(problem.simultaneous.variables)))
        self._parameters = np.append(self._compiled.strategies, self._simultaneous)
        self._watched = np.flatnonzero(np.isin(level.arrays.variables, list(used)))
        self._variables = np.append(self._parameters, level.arrays.variables[self._watched])
        self._place = places(self._variables, rows.shape[1])
        amounts = np.column_stack([rows.columns(self._parameters), rows.constant])
        moved = np.flatnonzero(amounts.any(axis=1))
        self._shifts = Shifts(moved, amounts[moved])
        box = np.array([rows.lower, rows.upper])[:, self._parameters].clip(-_FAR, _FAR)
        self._box = np.column_stack([box, np.ones(2)])
        self._known: dict[bytes, Region] = {}
        self._remembered = 0

    def parameters(self, z: Floats) -> Floats:
        return np.append(z[self._parameters], 1.0)

    def point(self, u: Floats, region: Region | None = None) -> Floats:
        """All variables. Only a region gives the anticipated followers', and only those that leaders see."""
        z = np.zeros(len(self._place))
        if region is None:
            z[self._parameters] = u[:-1]
        else:
            z[self._variables] = region.moves @ u
        return z

    def at(self, u: Floats) -> Region | None:
        """None where the followers have no response, or pivoting fails to find one."""
        tableau = self._tableau
        try:
            if tableau is not None and tableau.solve(self.point(u)) is None:
                return None
            if (key := b"" if tableau is None else tableau.tight()) not in self._known:
                region = self._of_last_solution()
                self.remember(region.sides.size + region.moves.size)
                self._known[key] = region
        except SolverError:
            return None
        return self._known[key]

    def _of_last_solution(self) -> Region:
        tableau, count = self._tableau, len(self._parameters)
        direct = np.eye(count, count + 1)
        if tableau is None:
            return Region(direct[:0], direct)
        columns = tableau.at_active_set(tableau.directions(self._shifts))
        sides = columns[: tableau.pairs]
        lowest = np.maximum(sides, 0.0) @ self._box[0] + np.minimum(sides, 0.0) @ self._box[1]
        sides = flushed(sides[lowest < 0])
        sides = sides[sides[:, :-1].any(axis=1)]
        sides /= np.linalg.norm(sides[:, :-1], axis=1, keepdims=True)
        return Region(sides, np.concatenate([direct, columns[tableau.pairs + self._watched]]))

    def may_jump(self, leader: Leader) -> bool:
        """Whether the leader sets the cost of a follower's variable with no curvature, as in a flat offer."""
        if (tableau := self._tableau) is None:
            return False
        is_flat = ~tableau.is_curved & np.isin(tableau.variables, tableau.level.primal)
        columns = tableau.rows.columns(leader.conditions.arrays.variables)
        return bool(columns[tableau.layout.conjugate[is_flat]].any())

    def remember(self, numbers: int) -> None:
        """Make room for so many numbers in the regions or their programs."""
        self._remembered += numbers
        if self._remembered > MOST_REMEMBERED:
            for region in self._known.values():
                region.neighbours.clear()
                region.programs.clear()
            self._known, self._remembered = {}, numbers

    def beyond(self, region: Region, side: int, u: Floats, active: list[int]) -> Region | None:
        """At a point on the active sides, the neighbour beyond one of them."""
        found = region.neighbours.get(side, region)
        if found is region or not (found is None or found.touches(u)):
            sides = region.sides[active]
            is_same = np.abs(sides - region.sides[side]).max(axis=1) <= tolerances.DEPENDENCE
            wanted = np.where(is_same, -1.0, 1.0) * tolerances.BEYOND_FACET
            step = np.linalg.lstsq(sides[:, :-1], wanted - sides @ u, rcond=tolerances.DEPENDENCE)[0]
            found = self.at(u + np.append(step, 0.0))
            found = region.neighbours[side] = None if found is region else found
        return found

    def settled(self, u: Floats, region: Region | None) -> tuple[Floats, Region]:
        """With the simultaneous followers' response to u's strategies, in this region if that holds it."""
        if len(self._simultaneous):
            u = self.parameters(self._response(u))
        if (found := region if region and region.holds(u) else self.at(u)) is None:
            raise SolverError("the followers cannot respond")
        return u, found

    def directions(self, u: Floats) -> Floats:
        """How the parameters follow each strategy."""
        if not len(self._simultaneous):
            return np.eye(len(u), len(u) - 1)
        self._response(u)
        actual = self._patterns.sensitivities().actual
        return np.concatenate([actual[self._parameters], np.zeros((1, actual.shape[1]))])

    def _response(self, u: Floats) -> Floats:
        if (z := self._patterns.respond(self.point(u))) is None:
            raise SolverError("the followers cannot respond")
        return z

    def objective(self, leader: Leader, region: Region) -> Floats:
        objective = self._patterns.objectives[leader]
        moves = region.moves[self._place[objective.among]]
        form, linear = moves.T @ objective.hessian @ moves, objective.linear @ moves
        form[-1] += linear
        form[:, -1] += linear
        form[-1, -1] += 2 * self._compiled.rows.constant[leader.objective]
        return form

    def tangents(self, numbers: Indices, region: Region, z: Floats) -> Floats:
        """Of some of the leaders' constraints at z, as linear functions of u."""
        if not len(numbers):
            return region.sides[:0]
        tangents = flushed(self._patterns.jacobian(numbers, z)[:, self._variables] @ region.moves)
        tangents[:, -1] += self._compiled.rows.values(z)[numbers] - tangents @ self.parameters(z)
        return tangents
