"""A leader's exact best response: the best of one small quadratic program per critical region."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epec import tolerances
from epec.errors import SolverError, TimeLimitError
from epec.lcp.tableau import Tableau
from epec.numeric.arrays import Floats, flushed
from epec.numeric.compiled import Compiled
from epec.response.effort import Limit
from epec.response.outcome import Response
from epec.response.quadratic import Minimum, minimise
from epec.response.ray import far_along, is_endless
from epec.response.walk.parametric import Outlook
from epec.response.walk.regions import Region, Regions
from epec.runtime.budget import Budget

_UNFINISHED = "the region walk ran out of time"
_MOST_REGIONS = 200_000
_SMALL_GAME = 4000  # rows, beyond which a region's cost grows with the game
_SIDES_PER_REGION = 100  # so many that may be facets cost as much as a small region
_FEW_REGIONS = 16  # always allowed, so that even the shortest time limit leaves a small game a verdict


class DoubtfulRayError(SolverError):
    """The gain may well be unbounded, in which case a finite bound from SCIP would be false."""


def region_weight(compiled: Compiled) -> float:
    """What one of this game's regions costs, in small ones."""
    return max(1.0, compiled.rows.shape[0] / _SMALL_GAME)


@dataclass(slots=True)
class _Candidate:
    value: float
    region: Region
    point: Floats  # in the region's program
    coordinates: Floats  # takes that to the region's own
    ray: Floats | None


class Walk:
    """One response. z must be the tableau's last solution.

    A region's program is in (step in the leader's variables, upright coordinates, 1).
    """

    def __init__(self, compiled: Compiled, tableau: Tableau | None, outlook: Outlook, z: Floats) -> None:
        self._compiled, self._tableau, self._outlook, self._z = compiled, tableau, outlook, z
        rows, leader, own = compiled.rows, outlook.leader, outlook.own
        size, count = len(own), len(own) + len(outlook.watched)
        self._form = rows.form(leader.objective, outlook.place, count, z)
        self._down, self._up = rows.lower[own] - z[own], rows.upper[own] - z[own]
        identity = np.eye(size, count + 1)
        bounds = np.concatenate([identity, -identity])
        bounds[:, -1] = np.concatenate([-rows.lower[own], rows.upper[own]])
        self._inequalities = np.concatenate(
            [bounds[bounds[:, -1] < math.inf], self._affine(leader.conditions.inequalities)]
        )
        self._equations = self._affine(leader.conditions.equations)
        self._frames: dict[int, tuple[Floats, Floats]] = {}
        self._least, self._unbounded = math.inf, False
        self._is_late: Callable[[], bool] = lambda: False
        self._distant = math.inf  # the best value on the way to a limit that is not crossed
        self._best: _Candidate | None = None
        self._widened = (math.inf, np.zeros(0))  # the best value and step that lie just outside their region

    def everywhere(self, budget: Budget, limit: Limit) -> Response:
        """The global response with its bound. Raises SolverError if any region cannot be settled."""
        finished = self._walk(budget, limit, uphill=False)
        found = self._response()
        if self._unbounded or not finished:
            return self._open(found, finished)
        value, step = self._widened
        if value < found.value - tolerances.CONFIRMATION and self._tableau is not None:
            z = self._z.copy()
            z[self._outlook.own] += step
            other, leader = self._tableau.solve(self._compiled.clipped(z)), self._outlook.leader
            if other is not None and self._compiled.holds(self._compiled.mpecs[leader].conditions, other):
                found = min(
                    found, Response(other, self._compiled.objective(leader, other)), key=lambda one: one.value
                )
        bound = min(found.value, self._least, value)
        return Response(found.point, found.value, bound, gap_reason="some regions are too thin to resolve")

    def leniently(self, present: Floats, budget: Budget, limit: Limit) -> Response:
        """The same, with the leader's constraints moved to where the present point meets them.

        The bound is then for the moved constraints, and the best point may not hold up.
        """
        values, mine = self._compiled.rows.values(present), self._outlook.leader.conditions.arrays
        first = len(self._inequalities) - len(mine.inequalities)
        self._inequalities[first:, -1] -= np.minimum(values[mine.inequalities], 0.0)
        self._equations[:, -1] -= values[mine.equations]
        finished = self._walk(budget, limit, uphill=False)
        found = self._response() if self._unbounded else self.so_far()
        if self._unbounded or not finished:
            return self._open(found, finished)
        bound = min(found.value, self._least, self._widened[0])
        return replace(found, bound=bound)

    def _open(self, found: Response, finished: bool) -> Response:
        reason = None if finished else _UNFINISHED
        return replace(found, unbounded=self._unbounded, gap_reason=reason, is_unfinished=not finished)

    def uphill(self, budget: Budget, limit: Limit) -> Response:
        """A local response, which crosses only the facets that stop the best point so far."""
        self._walk(budget, limit, uphill=True)
        return self.so_far()

    def so_far(self) -> Response:
        """The best point met, if it holds up, with no bound."""
        try:
            return Response() if self._unbounded else self._response()
        except (SolverError, np.linalg.LinAlgError):
            return Response()

    def _affine(self, numbers: list[int]) -> Floats:
        count = len(self._form) - 1
        rows = np.zeros((len(numbers), count + 1))
        for place, number in enumerate(numbers):
            rows[place] = self._compiled.rows.form(number, self._outlook.place, count, self._z)[-1]
            rows[place, -1] /= 2
        return rows

    def _walk(self, budget: Budget, limit: Limit, uphill: bool) -> bool:
        """Whether it was finished."""
        weight = region_weight(self._compiled)

        def is_late() -> bool:
            budget.regions += weight  # it is asked before each test of a facet, which costs about as much
            return limit.is_reached(budget) or budget.spent()

        self._is_late = is_late
        try:
            return self._through_regions(budget, limit, uphill)
        except TimeLimitError:
            return False

    def _through_regions(self, budget: Budget, limit: Limit, uphill: bool) -> bool:
        tableau, theta = self._tableau, self._outlook.theta
        if tableau is None:
            nothing = np.zeros((0, 2))
            self._visit(Region(frozenset(), None, nothing, [], nothing, nothing, nothing))
            return True
        self._columns = tableau.constant(self._z), tableau.directions(self._outlook.shifts)
        if not tableau.is_consistent(self._columns[1]):
            raise SolverError("the followers' equations alone restrict the leader")
        ends = theta * np.where(theta == 0, 0.0, np.array([self._down, self._up])[:, None])
        box = np.array(
            [np.minimum(ends.min(axis=0).sum(axis=1), 0.0), np.maximum(ends.max(axis=0).sum(axis=1), 0.0)]
        )
        box += [[-tolerances.MARGIN], [tolerances.MARGIN]]
        regions = Regions(tableau, *self._columns, box, self._outlook.watched)
        weight = region_weight(self._compiled)
        budget.regions += weight - 1  # setting out costs as much
        for number, region in enumerate(regions, 1):
            if number > _FEW_REGIONS and (limit.is_reached(budget) or budget.spent()):
                return False
            found = self._visit(region)
            budget.regions += weight + (len(region.near) + len(theta) ** 2) // _SIDES_PER_REGION
            if self._unbounded:
                break
            if not uphill:
                self._look_towards(region, regions.cross(region))
            elif found is not None:
                slacks = region.sides @ found.coordinates @ found.point
                regions.cross(region, slacks < tolerances.ACTIVE)
            if number > _MOST_REGIONS:
                raise SolverError(f"the region walk gave up after {_MOST_REGIONS:,} regions")
        if not self._unbounded and self._distant <= self._least + 1 < math.inf:
            raise DoubtfulRayError(
                "the leader can drive the followers to a limit that is too far away to cross"
            )
        return True

    def _frame(self, upright: int) -> tuple[Floats, Floats]:
        """Maps from a program's point to (θ, 1, 0), and to (own variables, room for the watched, 1)."""
        if upright not in self._frames:
            count, size = self._outlook.theta.shape
            theta, among = (
                np.zeros((count + 2, size + upright + 1)),
                np.zeros((len(self._form), size + upright + 1)),
            )
            theta[:count, :size], among[:size, :size] = self._outlook.theta, np.eye(size)
            among[:size, -1] = self._z[self._outlook.own]
            theta[count, -1] = among[-1, -1] = 1.0
            self._frames[upright] = theta, among
        return self._frames[upright]

    def _program(self, region: Region) -> tuple[Floats, Floats, Floats, Floats]:
        """Its objective, rows and equations, and the map from its points to the region's coordinates."""
        count, size = self._outlook.theta.shape
        upright = () if region.coordinates is None else np.flatnonzero(region.coordinates >= count)
        theta, among = self._frame(len(upright))
        coordinates = theta
        if region.coordinates is not None:
            coordinates = theta.copy()
            coordinates[:count] = theta[np.minimum(region.coordinates, count + 1)]
            coordinates[upright, :] = np.eye(len(upright), theta.shape[1], size)
        among[size:-1] = region.watched @ coordinates
        equations = self._equations @ among if len(self._equations) else among[:0]
        if region.coordinates is not None:
            equations = np.concatenate([equations, region.unknowns[:count] @ coordinates - theta[:count]])
        form = among.T @ self._form @ among
        rows = flushed(np.concatenate([region.sides @ coordinates, self._inequalities @ among]))
        return form, rows, equations, coordinates

    def _look_towards(self, region: Region, sides: list[int]) -> None:
        """Note the best value that lies a long way towards a limit which is too far away to cross."""
        if sides:
            form, rows, equations, _ = self._program(region)
            near = rows[
                rows[:, -1] <= tolerances.FARTHEST_FACET * np.abs(rows[:, :-1]).max(axis=1, initial=0.0)
            ]
            for side in sides:
                towards = np.append(
                    -rows[side, :-1], -tolerances.FAR_LIMIT * np.abs(rows[side, :-1]).max(initial=0.0)
                )
                if towards.any() and (
                    found := minimise(form, np.vstack([near, towards]), equations, self._is_late)
                ):
                    value = (
                        -math.inf if found.ray is not None else float(found.point @ form @ found.point) / 2
                    )
                    self._distant = min(self._distant, value)

    def _visit(self, region: Region) -> _Candidate | None:
        """The region's best point, if it is as good as any so far."""
        size, (form, rows, equations, coordinates) = len(self._outlook.own), self._program(region)
        widened, slack = rows.copy(), region.slack()
        widened[: len(slack), -1] += slack
        found = minimise(form, widened, equations, self._is_late)
        if (
            found is not None
            and min((rows @ found.point).tolist(), default=0.0) < -tolerances.CONTACT
            and slack.any()
        ):
            if (
                found.ray is None
                and (value := float(found.point @ form @ found.point) / 2) < self._widened[0]
            ):
                self._widened = (value, found.point[:size])
            found = minimise(form, rows, equations, self._is_late)
        if found is None:
            return None
        point = found.point if found.ray is None else self._far_along(form, found)
        candidate = _Candidate(float(point @ form @ point) / 2, region, point, coordinates, found.ray)
        self._least = min(self._least, candidate.value)
        tie = tolerances.TIE * max(1.0, abs(candidate.value))
        if candidate.value > self._least + tie:
            return None
        if (best := self._best) is None or candidate.value < best.value - tie:
            self._best = candidate
        elif np.abs(point[:size] - best.point[:size]).max(initial=0.0) < tolerances.SAME_EQUILIBRIUM:
            self._best = min(best, candidate, key=lambda one: one.value)  # one peak, seen from two regions
        else:
            self._best = min(best, candidate, key=lambda one: np.abs(one.point[:size]).sum())
        return candidate

    def _far_along(self, form: Floats, found: Minimum) -> Floats:
        assert found.ray is not None
        self._unbounded = True
        present = min(self._compiled.objective(self._outlook.leader, self._z), self._least)
        return far_along(found.point, found.ray, lambda point: float(point @ form @ point) / 2, present)

    def _response(self) -> Response:
        best, compiled, leader = self._best, self._compiled, self._outlook.leader
        if best is None:
            return Response()
        z = compiled.clipped(self._in_full(best, best.point))
        holds = compiled.holds(compiled.mpecs[leader].conditions, z)
        if self._unbounded and (
            not holds
            or best.ray is None
            or not is_endless(compiled, leader, z, self._in_full(best, best.ray))
        ):
            raise DoubtfulRayError("the region walk found a ray that does not hold up")
        if not holds:
            z = self._solved_afresh(z, best.value)
        ray = None if best.ray is None else self._in_full(best, best.ray)
        return Response(z, compiled.objective(leader, z), ray=ray)

    def _solved_afresh(self, z: Floats, value: float) -> Floats:
        """A long chain of flips loses digits. The walk stands only if the followers' own response agrees."""
        compiled, leader = self._compiled, self._outlook.leader
        found = None if self._tableau is None else self._tableau.solve(z)
        if (
            found is None
            or not compiled.holds(compiled.mpecs[leader].conditions, found)
            or abs(compiled.objective(leader, found) - value)
            > tolerances.BOUND_CONFLICT * max(1.0, abs(value))
        ):
            raise SolverError("the region walk's best point does not meet the followers' conditions")
        return found

    def _in_full(self, candidate: _Candidate, point: Floats) -> Floats:
        """All variables, for a point of a region's program or, with a last entry of zero, for a direction."""
        z, tableau, region = point[-1] * self._z, self._tableau, candidate.region
        z[self._outlook.own] += point[: len(self._outlook.own)]
        if tableau is not None:
            constant, directions = self._columns
            columns = np.concatenate([directions, tableau.columns(sorted(region.pattern))], axis=1)
            column = point[-1] * constant + columns @ (region.unknowns @ (candidate.coordinates @ point))
            z[tableau.variables] = column[tableau.pairs :]
        return z
