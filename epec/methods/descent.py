"""A local minimum of the largest relative gain that the known peaks leave:

    minimise over x   max over leaders i and their peaks k   (f_i(x) − v_ik(x)) / |f_i(x)|.

In one critical region, each objective f and each peak's value v is quadratic. So is  f − v − γ·|f|,  which
stands in for the ratio at the present largest gain γ (Dinkelbach). A trust-region method minimises the
largest of these models within the region, and goes on in the neighbours beyond the sides that stop it. A step
keeps to the tangents of the leaders' constraints, and is projected back where they bend.
"""

from dataclasses import dataclass

import numpy as np

from epec import tolerances
from epec.backends.minimax import minimise_largest
from epec.backends.trial_qp import try_minimum
from epec.errors import SolverError
from epec.methods.critical import Region
from epec.methods.parametric import Solution
from epec.methods.peaks import Peaks
from epec.methods.ties import feasible_at
from epec.numeric.arrays import Floats, Indices, indices

_STEPS = 40
_FIRST_RADIUS = 0.1
_HOP_RADIUS = 0.25
_LEAST_RADIUS = 1e-6
_WORTHWHILE = 3e-3  # share of the largest gain that a step must promise to remove
_SAME_GAIN = 0.02  # a step leads to a known minimum if it promises its gain to this share ...
_SAME_PLACE = 0.05  # ... and ends this near it
_TILT = 40.0  # a hop's linear term over the radius, in multiples of the largest gain
_KEPT_TRIALS = 3
_PROJECTIONS = 5
_FEW_STRATEGIES = 12  # a step in more counts as several
_MANY_STRATEGIES = 30  # beyond this, a step leaves out those that seem settled


@dataclass(frozen=True, eq=False)
class Survey:
    """A feasible point. The lists are by leader."""

    u: Floats
    region: Region
    z: Floats  # complete only if leaders have constraints
    largest: float
    objectives: list[float]
    peaks: list[list[Solution]]
    merged: list[list[Solution]]  # earlier peaks, which may come back

    def resembles(self, other: "Survey") -> bool:
        return abs(self.largest - other.largest) < _SAME_GAIN * other.largest and self.region.touches(other.u)


@dataclass(frozen=True)
class _Step:
    u: Floats
    region: Region
    promised: float
    sides: list[int]  # those that stop it
    has_cuts: bool

    def leads_to(self, minimum: Survey) -> bool:
        return bool(
            abs(self.promised - minimum.largest) < _SAME_GAIN * minimum.largest
            and np.abs(self.u - minimum.u).max() < _SAME_PLACE
            and self.region.touches(minimum.u)
        )


class Descent:
    def __init__(self, peaks: Peaks) -> None:
        self._peaks, self._regions, self._patterns = peaks, peaks.regions, peaks.patterns
        self._compiled = compiled = peaks.patterns.compiled
        self._floors = [compiled.floor(leader) for leader in compiled.leaders]
        self._bounds = np.array([compiled.rows.lower, compiled.rows.upper])[:, compiled.strategies]
        self.work = 0.0  # in steps of a small game

    def descend(self, u: Floats, region: Region, known: list[Survey]) -> Survey | None:
        """None if there is no feasible point to start from, or if it is heading for a known minimum."""
        climbers = self._peaks.climbers
        best = self._survey(u, region, [[] for _ in climbers], list(map(self._peaks.known, climbers)))
        if best is None:
            return None
        radius, waiting = _FIRST_RADIUS, [best.region]
        trials: list[Survey] = []
        tried: set[Region] = set()  # from the best point
        for _ in range(_STEPS):
            if not waiting or radius < _LEAST_RADIUS or self._patterns.responder.budget.spent():
                break
            tried.add(region := waiting.pop(0))
            best = best if region is best.region else self._looking_into(region, best)
            if best.largest <= tolerances.TIE:
                break
            if (step := self._step(best, region, trials[-_KEPT_TRIALS:], radius)) is None:
                continue
            length = float(np.abs(step.u - best.u)[: self._bounds.shape[1]].max())
            if any(step.leads_to(minimum) for minimum in known):
                return None
            if step.promised > (1 - _WORTHWHILE) * best.largest:
                beyond = self._beyond(step)
                waiting += [one for one in beyond if one not in (*tried, *waiting) and one.touches(best.u)]
                if step.has_cuts and not waiting:
                    trials, radius, waiting, tried = [], radius / 4, [best.region], set()
                continue
            trial = self._survey(step.u, region, best.peaks, best.merged)
            if trial is not None and trial.largest < best.largest:
                good = best.largest - trial.largest > (best.largest - step.promised) / 2
                best, radius, tried = trial, max(radius, 2 * length) if good else radius, set()
                waiting = list(dict.fromkeys([*self._beyond(step), region, trial.region]))
            else:
                trials += [] if trial is None else [trial]
                waiting, radius = [region, *waiting], length / 2
        for climber, mine in zip(climbers, best.peaks, strict=True):
            self._peaks.add(climber.leader, mine)
        return best

    def tilted(self, minimum: Survey, tilt: Floats) -> Floats | None:
        """Where the minimum moves if a linear term is added to its models: far along any shallow valley."""
        step = self._step(minimum, minimum.region, [], _HOP_RADIUS, tilt)
        return None if step is None else step.u

    def _survey(
        self, u: Floats, region: Region, peaks: list[list[Solution]], merged: list[list[Solution]]
    ) -> Survey | None:
        """At u or a feasible point nearby, given the peaks at an earlier one."""
        climbers = self._peaks.climbers
        try:
            u, region, z = self._feasible(u, region)
            found = [one.follow(u, region, *mine) for one, *mine in zip(climbers, peaks, merged, strict=True)]
        except (SolverError, np.linalg.LinAlgError):
            return None  # the point is passed over
        peaks, merged = map(list, zip(*found, strict=True))
        if len(self._patterns.constraints):
            objectives = [self._compiled.objective(climber.leader, z) for climber in climbers]
        else:
            objectives = [float(u @ climber.program(region, u).form @ u) / 2 for climber in climbers]
        gains = [
            (objective - peak.value) / max(abs(objective), floor)
            for objective, floor, mine in zip(objectives, self._floors, peaks, strict=True)
            for peak in mine
        ]
        return Survey(u, region, z, max(*gains, 0.0), objectives, peaks, merged) if gains else None

    def _looking_into(self, neighbour: Region, centre: Survey) -> Survey:
        """From a kink, a leader may climb to another peak on the other side."""
        merged = [[Solution(neighbour, centre.u, np.inf, indices([])), *mine] for mine in centre.merged]
        return self._survey(centre.u, centre.region, centre.peaks, merged) or centre

    def _beyond(self, step: _Step) -> list[Region]:
        found = (self._regions.beyond(step.region, side, step.u, step.sides) for side in step.sides)
        return [one for one in dict.fromkeys(found) if one is not None]

    def _step(
        self, centre: Survey, region: Region, trials: list[Survey], radius: float, tilt: Floats | None = None
    ) -> _Step | None:
        free, sides = self._free(centre), region.sides
        self.work += max(1.0, len(free) / _FEW_STRATEGIES) ** 1.5  # as measured
        try:
            moves = np.column_stack([self._regions.directions(centre.u)[:, free], centre.u])
            models, has_cuts = self._models(centre, region, trials, moves)
        except (SolverError, np.linalg.LinAlgError):
            return None  # the step is not taken
        if tilt is not None:
            slopes = _TILT * centre.largest * tilt[free] / radius
            models[:, -1, :-1] += slopes
            models[:, :-1, -1] += slopes
            models[:, -1, -1] += 2 * radius * np.abs(slopes).sum()  # keeps them positive
        tangents = self._regions.tangents(self._patterns.constraints, region, centre.z)
        rows, is_equation = tangents @ moves, self._patterns.is_equation
        rows[:, -1] = np.maximum(rows[:, -1], 0.0)
        step, promised = minimise_largest(
            models,
            (self._bounds[:, free] - centre.u[free]).clip(-radius, radius),
            np.concatenate([sides @ moves, rows[~is_equation]]),
            rows[is_equation, :-1],
        )
        u = moves @ np.append(step, 1.0)
        return _Step(
            u, region, promised, np.flatnonzero(sides @ u < tolerances.BEYOND_FACET).tolist(), has_cuts
        )

    def _free(self, centre: Survey) -> Indices:
        """Of many strategies, not those that are on a bound and stay there at every peak."""
        count = self._bounds.shape[1]
        if count <= _MANY_STRATEGIES:
            return np.arange(count)
        x = centre.u[:count]
        moved = np.abs(np.array([peak.u[:count] for mine in centre.peaks for peak in mine]) - x).max(axis=0)
        is_inside = np.abs(self._bounds - x).min(axis=0) > tolerances.STEP
        return np.flatnonzero(is_inside | (moved > tolerances.SAME_STRATEGY))

    def _models(
        self, centre: Survey, region: Region, trials: list[Survey], moves: Floats
    ) -> tuple[Floats, bool]:
        """The gains as forms in (step, 1), and whether any of them comes from a trial."""
        u, largest, models, has_cuts = centre.u, centre.largest, [], False
        for place, climber in enumerate(self._peaks.climbers):
            objective, floor = centre.objectives[place], self._floors[place]
            reference = max(abs(objective), floor)
            present = moves.T @ climber.program(region, u).form @ moves
            value = 2 * objective if region is centre.region else present[-1, -1]  # it may jump at a side
            present *= 1 - largest * np.sign(objective) * (reference > floor)
            present[-1, -1] = value
            values = {id(form): form for form in map(climber.value, centre.peaks[place])}
            # A failed trial knows of kinks and peaks that the centre cannot see.
            for form in [climber.value(peak) for trial in trials for peak in trial.peaks[place]]:
                if id(form) not in values and objective - u @ form @ u / 2 <= largest * reference:
                    values[id(form)], has_cuts = form, True
            if values:
                models.append((present - moves.T @ np.array(list(values.values())) @ moves) / reference)
        return np.concatenate(models), has_cuts

    def _feasible(self, u: Floats, region: Region) -> tuple[Floats, Region, Floats]:
        """The point, or the nearest at which the leaders' constraints hold."""
        regions, patterns, count = self._regions, self._patterns, self._bounds.shape[1]
        for _ in range(_PROJECTIONS):
            u, region = regions.settled(u, region)
            z = regions.point(u, region)
            if not len(patterns.constraints):
                return u, region, z
            if (feasible := feasible_at(patterns.responder, z)) is not None:
                return u, region, feasible
            tangents, directions = regions.tangents(patterns.constraints, region, z), regions.directions(u)
            lower, upper = self._bounds - u[:count]
            found = try_minimum(
                np.eye(count),
                np.zeros(count),
                tangents @ directions,
                np.append(lower, -tangents @ u),
                np.append(upper, np.where(patterns.is_equation, -tangents @ u, np.inf)),
            )
            if found is None:
                break
            u = u + directions @ found[0]
        raise SolverError("no point nearby meets the leaders' constraints")
