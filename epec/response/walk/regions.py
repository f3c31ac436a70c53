"""Enumerate the critical regions of a monotone LCP as a few parameters θ range over a box.

The solutions form a connected surface in the space of (θ, all sides), made of one polyhedron per pattern.
Two polyhedra that meet are joined by flipping, one at a time, pairs that are zero on both sides where they
meet. So a search that flips every pair whose loose side touches zero in a region reaches all of them.

The search runs on this surface and not in θ alone. A price jump, or a price that is unbounded on the edge of
feasibility, is then a region like any other, upright over a facet, and a steep region is not a thin one. A
small generic perturbation of q keeps many constraints from changing at one point. It only chooses the
patterns: each region is handed on without it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.linalg.lapack import dgesv

from epec import tolerances
from epec.errors import SolverError
from epec.lcp.tableau import Tableau, solve_dense
from epec.numeric.arrays import Floats, Indices, Mask, flushed
from epec.response.structure import NEARLY_DEPENDENT
from epec.response.walk.facets import FEW_CANDIDATES, reaching, shrunk, touching

_FEW_ROWS = 3
_FAR = 1e30  # stands for an infinite bound, so that 0 · bound is 0


class NearDependenceError(SolverError):
    """Multipliers are then too large for any tolerance, SCIP's included."""


@dataclass(slots=True)
class Region:
    """Its matrices act on (t, 1, ε), for coordinates t and the perturbation's share ε."""

    pattern: frozenset[int]  # the flipped pairs
    coordinates: Indices | None  # which entries of (θ, released sides) are t; None: θ itself
    unknowns: Floats  # (θ, released sides)
    near: list[int]  # the pairs whose loose side may reach zero
    sides: Floats  # those sides
    watched: Floats
    box: Floats  # bounds on (t, 1, ε)

    def slack(self) -> Floats:
        """What each side needs for the region to hold its perturbed self too, where the two differ much.

        With nearly flat costs the perturbation can squeeze out a wide region, and leave its place to others.
        """
        shifts = self.sides[:, -1]
        return shifts * (shifts > tolerances.RESOLUTION * np.abs(self.sides[:, :-2]).sum(axis=1))


class Regions:
    """The regions for q = constant + directions · θ, from the tableau's last solution at θ = 0.

    Iterating gives the first region, and then those that `cross` has reached.
    """

    def __init__(
        self, tableau: Tableau, constant: Floats, directions: Floats, box: Floats, watched: Indices
    ) -> None:
        self._tableau, self._count = tableau, directions.shape[1]
        pairs, count = tableau.pairs, self._count
        # Only these entries of a column are carried through the walk.
        self._kept = np.concatenate([np.arange(pairs), pairs + watched])
        self._given = np.zeros((count + 2, len(self._kept)))
        self._given[:count], self._given[count] = directions[self._kept].T, constant[self._kept]
        self._given[-1, :pairs] = tolerances.PERTURBATION * tableau.lift()
        self._far = tableau.layout.far_right | tableau.layout.far_left
        self._columns: dict[int, Floats] = {}
        self._largest: dict[int, float] = {}
        self._box = np.concatenate([box.clip(-_FAR, _FAR), ((1.0, 0.0), (1.0, 1.0))], axis=1)  # of (θ, 1, ε)
        self._identity = np.eye(count, count + 2)
        walls = np.concatenate([self._identity, -self._identity])
        walls[:, count] = np.concatenate([-box[0], box[1]])
        self._walls = walls[walls[:, count] < _FAR]
        self._queue = [frozenset(tableau.flips)]
        self._seen = set(self._queue)

    def __iter__(self) -> Iterator[Region]:
        return map(self._region, self._queue)

    def _region(self, pattern: frozenset[int]) -> Region:
        flips, count, pairs = sorted(pattern), self._count, self._tableau.pairs
        table, box, coordinates, unknowns = self._given, self._box, None, self._identity
        if flips:
            for pair in pattern.difference(self._columns):
                self._columns[pair] = self._tableau.column(pair)[self._kept]
                self._largest[pair] = float(np.abs(self._columns[pair]).max())
            released, flipped = np.array([self._columns[pair] for pair in flips]), np.array(flips)
            given, pivots = table.take(flipped, 1).T, released.take(flipped, 1).T
            *_, solved, singular = dgesv(pivots, -given)
            if singular or not np.abs(solved[:, :count]).max(initial=0.0) < tolerances.STEEP:
                coordinates, unknowns = _upright(given, pivots, count)
                table = unknowns.T @ np.concatenate([table[:count], released])
                table[count:] += self._given[count:]
                signs = np.repeat([[0.0], [_FAR]], len(flips), axis=1)
                box = np.concatenate(
                    [np.concatenate([box[:, :count], signs], axis=1)[:, coordinates], box[:, count:]], axis=1
                )
            else:
                unknowns = np.concatenate([unknowns, solved])
                table = table + solved.T @ released
            table[:, flipped] = unknowns[count:].T
            # A side that is zero throughout must come out so, or its noise would cut the region in two.
            noise = tolerances.NOISE * (
                np.array([self._largest[pair] for pair in flips]) @ np.abs(unknowns[count:])
            )
            # Out at a placeholder, the constants have only the digits that its size leaves them.
            distance = np.abs(self._given[count, flipped[self._far[flipped]]]).max(initial=1.0)
            if max(*noise[:count].tolist(), noise[count] / distance, noise[-1]) > tolerances.PERTURBATION:
                raise SolverError("the region walk met a region that is too ill-conditioned")
            noise[:-1] += tolerances.ZERO
            table[np.abs(table) < noise[:, None]] = 0.0
            if coordinates is not None:
                _require_independence(given[:, :count], pivots, table[:-1, :pairs].T, box, coordinates)
        sides = table[:, :pairs]
        lowest = box[0] @ np.maximum(sides, 0.0) + box[1] @ np.minimum(sides, 0.0)
        near = (lowest <= tolerances.CONTACT).nonzero()[0]
        return Region(
            pattern, coordinates, unknowns, near.tolist(), table.take(near, 1).T, table[:, pairs:].T, box
        )

    def cross(self, region: Region, through: Mask | None = None) -> list[int]:
        """Go on to the neighbours beyond the region's facets, or beyond those among some of its sides.

        Gives the sides that the region may reach, but that are too far away to cross.
        """
        count = self._count
        sides = region.sides[:, :-1].copy()
        sides[:, count] += region.sides[:, -1]
        walls = self._walls
        if region.coordinates is not None:
            walls = walls[:, :count] @ region.unknowns[:count]
            walls[:, count] += self._walls[:, count] + walls[:, -1]
        walls, box = walls[:, : count + 1], region.box[:, :count]
        if len(sides) > _FEW_ROWS:
            box = shrunk(box, sides if region.coordinates is None else np.concatenate([sides, walls]))
        possible = reaching(sides, box)
        is_beyond = sides[possible, -1] > tolerances.FARTHEST_FACET * np.abs(sides[possible, :-1]).max(
            axis=1, initial=0.0
        )
        is_beyond &= self._far[np.array(region.near, dtype=int)[possible]]
        beyond, possible = possible[is_beyond].tolist(), possible[~is_beyond]
        rows = np.concatenate([sides[possible], walls])
        wanted = list(range(len(possible))) if through is None else np.flatnonzero(through[possible]).tolist()
        pairs = np.array(region.near)[possible].tolist()
        if len(wanted) <= FEW_CANDIDATES:  # or else it is quicker to find the facets first
            wanted = [place for place in wanted if region.pattern ^ {pairs[place]} not in self._seen]
        crossed = [pairs[place] for place in touching(rows, wanted, box)] if wanted else []
        for pair in crossed + (self._faint(region, box) if through is None else []):
            if (pattern := region.pattern ^ {pair}) not in self._seen:
                self._seen.add(pattern)
                self._queue.append(pattern)
        return beyond

    def _faint(self, region: Region, box: Floats) -> list[int]:
        """The pairs whose slack reaches zero so slowly that the perturbation may keep it from doing so.

        A row that nearly repeats those which bind has such a slack, and a wide region behind it.
        """
        slopes = np.abs(region.sides[:, :-2]).max(axis=1, initial=0.0)
        faint = np.flatnonzero((slopes > 0) & (slopes < tolerances.DEPENDENCE))
        if not len(faint):
            return []
        pairs = (region.near[side] for side in faint[reaching(region.sides[faint, :-1], box)].tolist())
        return [pair for pair in pairs if self._tableau.basis.tight[pair] == (pair in region.pattern)]


def _require_independence(
    slopes: Floats, pivots: Floats, sides: Floats, box: Floats, coordinates: Indices
) -> None:
    """Rows within δ of dependent have a pivot of δ², whose error adds up as multipliers run to 1/δ."""
    count = len(coordinates)
    if np.linalg.svd(np.hstack([slopes, pivots]), compute_uv=False)[-1] < tolerances.DEPENDENCE:
        reach = shrunk(box[:, :count], sides)[1, coordinates >= count]
        if reach.max(initial=0.0) > tolerances.FAR_LIMIT:
            raise NearDependenceError(NEARLY_DEPENDENT)


def _upright(given: Floats, pivots: Floats, count: int) -> tuple[Indices, Floats]:
    """Solve given · (θ, 1, ε) + pivots · released = 0 for the unknowns that keep it best conditioned."""
    size = len(pivots)
    matrix = np.hstack([given[:, :count], pivots])
    norms = np.abs(matrix).max(axis=1, keepdims=True)
    triangle, order = linalg.qr(matrix / np.maximum(norms, tolerances.ZERO), mode="r", pivoting=True)
    if abs(triangle[-1, size - 1]) < tolerances.ZERO:
        raise SolverError("the region walk met constraints that are dependent only to rounding")
    dependent, coordinates = order[:size], order[size:]
    unknowns = np.zeros((count + size, count + 2))
    unknowns[coordinates, np.arange(count)] = 1.0
    unknowns[dependent] = solve_dense(
        matrix[:, dependent], -np.hstack([matrix[:, coordinates], given[:, count:]])
    )
    flushed(unknowns[:, :count])
    return coordinates, unknowns
