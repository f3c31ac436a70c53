"""A leader's exact best response: the best of one small quadratic program per critical region."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from epec import tolerances
from epec.budget import Budget
from epec.errors import SolverError
from epec.numeric.arrays import Floats, indices
from epec.numeric.compiled import Compiled
from epec.numeric.tableau import Tableau, flushed
from epec.reformulate.problem import Leader
from epec.response.outcome import Response
from epec.response.quadratic import Minimum, minimise
from epec.response.regions import Region, regions

_MOST_REGIONS = 200_000
_MOST_DIRECTIONS = 40
_MOST_VARIABLES = 500  # the programs are dense


class Walk:
    """For a leader with a quadratic objective and affine constraints, above an affine monotone level."""

    def __init__(self, compiled: Compiled, tableau: Tableau | None, leader: Leader) -> None:
        self._compiled, self._tableau, self._leader = compiled, tableau, leader
        own, problem = leader.conditions, compiled.problem
        used = set().union(*(problem.rows[row].variables() for row in [leader.objective, *own.rows]))
        self._own = indices(own.variables)
        # Places, within the level, of the followers' variables that the leader cares about.
        self._watched = indices(k for k, j in enumerate(problem.anticipated.variables) if j in used)
        self._among = np.concatenate([self._own, indices(problem.anticipated.variables)[self._watched]])
        self._shifts, self._theta = self._directions()

    @classmethod
    def of(cls, compiled: Compiled, tableau: Tableau | None, leader: Leader) -> Walk | None:
        """None if the leader's problem lacks the structure."""
        problem, own = compiled.problem, leader.conditions
        free = set(own.variables + problem.anticipated.variables)
        if (tableau is None and problem.anticipated.rows) or len(own.variables) > _MOST_VARIABLES:
            return None
        if problem.integer & free or not compiled.rows.polynomial[[leader.objective, *own.rows]].all():
            return None
        if not all(problem.rows[row].is_affine(free) for row in own.rows):
            return None
        walk = cls(compiled, tableau, leader)
        if (
            tableau
            and np.abs(tableau.basis.lineality[walk._watched]).max(initial=0.0) > tolerances.NULL_ENTRY
        ):
            return None  # the leader could move what it watches without changing any pattern
        return walk if len(walk._theta) <= _MOST_DIRECTIONS else None

    def _directions(self) -> tuple[Floats, Floats]:
        """How θ shifts the problem's rows, and θ for a unit step in each of the leader's variables.

        Variables with parallel columns, such as units at one bus, share a direction. A watched variable that
        may have several values gets a direction on its conjugate row, which the leader cannot move: walking
        a little way along it passes through all those values, so that the leader can pick its favourite.
        """
        count, tableau = self._compiled.rows.shape[0], self._tableau
        if tableau is None:
            return np.zeros((count, 0)), np.zeros((0, len(self._own)))
        columns = np.zeros((count, len(self._own)))
        involved = np.concatenate([tableau.layout.conjugate, tableau.layout.left])
        columns[involved] = self._compiled.rows.columns(self._own)[involved]
        curvature = tableau.curvature
        unique = (np.diff(curvature.indptr) == 1) & (curvature.diagonal() > 0)
        probes = np.zeros((count, np.count_nonzero(~unique[self._watched])))
        probes[
            tableau.layout.conjugate[self._watched[~unique[self._watched]]], np.arange(probes.shape[1])
        ] = 1.0
        found: dict[bytes, int] = {}
        shifts, steps = [], []
        for place, column in enumerate(np.hstack([columns, probes]).T):
            if size := column[np.argmax(np.abs(column))]:
                number = found.setdefault((column / size + 0.0).tobytes(), len(found))
                if number == len(shifts):
                    shifts.append(column / size)
                    steps.append(np.zeros(len(self._own)))
                if place < len(self._own):
                    steps[number][place] = size
        return np.reshape(shifts, (len(shifts), count)).T, np.reshape(steps, (len(steps), len(self._own)))

    def respond(self, z: Floats, budget: Budget) -> Response:
        """z must be the tableau's last solution. Raises SolverError if any region cannot be settled."""
        search = _Search(self, z)
        reason = None
        for number, region in enumerate(search.regions()):
            search.visit(region)
            if search.unbounded:
                break
            if number >= _MOST_REGIONS:
                raise SolverError(f"the region walk gave up after {_MOST_REGIONS:,} regions")
            if number % 16 == 15 and budget.spent():
                reason = "the region walk ran out of time"
                break
        point = search.best_point()
        if point is not None and not self._compiled.holds(
            self._compiled.problem.mpec(self._leader).conditions, point
        ):
            raise SolverError("the region walk's best point does not meet the followers' conditions")
        value = math.inf if point is None else self._compiled.objective(self._leader, point)
        bound = -math.inf if reason or search.unbounded else min(value, search.least)
        return Response(point, value, bound, search.unbounded, reason)


class _Search:
    """One walk. A region's program is in v = (step in the leader's variables, upright coordinates)."""

    def __init__(self, walk: Walk, z: Floats) -> None:
        self._walk, self._z = walk, z
        rows, leader, tableau = walk._compiled.rows, walk._leader, walk._tableau
        self._hessian, self._gradient, self._constant = rows.expansion(leader.objective, walk._among, z)
        self._down, self._up = rows.lower[walk._own] - z[walk._own], rows.upper[walk._own] - z[walk._own]
        identity = np.eye(len(walk._own), len(walk._among))
        bounds = np.column_stack(
            [
                np.vstack([identity, -identity]),
                np.concatenate([-rows.lower[walk._own], rows.upper[walk._own]]),
            ]
        )
        self._inequalities = np.vstack(
            [bounds[np.isfinite(bounds[:, -1])], self._affine(leader.conditions.inequalities)]
        )
        self._equations = self._affine(leader.conditions.equations)
        self._base, self._effects = np.zeros(0), np.zeros((0, 0))
        self._watched = walk._watched
        if tableau is not None:
            self._base, self._effects = tableau.constant(z), tableau.effect(walk._shifts)
            self._watched = tableau.pairs + walk._watched
            if not tableau.is_consistent(self._effects):
                raise SolverError("the followers' equations alone restrict the leader")
        self.least, self.unbounded = math.inf, False
        self._best: tuple[float, float, list[int], Floats, Floats] | None = None

    def _affine(self, numbers: list[int]) -> Floats:
        among = self._walk._among
        expansions = (self._walk._compiled.rows.expansion(row, among, self._z) for row in numbers)
        return np.reshape([np.append(slope, offset) for _, slope, offset in expansions], (-1, len(among) + 1))

    def regions(self) -> Iterable[Region]:
        tableau, theta = self._walk._tableau, self._walk._theta
        if tableau is None:
            return [Region([], None, np.zeros((0, 1)), np.zeros((0, 1)))]
        with np.errstate(invalid="ignore"):
            ends = np.where(theta == 0, 0.0, [theta * self._down, theta * self._up])
        low = np.minimum(ends.min(axis=0).sum(axis=1), 0.0) - tolerances.MARGIN
        high = np.maximum(ends.max(axis=0).sum(axis=1), 0.0) + tolerances.MARGIN
        return regions(tableau, self._base, self._effects, low, high)

    def visit(self, region: Region) -> None:
        walk = self._walk
        count, size = walk._theta.shape
        upright = [] if region.coordinates is None else np.flatnonzero(region.coordinates >= count)
        width = size + len(upright)
        # Each map below takes (v, 1) to some quantities.
        theta = np.zeros((count, width + 1))
        theta[:, :size] = walk._theta
        coordinates = np.zeros((count + 1, width + 1))
        coordinates[-1, -1] = 1.0
        if region.coordinates is None:
            coordinates[:-1] = theta
        else:
            level = np.flatnonzero(region.coordinates < count)
            coordinates[level] = theta[region.coordinates[level]]
            coordinates[upright, np.arange(size, width)] = 1.0
        unknowns = region.unknowns @ coordinates
        among = np.zeros((len(walk._among) + 1, width + 1))
        among[:size, :size] = np.eye(size)
        among[:size, -1] = self._z[walk._own]
        among[-1, -1] = 1.0
        if walk._tableau is not None:
            released = walk._tableau.columns(region.flips)[self._watched]
            among[size:-1] = self._effects[self._watched] @ unknowns[:count] + released @ unknowns[count:]
            among[size:-1, -1] += self._base[self._watched]
        equations = self._equations @ among
        if region.coordinates is not None:
            equations = np.vstack([equations, unknowns[:count] - theta])
        slopes, origin = flushed(among[:-1, :-1]), among[:-1, -1]
        found = minimise(
            slopes.T @ self._hessian @ slopes,
            (self._hessian @ origin + self._gradient) @ slopes,
            np.vstack([region.sides @ coordinates, self._inequalities @ among]),
            equations,
        )
        if found is not None:
            self._consider(found, region, among[:-1], unknowns)

    def _consider(self, found: Minimum, region: Region, among: Floats, unknowns: Floats) -> None:
        def value_at(v: Floats) -> float:
            values = among[:, :-1] @ v + among[:, -1]
            return float(values @ (self._hessian @ values / 2 + self._gradient) + self._constant)

        v = found.point
        if found.ray is not None:
            self.unbounded = True
            present = self._walk._compiled.objective(self._walk._leader, self._z)
            target = min(present, self.least) - 1 - abs(present)  # far enough to be a plain gain
            v = next(
                (v + 2.0**k * found.ray for k in range(60) if value_at(v + 2.0**k * found.ray) < target), v
            )
        value, step = value_at(v), v[: len(self._walk._own)]
        self.least = min(self.least, value)
        tie = tolerances.TIE * max(1.0, abs(value))
        if self._best is not None and value > self._best[0] + tie:
            return
        distance = float(np.abs(step).sum())
        if self._best is None or value < self._best[0] - tie or distance < self._best[1]:
            self._best = (value, distance, region.flips, step, unknowns[:, :-1] @ v + unknowns[:, -1])

    def best_point(self) -> Floats | None:
        if self._best is None:
            return None
        *_, flips, step, unknowns = self._best
        walk, point = self._walk, self._z.copy()
        point[walk._own] += step
        if walk._tableau is not None:
            column = self._base + np.hstack([self._effects, walk._tableau.columns(flips)]) @ unknowns
            point[walk._tableau.variables] = column[walk._tableau.pairs :]
        return walk._compiled.clipped(point)
