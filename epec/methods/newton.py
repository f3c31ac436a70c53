"""Jump to a point where all leaders are stationary at once.

Within one pattern the followers' response is affine, so the leaders' conditions are a small affine system.
Solving it, and again in the pattern found there, replaces dozens of sweeps and gives full precision. Where
the patterns alternate, some leader sits on a kink: local sweeps find out which, and the same system is
solved along it.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.methods.diagonalisation import Sweeps, sweep
from epec.numeric.arrays import Floats, flushed, indices, places
from epec.numeric.tableau import Tableau, solve_dense
from epec.reformulation.problem import Leader
from epec.response.responder import Responder

_MOST_PATTERNS = 12
_MOST_SWEEPS = 12
_TRIES_PER_PATTERN = 2


@dataclass(frozen=True)
class _Sensitivities:
    """Of all variables to the strategies, in one pattern."""

    actual: Floats
    foreseen: Floats  # by a leader, who takes the simultaneous followers as given


class Newton:
    """For leaders with bounds alone, on the tuned path."""

    def __init__(self, responder: Responder, tableaus: list[Tableau]) -> None:
        self._responder, self._compiled, self._tableaus = responder, responder.compiled, tableaus
        self._reached: set[bytes] = set()
        self._tried: Counter[bytes] = Counter()
        self._sensitivities: dict[bytes, _Sensitivities] = {}
        self._objectives, first = {}, 0
        rows = self._compiled.rows
        for leader in self._compiled.leaders:
            among = indices(self._compiled.problem.rows[leader.objective].variables())
            form = rows.form(
                leader.objective, places(among, rows.shape[1] + 1), len(among), np.zeros(rows.shape[1])
            )
            own = slice(first, first := first + len(leader.conditions.variables))
            self._objectives[leader] = (own, among, form[:-1, :-1], form[:-1, -1])

    @classmethod
    def of(cls, responder: Responder) -> "Newton | None":
        followers = responder.followers
        solvers = [
            solver for solver in (followers.simultaneous, followers.anticipated) if solver.level.variables
        ]
        tableaus = [solver.tableau for solver in solvers if solver.tableau is not None]
        constrained = any(leader.conditions.rows for leader in responder.compiled.leaders)
        if constrained or len(tableaus) < len(solvers) or not responder.is_tuned:
            return None
        return cls(responder, tableaus)

    def jump(self, z: Floats) -> Floats:
        """A stationary point that has not been proposed before, or else z."""
        try:
            if (start := self._respond(z)) is None or self._tried[self._pattern()] >= _TRIES_PER_PATTERN:
                return z
            self._tried[self._pattern()] += 1
            found, settled = self._within_patterns(start)
            if not settled:
                found, settled = self._along_kinks(start)
        except (SolverError, np.linalg.LinAlgError):
            return z  # only a shortcut is lost
        key = (np.round(found[self._compiled.strategies], 7) + 0.0).tobytes()
        if not settled or key in self._reached:
            return z
        self._reached.add(key)
        return found

    def _respond(self, z: Floats, step: Floats | None = None) -> Floats | None:
        found: Floats | None = z
        if step is not None:
            z = z.copy()
            z[self._compiled.strategies] += step
            found = self._compiled.clipped(z)
        for tableau in self._tableaus:
            found = None if found is None else tableau.solve(found)
        return found

    def _pattern(self) -> bytes:
        return b"".join(tableau.tight() for tableau in self._tableaus)

    def _within_patterns(self, z: Floats) -> tuple[Floats, bool]:
        rows, strategies = self._compiled.rows, self._compiled.strategies
        patterns = [self._pattern()]
        while len(patterns) <= _MOST_PATTERNS:
            blocks = [self._conditions(leader, z, self._sensitivity()) for leader in self._compiled.leaders]
            matrix, slopes = (np.concatenate(part) for part in zip(*blocks, strict=True))
            step = _bounded_root(matrix, slopes, (rows.lower - z)[strategies], (rows.upper - z)[strategies])
            if step is None or (found := self._respond(z, step)) is None:
                break
            if self._pattern() in patterns:
                # A leader whose choice changes nothing is trivially at rest, as when priced out.
                lively = all(change.any() or slope.any() or not slope.size for change, slope in blocks)
                return found, lively and self._pattern() == patterns[-1]
            z = found
            patterns.append(self._pattern())
        return z, False

    def _along_kinks(self, z: Floats) -> tuple[Floats, bool]:
        sweeps, strategies = Sweeps(self._responder.uphill, 1), self._compiled.strategies
        earlier = np.zeros((0, len(strategies) + 1))
        for _ in range(_MOST_SWEEPS):
            done = sweep(self._responder, z, sweeps)
            z = done.z
            if done.ending is not None or len(done.responses) < len(self._compiled.leaders):
                break
            if done.step <= sweeps.settled:
                return z, True
            faces = np.concatenate([self._face(leader, point) for leader, point in done.responses.items()])
            # A leader who is on a kink and off it by turns is heading for the point where both hold.
            for equations in (np.concatenate([faces, earlier]), faces):
                residuals = equations @ np.append(z[strategies], 1.0)
                step = np.linalg.lstsq(equations[:, :-1], -residuals, rcond=tolerances.PIVOT)[0]
                solved = (
                    np.abs(residuals + equations[:, :-1] @ step).max(initial=0.0) <= tolerances.CONFIRMATION
                )
                if solved and (found := self._respond(z, step)) is not None:
                    z = found
                    break
            earlier = faces
        return z, False

    def _face(self, leader: Leader, point: Floats) -> Floats:
        """Equations in (strategies, 1) that keep a leader stationary on its response's bounds and kinks."""
        rows, strategies, own = self._compiled.rows, self._compiled.strategies, self._objectives[leader][0]
        found = self._respond(point)
        if found is None:
            raise SolverError("the followers cannot respond")
        sensitivity, level = self._sensitivity(), self._compiled.problem.anticipated.arrays
        matrix, slopes = self._conditions(leader, found, sensitivity)
        bounded = (np.minimum(found - rows.lower, rows.upper - found)[strategies] <= tolerances.STEP)[own]
        held, values = np.eye(len(strategies))[own][bounded], rows.values(found)
        kinks = np.maximum(values[level.left], values[level.right]) <= tolerances.CONFIRMATION
        normals = held[:, own]
        if kinks.any():
            # One side of the pair is held at zero, so that the sum is the other.
            sides = rows.linear[level.left[kinks]] + rows.linear[level.right[kinks]]
            seen = flushed(sides @ sensitivity.foreseen[:, own])
            felt = seen[:, ~bounded].any(axis=1)
            held, normals = (
                np.concatenate([held, (sides @ sensitivity.actual)[felt]]),
                np.concatenate([normals, seen[felt]]),
            )
        _, strengths, right = np.linalg.svd(normals)
        along = right[np.count_nonzero(strengths > tolerances.PIVOT) :]
        equations = np.concatenate([held, along @ matrix])
        residuals = np.concatenate([np.zeros(len(held)), along @ slopes]) - equations @ found[strategies]
        return np.column_stack([equations, residuals])

    def _conditions(self, leader: Leader, z: Floats, sensitivity: _Sensitivities) -> tuple[Floats, Floats]:
        """The leader's slopes in its own variables: their change with all strategies, and their values."""
        own, among, hessian, gradient = self._objectives[leader]
        foreseen = sensitivity.foreseen[among, own].T
        return foreseen @ hessian @ sensitivity.actual[among], foreseen @ (hessian @ z[among] + gradient)

    def _sensitivity(self) -> _Sensitivities:
        if (pattern := self._pattern()) not in self._sensitivities:
            strategies = self._compiled.strategies
            direct = np.zeros((self._compiled.rows.shape[1], len(strategies)))
            direct[strategies, np.arange(len(strategies))] = 1.0
            actual = foreseen = direct
            for tableau in self._tableaus:
                alone = actual is direct
                actual = _passed_through(tableau, actual)
                if tableau.level is self._compiled.problem.anticipated:
                    foreseen = actual if alone else _passed_through(tableau, direct)
            if len(self._sensitivities) > _MOST_PATTERNS:
                self._sensitivities.clear()
            self._sensitivities[pattern] = _Sensitivities(actual, foreseen)
        return self._sensitivities[pattern]


def _passed_through(tableau: Tableau, moves: Floats) -> Floats:
    """The moves, with those that they cause in the tableau's level."""
    moves = moves.copy()
    moves[tableau.variables] = tableau.at_pattern(tableau.effect(tableau.rows.linear @ moves))[
        tableau.pairs :
    ]
    return moves


def _bounded_root(matrix: Floats, slopes: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """A step d at which slopes + matrix · d is zero, or pushes against a bound, by least-index pivoting."""
    size = len(slopes)
    regular = matrix + tolerances.REGULARISATION * np.eye(size)  # flat costs leave it singular
    state = np.where((lower >= 0) & (slopes > 0), -1, np.where((upper <= 0) & (slopes < 0), 1, 0))
    for attempt in range(20 + 10 * size):
        free = np.flatnonzero(state == 0)
        step = np.where(state < 0, lower, np.where(state > 0, upper, 0.0))
        if len(free):
            block = regular[free][:, free]
            for _ in range(2):  # the second pass removes the regularisation's error
                step[free] -= solve_dense(block, (slopes + matrix @ step)[free])
        pushes = slopes + matrix @ step
        wanted = np.where(
            state == 0,
            (step > upper + tolerances.STEP) * 1 - (step < lower - tolerances.STEP),
            state * (state * pushes <= tolerances.STEP),
        )
        wrong = np.flatnonzero(wanted != state)
        if not len(wrong):
            return step if np.abs(step).max(initial=0.0) < tolerances.SUSPECT else None
        wrong = wrong if attempt < 5 else wrong[:1]  # all at once is quicker, but may cycle
        state[wrong] = wanted[wrong]
    return None
