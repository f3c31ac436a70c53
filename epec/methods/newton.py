"""Jump to the point where all leaders are stationary at once, for the followers' present pattern.

Within one pattern the followers' response is affine, so the leaders' conditions are a small affine system
with bounds. Solving it, and again in the pattern found there, replaces dozens of sweeps, and gives the
equilibrium to full precision.
"""

import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Floats, indices
from epec.numeric.tableau import Tableau, solve_dense
from epec.response.responder import Responder

_MOST_PATTERNS = 12


class Newton:
    """For leaders with bounds alone, on the tuned path."""

    def __init__(self, responder: Responder, tableaus: list[Tableau]) -> None:
        self._responder, self._tableaus = responder, tableaus
        self._reached: set[bytes] = set()

    @classmethod
    def of(cls, responder: Responder) -> "Newton | None":
        solvers = [
            s for s in (responder.followers.simultaneous, responder.followers.anticipated) if s.level.rows
        ]
        tableaus = [solver.tableau for solver in solvers if solver.tableau is not None]
        constrained = any(leader.conditions.rows for leader in responder.compiled.leaders)
        if constrained or len(tableaus) < len(solvers) or not responder.is_tuned:
            return None
        return cls(responder, tableaus)

    def jump(self, z: Floats) -> Floats:
        """A stationary point that has not been proposed before, or else z."""
        try:
            found = self._settle(z)
        except SolverError:
            return z  # only a shortcut is lost
        if (
            found is None
            or (key := np.round(found[self._responder.compiled.strategies], 7).tobytes()) in self._reached
        ):
            return z
        self._reached.add(key)
        return found

    def _settle(self, z: Floats) -> Floats | None:
        followers, compiled = self._responder.followers, self._responder.compiled
        point, patterns = followers.respond(z), []
        while point is not None and len(patterns) < _MOST_PATTERNS:
            pattern = [tableau.tight() for tableau in self._tableaus]
            if pattern in patterns:
                return point if pattern == patterns[-1] else None
            patterns.append(pattern)
            step = self._step(point)
            if step is None:
                return None
            point = point.copy()
            point[compiled.strategies] += step
            point = followers.respond(compiled.clipped(point))
        return None

    def _step(self, z: Floats) -> Floats | None:
        compiled = self._responder.compiled
        rows, strategies = compiled.rows, compiled.strategies
        actual = np.zeros((len(z), len(strategies)))
        actual[strategies, np.arange(len(strategies))] = 1.0
        foreseen = actual.copy()
        for tableau in self._tableaus:
            if tableau.level is compiled.problem.anticipated:
                foreseen[tableau.variables] = _sensitivity(tableau, foreseen)
            actual[tableau.variables] = _sensitivity(tableau, actual)
        matrix, slopes, first = np.zeros((len(strategies),) * 2), np.zeros(len(strategies)), 0
        for leader in compiled.leaders:
            own = slice(first, first := first + len(leader.conditions.variables))
            among = indices(compiled.problem.rows[leader.objective].variables())
            hessian, gradient, _ = rows.expansion(leader.objective, among, z)
            slopes[own] = (hessian @ z[among] + gradient) @ foreseen[among, own]
            matrix[own] = foreseen[among, own].T @ hessian @ actual[among]
        x = z[strategies]
        return _bounded_root(matrix, slopes, rows.lower[strategies] - x, rows.upper[strategies] - x)


def _sensitivity(tableau: Tableau, moves: Floats) -> Floats:
    return tableau.at_pattern(tableau.effect(tableau.rows.linear @ moves))[tableau.pairs :]


def _bounded_root(matrix: Floats, slopes: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """A step d at which slopes + matrix · d is zero, or pushes against a bound, by least-index pivoting."""
    size = len(slopes)
    regular = matrix + tolerances.REGULARISATION * np.eye(size)  # flat costs leave it singular
    state = np.where((lower >= 0) & (slopes > 0), -1, np.where((upper <= 0) & (slopes < 0), 1, 0))
    for attempt in range(20 + 10 * size):
        free = np.flatnonzero(state == 0)
        step = np.where(state < 0, lower, np.where(state > 0, upper, 0.0))
        for _ in range(2 * bool(len(free))):  # the second pass removes the regularisation's error
            step[free] -= solve_dense(regular[np.ix_(free, free)], (slopes + matrix @ step)[free])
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
