"""The global minimum of a small quadratic, convex or not, over a polyhedron:

    minimise v·Hv/2 + g·v + c   subject to   A v + b ≥ 0,   E v + e = 0.

Matrices of rows carry their constant as a last column.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.backends.lp import LinearProgram
from epec.backends.qp import Polyhedron, minimise_convex
from epec.errors import SolverError
from epec.numeric.arrays import Floats
from epec.numeric.tableau import flushed

_MOST_FACES = 2000


@dataclass(slots=True)
class Minimum:
    point: Floats
    ray: Floats | None = None  # if given, the objective falls without bound from `point` along it


def minimise(hessian: Floats, gradient: Floats, rows: Floats, equations: Floats) -> Minimum | None:
    """None if the polyhedron is empty."""
    best, least = None, np.inf
    queue: list[frozenset[int]] = [frozenset()]
    seen = set(queue)
    for face in queue:
        if len(seen) > _MOST_FACES:
            raise SolverError("a region's objective is too far from concave to search its faces")
        found, facets = _on_face(
            hessian, gradient, rows, np.vstack([equations, rows[list(face)]]) if face else equations
        )
        if found is not None:
            if found.ray is not None or not face:
                return found
            if (value := found.point @ (hessian @ found.point / 2 + gradient)) < least:
                best, least = found, value
        fresh = [face | {row} for row in facets if face | {row} not in seen]
        seen.update(fresh)
        queue += fresh
    return best


def _on_face(
    hessian: Floats, gradient: Floats, rows: Floats, equations: Floats
) -> tuple[Minimum | None, list[int]]:
    """The minimum where the objective is convex; otherwise the facets, one of which must hold it."""
    if not len(equations):
        return _without_equations(hessian, gradient, rows)
    solved = _solve(equations)
    if solved is None:
        return None, []
    basis, origin = solved
    reduced = np.column_stack([flushed(rows[:, :-1] @ basis), rows[:, :-1] @ origin + rows[:, -1]])
    slope = flushed((hessian @ origin + gradient) @ basis)
    found, facets = _without_equations(flushed(basis.T @ hessian @ basis), slope, reduced)
    if found is not None:
        found = Minimum(origin + basis @ found.point, None if found.ray is None else basis @ found.ray)
    return found, facets


def _solve(equations: Floats) -> tuple[Floats, Floats] | None:
    """A basis of the equations' null space and their least solution."""
    left, strengths, right = np.linalg.svd(equations[:, :-1])
    rank = np.count_nonzero(strengths > tolerances.ZERO * max(1.0, strengths.max(initial=0.0)))
    origin = right[:rank].T @ (left[:, :rank].T @ -equations[:, -1] / strengths[:rank])
    residual = np.abs(equations[:, :-1] @ origin + equations[:, -1]).max()
    return (
        (right[rank:].T, origin)
        if residual <= tolerances.CONTACT * max(1.0, np.abs(origin).max(initial=0.0))
        else None
    )


def _without_equations(hessian: Floats, gradient: Floats, rows: Floats) -> tuple[Minimum | None, list[int]]:
    slopes, offsets = rows[:, :-1], rows[:, -1]
    sloped = slopes.any(axis=1)
    if not sloped.all():
        if offsets[~sloped].min() < -tolerances.CONFIRMATION / 2:
            return None, []
        slopes, offsets = slopes[sloped], offsets[sloped]
    if not len(gradient):
        return Minimum(gradient), []
    slopes = np.ascontiguousarray(slopes)
    curvatures, axes = np.linalg.eigh(hessian)
    flat = tolerances.CURVATURE * max(1.0, curvatures[-1])
    if curvatures[0] >= -flat:
        try:
            point = minimise_convex(hessian, gradient, slopes, offsets, strict=bool(curvatures[0] > flat))
        except SolverError:
            ray = descent_ray(axes[:, curvatures > flat].T, gradient, slopes)
            if ray is None:
                raise
            return Minimum(_any_point(slopes, offsets), ray), []
        return (None if point is None else Minimum(point)), []
    # The objective is concave along an axis, so that one way or the other it falls until a facet stops it.
    polyhedron = Polyhedron(slopes, offsets)
    if polyhedron.is_empty():
        return None, []
    rates = flushed(slopes @ axes[:, 0])
    for sign in (1.0, -1.0):
        if not (sign * rates < 0).any():
            return Minimum(_any_point(slopes, offsets), sign * axes[:, 0]), []
    numbers = np.flatnonzero(sloped)
    return None, [int(numbers[row]) for row in np.flatnonzero(rates) if polyhedron.touches(row)]


def _any_point(slopes: Floats, offsets: Floats) -> Floats:
    size = slopes.shape[1]
    point = minimise_convex(np.eye(size), np.zeros(size), slopes, offsets, strict=True)
    if point is None:
        raise SolverError("a region is too thin to tell whether it is empty")
    return point


def descent_ray(
    level: Floats | sparse.sparray, gradient: Floats, slopes: Floats | sparse.sparray
) -> Floats | None:
    """A direction d with level · d = 0, slopes · d ≥ 0 and gradient · d < 0."""
    matrix = sparse.vstack([sparse.csr_array(level), sparse.csr_array(slopes)])
    upper = np.where(np.arange(matrix.shape[0]) < level.shape[0], 0.0, np.inf)
    ones = np.ones(len(gradient))
    ray = LinearProgram(gradient, matrix, np.zeros(len(upper)), upper).solve(-ones, ones)
    if ray is None or gradient @ ray > -tolerances.ACTIVE:
        return None
    return ray
