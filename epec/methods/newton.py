"""Jump to a point where all leaders are stationary at once.

Within one pattern the followers' response is affine, so the leaders' KKT conditions are a small linear
complementarity problem in a step d of the strategies and the multipliers λ of their own constraints g:

    slopes + M d − Nᵀλ  ⊥  lower ≤ d ≤ upper,        0 ≤ g + A d  ⊥  λ ≥ 0,

where A holds the slopes of g in all strategies, and N those in its own leader's. An equation's λ is free.
Solving it, and again in the pattern found there, replaces dozens of sweeps and gives full precision. Where
the patterns alternate, some leader sits on a kink: local sweeps find out which, and the same system is
solved along it.
"""

from collections import Counter
from contextlib import suppress

import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.lcp.tableau import solve_dense
from epec.methods.critical import Region
from epec.methods.parametric import least_squares
from epec.methods.peaks import Peaks
from epec.methods.ties import feasible_at
from epec.numeric.arrays import Floats

_MOST_PATTERNS = 12
_MOST_SWEEPS = 12
_TRIES_PER_PATTERN = 2
_BLOCK_PIVOTS = 5  # all wrong indices at once is quicker than the least, but cycles more often


class Newton:
    """Remembers where it has been, so that it never draws the sweeps back to a refuted point."""

    def __init__(self, peaks: Peaks) -> None:
        self._peaks, self._patterns, self._compiled = peaks, peaks.patterns, peaks.patterns.compiled
        self._reached: set[bytes] = set()
        self._tried: Counter[bytes] = Counter()

    def jump(self, z: Floats) -> Floats:
        """A stationary point that has not been proposed before, or else z."""
        patterns = self._patterns
        try:
            if (start := patterns.respond(z)) is None or self._tried[patterns.key()] >= _TRIES_PER_PATTERN:
                return z
            self._tried[patterns.key()] += 1
            found, settled = self._within_patterns(start)
            if not settled:
                found, settled = self._along_kinks(start)
            # In a large game, global responses are too costly to spend on the way from a raw start.
            is_wanted = settled or (self._compiled.is_large and not self._reached)
            if is_wanted and len(patterns.constraints):
                feasible = feasible_at(patterns.responder, found)
                found, is_wanted = (found, False) if feasible is None else (feasible, True)
        except (SolverError, np.linalg.LinAlgError):
            return z  # only a shortcut is lost
        key = (np.round(found[self._compiled.strategies], 7) + 0.0).tobytes()
        if not is_wanted or key in self._reached:
            return z
        self._reached.add(key)
        return found

    def _within_patterns(self, z: Floats) -> tuple[Floats, bool]:
        patterns = self._patterns
        seen, multipliers = [patterns.key()], np.zeros(len(patterns.constraints))
        while len(seen) <= _MOST_PATTERNS:
            root, lively = self._root(z, multipliers)
            if root is None:
                break
            step, multipliers = np.split(root, [len(self._compiled.strategies)])
            if (found := patterns.respond(z, step)) is None:
                break
            # Constraints that multiply a rival's variable are only linearised, and need further steps.
            exact = patterns.is_affine or np.abs(step).max(initial=0.0) <= tolerances.STEP
            if patterns.key() in seen and (exact or patterns.key() != seen[-1]):
                return found, lively and patterns.key() == seen[-1]
            z = found
            seen.append(patterns.key())
        return z, False

    def _root(self, z: Floats, multipliers: Floats) -> tuple[Floats | None, bool]:
        """(d, λ) in the present pattern, and whether every leader's choice matters there."""
        patterns, rows, strategies = self._patterns, self._compiled.rows, self._compiled.strategies
        blocks = [patterns.slopes(leader, z) for leader in self._compiled.leaders]
        matrix, slopes = (np.concatenate(part) for part in zip(*blocks, strict=True))
        matrix, tangents = matrix - patterns.bending(z, multipliers), patterns.tangents(z)
        count = len(tangents.values)
        root = _bounded_root(
            np.block([[matrix, -patterns.normals(z).T], [tangents.slopes, np.zeros((count, count))]]),
            np.append(slopes, tangents.values),
            np.append((rows.lower - z)[strategies], np.where(tangents.is_equation, -np.inf, 0.0)),
            np.append((rows.upper - z)[strategies], np.full(count, np.inf)),
        )
        # A leader whose choice changes nothing is trivially at rest, as when priced out.
        lively = all(change.any() or slope.any() or not slope.size for change, slope in blocks)
        return root, lively

    def _along_kinks(self, z: Floats) -> tuple[Floats, bool]:
        regions, count = self._peaks.regions, len(self._compiled.strategies)
        u = regions.parameters(z)
        region, earlier, seen = regions.at(u), np.zeros((0, len(u))), np.zeros((0, len(u)))
        for _ in range(_MOST_SWEEPS):
            is_seen = (np.abs(seen - u).max(axis=1) <= tolerances.STEP).any()
            if region is None or is_seen or self._patterns.responder.budget.spent():
                break
            seen = np.vstack([seen, u])
            if (swept := self._sweep(u, region)) is None:
                break
            u, region, faces = swept
            if (np.abs(u - seen[-1]) <= tolerances.LOCAL_STEP * np.maximum(1.0, np.abs(u)))[:count].all():
                return self._at(u, z, True)
            directions = regions.directions(u)
            # A leader who is on a kink and off it by turns is heading for the point where both hold.
            for equations in (np.concatenate([faces, earlier]), faces):
                step = least_squares(equations @ directions, -equations @ u)
                moved = u + directions @ step
                if np.abs(equations @ moved).max(initial=0.0) <= tolerances.CONFIRMATION:
                    with suppress(SolverError):  # the followers may have no response there
                        inside = regions.parameters(self._compiled.clipped(regions.point(moved)))
                        u, region = regions.settled(inside, region)
                        break
            earlier = faces
        return self._at(u, z, False)

    def _at(self, u: Floats, z: Floats, settled: bool) -> tuple[Floats, bool]:
        found = self._patterns.respond(self._compiled.clipped(self._peaks.regions.point(u)))
        return (z, False) if found is None else (found, settled)

    def _sweep(self, u: Floats, region: Region) -> tuple[Floats, Region, Floats] | None:
        """Each leader climbs to a peak. Also gives the equations that keep them at rest as they are there."""
        faces = []
        for climber in self._peaks.climbers:
            if (peak := climber.climb(u, region, u)) is None:
                return None
            faces.append(climber.program(peak.region, peak.u).face(peak))
            gain = u @ climber.program(region, u).form @ u / 2 - peak.value
            if abs(gain) > tolerances.TIE or np.abs(peak.u - u).max() <= tolerances.SAME_EQUILIBRIUM:
                u, region = self._peaks.regions.settled(peak.u, peak.region)
        return u, region, np.concatenate(faces)


def _bounded_root(matrix: Floats, slopes: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """A step d at which slopes + matrix · d is zero, or pushes against a bound, by least-index pivoting."""
    size = len(slopes)
    regular = matrix + tolerances.REGULARISATION * np.eye(size)  # flat costs leave it singular
    state = np.where((lower >= 0) & (slopes > 0), -1, np.where((upper <= 0) & (slopes < 0), 1, 0))
    seen: set[bytes] = set()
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
        if attempt >= _BLOCK_PIVOTS:
            if state.tobytes() in seen:
                break
            seen.add(state.tobytes())
            wrong = wrong[:1]
        state[wrong] = wanted[wrong]
    return None
