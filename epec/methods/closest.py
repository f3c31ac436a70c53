"""The point closest to an equilibrium:   minimise over x   max_i  gain_i(x) / |objective_i(x)|.

A leader's gain is the largest over its peaks, the local optima of its problem. While the patterns hold, each
peak's value and the leader's present objective are quadratic in x. A trust-region method works on these
models and follows the peaks by local walks. Whenever it settles, global walks look for peaks that it missed.
A step keeps to the tangents of the leaders' constraints, and is projected back where they bend.
"""

from dataclasses import dataclass

import numpy as np

from epec import tolerances
from epec.backends.minimax import minimise_largest
from epec.certify.gains import Gains
from epec.errors import SolverError
from epec.methods.patterns import Patterns, Tangents
from epec.methods.ties import feasible_at
from epec.numeric.arrays import Floats, Mask
from epec.reformulation.problem import Leader
from epec.response.quadratic import minimise

_STEPS = 40
_FIRST_RADIUS = 0.1
_LEAST_RADIUS = 1e-6
_WORTHWHILE = 1e-3  # share of the largest gain that a step must promise to remove
_MOST_PEAKS = 6  # per leader
_KEPT_TRIALS = 3
_PROJECTIONS = 5
_MANY_STRATEGIES = 60  # beyond this, the dense algebra of a step costs more than its walks
_STEP_REGIONS = 60  # what that algebra costs there


@dataclass(frozen=True)
class _Quadratic:
    """Of the strategies, around a centre."""

    centre: Floats
    value: float
    gradient: Floats
    hessian: Floats

    def at(self, x: Floats) -> tuple[float, Floats]:
        slope = self.gradient + self.hessian @ (x - self.centre)
        return self.value + float((self.gradient + slope) @ (x - self.centre)) / 2, slope


@dataclass(frozen=True)
class _Gain:
    present: _Quadratic
    peak: _Quadratic
    floor: float

    def at(self, x: Floats) -> tuple[float, Floats]:
        (present, slope), (peak, peak_slope) = self.present.at(x), self.peak.at(x)
        reference = max(abs(present), self.floor)
        gain = (present - peak) / reference
        change = np.sign(present) * slope if reference > self.floor else 0.0
        return gain, (slope - peak_slope - gain * change) / reference


@dataclass(frozen=True)
class _Survey:
    z: Floats
    largest: float
    gains: list[_Gain]
    peaks: dict[Leader, list[Floats]]
    tangents: Tangents


class Closest:
    """Remembers each leader's peaks from one descent to the next."""

    def __init__(self, patterns: Patterns, regions: float) -> None:
        """No step begins once the whole solve has walked this many regions."""
        self._regions = regions
        self._patterns, self._compiled, self._responder = patterns, patterns.compiled, patterns.responder
        self._peaks: dict[Leader, list[Floats]] = {leader: [] for leader in self._compiled.leaders}

    def descend(self, gains: Gains) -> tuple[Floats, float]:
        """A point from here at which the known peaks leave least to gain, and that gain."""
        for leader, response in zip(self._compiled.leaders, gains.responses, strict=True):
            if response.point is not None:
                self._peaks[leader] = _distinct(
                    [response.point[leader.conditions.variables], *self._peaks[leader]]
                )
        best = self._survey(gains.z)
        if best is None or not best.gains:
            return gains.z, gains.largest
        strategies, rows, radius = self._compiled.strategies, self._compiled.rows, _FIRST_RADIUS
        trials: list[_Survey] = []
        budget = self._responder.budget
        for _ in range(_STEPS):
            if radius < _LEAST_RADIUS or best.largest <= tolerances.TIE or budget.spent():
                break
            if budget.regions > self._regions:
                break
            x = best.z[strategies]
            # A failed trial knows of kinks and peaks that the centre cannot see.
            cuts = [
                gain
                for trial in trials[-_KEPT_TRIALS:]
                for gain in trial.gains
                if gain.at(x)[0] <= best.largest
            ]
            box = np.array(
                [
                    np.maximum(rows.lower[strategies], x - radius),
                    np.minimum(rows.upper[strategies], x + radius),
                ]
            )
            if len(x) > _MANY_STRATEGIES:
                box = np.where(self._is_settled(best), x, box)
                budget.regions += _STEP_REGIONS * (len(x) / _MANY_STRATEGIES) ** 2
            slopes, is_equation = best.tangents.slopes, best.tangents.is_equation
            sides = np.column_stack([slopes, np.maximum(best.tangents.values, 0.0)])[~is_equation]
            models = [gain.at for gain in best.gains + cuts]
            target, promised = minimise_largest(models, x, box, sides, slopes[is_equation])
            if promised > (1 - _WORTHWHILE) * best.largest:
                if not cuts:
                    break
                trials, radius = [], radius / 4
                continue
            trial, length = self._survey(best.z, target - x), np.abs(target - x).max()
            if trial is not None and trial.largest < best.largest:
                good = best.largest - trial.largest > (best.largest - promised) / 2
                best, radius, self._peaks = trial, max(radius, 2 * length) if good else radius, trial.peaks
            else:
                trials += [] if trial is None else [trial]
                radius = length / 2
        return best.z, best.largest

    def _is_settled(self, survey: _Survey) -> Mask:
        """The strategies that are on a bound, and stay there at every peak."""
        compiled, z = self._compiled, survey.z
        settled = np.minimum(z - compiled.rows.lower, compiled.rows.upper - z) <= tolerances.STEP
        for leader, peaks in survey.peaks.items():
            own = leader.conditions.arrays.variables
            for peak in peaks:
                settled[own] &= np.abs(peak - z[own]) <= tolerances.SAME_STRATEGY
        return settled[compiled.strategies]

    def _survey(self, z: Floats, step: Floats | None = None) -> _Survey | None:
        try:
            found = self._feasible(z, step)
            return None if found is None else self._survey_at(found)
        except (SolverError, np.linalg.LinAlgError):
            return None  # the step is not taken

    def _feasible(self, z: Floats, step: Floats | None) -> Floats | None:
        """The point after the step, or the nearest at which the leaders' constraints hold."""
        patterns = self._patterns
        for _ in range(_PROJECTIONS):
            found = patterns.respond(z, step)
            if found is None or not len(patterns.constraints):
                return found
            if (feasible := feasible_at(self._responder, found)) is not None:
                return feasible
            z, step = found, self._projection(found)
            if step is None:
                break
        return None

    def _projection(self, z: Floats) -> Floats | None:
        """The shortest step from z onto the tangents of the constraints."""
        rows, strategies, tangents = (
            self._compiled.rows,
            self._compiled.strategies,
            self._patterns.tangents(z),
        )
        own, identity = np.column_stack([tangents.slopes, tangents.values]), np.eye(len(strategies))
        sides = np.concatenate(
            [
                own[~tangents.is_equation],
                np.column_stack([identity, (z - rows.lower)[strategies]]),
                np.column_stack([-identity, (rows.upper - z)[strategies]]),
            ]
        )
        found = minimise(
            np.eye(len(strategies) + 1), sides[sides[:, -1] < tolerances.FAR], own[tangents.is_equation]
        )
        return None if found is None else found.point[:-1]

    def _survey_at(self, z: Floats) -> _Survey:
        compiled, actual = self._compiled, self._patterns.sensitivities().actual
        x, gains, tangents = z[compiled.strategies], [], self._patterns.tangents(z)
        peaks: dict[Leader, list[Floats]] = {}
        for leader in compiled.leaders:
            own, present = (
                leader.conditions.arrays.variables,
                self._model(leader, z, x, actual[self._patterns.objectives[leader].among]),
            )
            climbed: list[Floats] = []
            peaks[leader] = []
            for strategy in [z[own], *self._peaks[leader]]:
                start = z.copy()
                start[own] = strategy
                point = self._responder.uphill(leader, start).point
                fresh = point is not None and len(_distinct([*climbed, point[own]], len(climbed) + 1)) > len(
                    climbed
                )
                if point is not None and fresh:
                    gains.append(_Gain(present, self._peak_model(leader, point, x), compiled.floor(leader)))
                    climbed.append(point[own])
                # A peak that has merged into another may come back, so that its place is remembered.
                peaks[leader].append(climbed[-1] if fresh else strategy)
            peaks[leader] = _distinct(peaks[leader][1:])
        return _Survey(z, max((gain.at(x)[0] for gain in gains), default=np.inf), gains, peaks, tangents)

    def _peak_model(self, leader: Leader, point: Floats, x: Floats) -> _Quadratic:
        """The leader follows its peak as the strategies move."""
        tableau = self._responder.followers.anticipated.tableau
        if tableau is not None and tableau.solve(point) is None:
            raise SolverError("the followers cannot respond")
        moves = self._patterns.sensitivities()
        own = moves.foreseen[:, self._patterns.objectives[leader].own]
        equations, _ = self._patterns.face(leader, point)
        used = np.flatnonzero(equations.any(axis=0))
        equations = equations[:, used]
        follow = np.linalg.lstsq(
            equations @ own[used], -equations @ moves.actual[used], rcond=tolerances.PIVOT
        )[0]
        among = self._patterns.objectives[leader].among
        return self._model(leader, point, x, moves.actual[among] + own[among] @ follow)

    def _model(self, leader: Leader, z: Floats, x: Floats, moves: Floats) -> _Quadratic:
        """`moves` says how the variables in the objective follow the strategies."""
        objective, value = self._patterns.objectives[leader], self._compiled.objective(leader, z)
        return _Quadratic(x, value, objective.gradient(z) @ moves, moves.T @ objective.hessian @ moves)


def _distinct(points: list[Floats], most: int = _MOST_PEAKS) -> list[Floats]:
    kept: list[Floats] = []
    for point in points:
        if all(np.abs(point - other).max(initial=0.0) > tolerances.SAME_STRATEGY for other in kept):
            kept.append(point)
    return kept[:most]
