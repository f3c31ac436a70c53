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
from epec.backends.qp import Polyhedron
from epec.errors import SolverError
from epec.numeric.arrays import Floats, Indices
from epec.numeric.tableau import Tableau, flushed, solve_dense

_FAR = 1e30  # stands for an infinite bound, so that 0 · bound is 0


@dataclass(slots=True)
class Region:
    """Everything is affine in coordinates t, which are θ itself unless the region is upright.

    Each matrix has a column for each coordinate, and then the constant.
    """

    flips: list[int]
    coordinates: Indices | None  # which entries of (θ, released sides) are t; None: θ
    unknowns: Floats  # (θ, released sides)
    sides: Floats  # the loose sides that may reach zero


def regions(
    tableau: Tableau, constant: Floats, directions: Floats, low: Floats, high: Floats
) -> Iterator[Region]:
    """All regions for q = constant + directions · θ, starting from the tableau's last solution at θ = 0."""
    pairs, count = tableau.pairs, len(low)
    given = np.column_stack([directions[:pairs], constant[:pairs], tolerances.PERTURBATION * tableau.lift()])
    low, high = np.maximum(low, -_FAR), np.minimum(high, _FAR)
    walls = np.vstack([np.eye(count), -np.eye(count)])
    offsets = np.concatenate([-low, high])
    walls, offsets = walls[offsets < _FAR], offsets[offsets < _FAR]
    queue = [frozenset(tableau.flips)]
    seen = set(queue)
    for pattern in queue:
        flips = sorted(pattern)
        released = tableau.columns(flips)[:pairs]
        coordinates, unknowns = _parametrise(given[flips], released[flips], count)
        sides = given[:, :count] @ unknowns[:count] + released @ unknowns[count:]
        sides[:, count:] += given[:, count:]
        sides[flips] = unknowns[count:]
        flushed(sides[:, :count])
        least, most = low, high
        if coordinates is not None:
            least = np.append(low, np.zeros(len(flips)))[coordinates]
            most = np.append(high, np.full(len(flips), _FAR))[coordinates]
        perturbed = sides[:, count] + sides[:, count + 1]
        lowest = _lowest(sides[:, :count], least, most) + np.minimum(sides[:, count], perturbed)
        near = np.flatnonzero(lowest <= tolerances.CONTACT)
        yield Region(flips, coordinates, unknowns[:, :-1], sides[near, :-1])

        unseen = [
            (row, pattern ^ {pair}) for row, pair in enumerate(near.tolist()) if pattern ^ {pair} not in seen
        ]
        if not unseen:
            continue
        box = walls @ unknowns[:count]
        polyhedron = Polyhedron(
            np.vstack([sides[near, :count], box[:, :count]]),
            np.concatenate([perturbed[near], offsets + box[:, count] + box[:, count + 1]]),
        )
        sloped = sides[near, :count].any(axis=1).tolist()
        for row, neighbour in unseen:
            if sloped[row] and polyhedron.touches(row):
                seen.add(neighbour)
                queue.append(neighbour)


def _lowest(slopes: Floats, low: Floats, high: Floats) -> Floats:
    return np.maximum(slopes, 0.0) @ low + np.minimum(slopes, 0.0) @ high


def _parametrise(given: Floats, released: Floats, count: int) -> tuple[Indices | None, Floats]:
    """Solve given · (θ, 1, 1) + released · sides = 0 for all but `count` of the unknowns."""
    size = len(released)
    unknowns = np.eye(count + size, count + 2)
    if not size:
        return None, unknowns
    *_, solved, singular = dgesv(released, -given)
    if not singular and np.abs(solved[:, :count]).max(initial=0.0) < tolerances.STEEP:
        unknowns[count:] = solved
        return None, unknowns
    matrix = np.hstack([given[:, :count], released])
    norms = np.abs(matrix).max(axis=1, keepdims=True)
    triangle, order = linalg.qr(matrix / np.maximum(norms, tolerances.ZERO), mode="r", pivoting=True)
    if abs(triangle[-1, size - 1]) < tolerances.ZERO:
        raise SolverError("the region walk met constraints that are dependent only to rounding")
    dependent, coordinates = order[:size], order[size:]
    unknowns[:] = 0.0
    unknowns[coordinates, np.arange(count)] = 1.0
    unknowns[dependent] = solve_dense(
        matrix[:, dependent], -np.hstack([matrix[:, coordinates], given[:, count:]])
    )
    flushed(unknowns[:, :count])
    return coordinates, unknowns
