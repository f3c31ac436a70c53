"""The global minimum of a small quadratic, convex or not, over a polyhedron:

    minimise p·Qp/2   subject to   rows · p ≥ 0,   equations · p = 0,   for p = (v, 1).

For n unknowns v, Q is `form`, of shape (n + 1, n + 1), and `rows` and `equations` have n + 1 columns.

The equations are eliminated, and a convex problem goes to `backends.qp`. If the objective is concave along
some axis, a minimum lies on a facet that the axis crosses. So each such facet is searched in turn as a
further equation, down to faces on which the objective is convex.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import dsyev

from epec import tolerances
from epec.backends.qp import Polyhedron, minimise_convex
from epec.errors import SolverError, TimeLimitError
from epec.numeric.arrays import Floats, Mask, flushed
from epec.response.ray import descent_ray

_MOST_FACES = 2000
_FEW_ROWS = 100  # with more, a search of the faces can take minutes


@dataclass(slots=True)
class Minimum:
    """A minimiser p, or the start of a ray on which there is none."""

    point: Floats
    ray: Floats | None = None  # if given, the objective falls without bound from `point` along it


def value_at(form: Floats, point: Floats) -> float:
    return float(point @ form @ point) / 2


def is_too_far(rows: Floats) -> Mask:
    """Which rows reach zero only so far from the origin that they cannot be told from no limit at all."""
    return rows[:, -1] > tolerances.FARTHEST_FACET * np.abs(rows[:, :-1]).max(axis=1, initial=0.0)


def minimise(
    form: Floats, rows: Floats, equations: Floats, is_late: Callable[[], bool] = lambda: False
) -> Minimum | None:
    """The global minimum, or None if the polyhedron is empty."""

    def check_time() -> None:
        if len(rows) > _FEW_ROWS and is_late():
            raise TimeLimitError("the search of a region's faces ran out of time")

    best, facets = _on_face(form, rows, equations, check_time)
    if facets and (is_far := is_too_far(rows) & rows[:, :-1].any(axis=1)).any():
        # No test can tell whether such a row is a facet. Without it the bound holds, if the point may not.
        return minimise(form, rows[~is_far], equations, is_late)
    queue = [frozenset([row]) for row in facets]
    seen, least = set(queue), np.inf
    for face in queue:
        if len(seen) > _MOST_FACES:
            raise SolverError("a region's objective is too far from concave to search its faces")
        check_time()
        found, facets = _on_face(form, rows, np.vstack([equations, rows[list(face)]]), check_time)
        if found is not None and found.ray is not None:
            return found
        if found is not None and (value := value_at(form, found.point)) < least:
            best, least = found, value
        fresh = [face | {row} for row in facets if face | {row} not in seen]
        seen.update(fresh)
        queue += fresh
    return best


def _on_face(
    form: Floats, rows: Floats, equations: Floats, check_time: Callable[[], None]
) -> tuple[Minimum | None, list[int]]:
    """The minimum where the objective is convex; otherwise the facets, one of which must hold it."""
    if not len(equations):
        return _without_equations(form, rows, check_time)
    solutions = _solutions(equations)
    if solutions is None:
        return None, []
    # A long way in a variable that has no curvature would make a real curvature look like rounding.
    effects = np.abs(solutions[:-1, :-1][form[:-1, :-1].any(axis=1)]).max(axis=0, initial=0.0)
    is_slight = (effects > tolerances.ZERO) & (effects < 1 / tolerances.STEEP)
    solutions[:, :-1] /= np.sqrt(np.where(is_slight, effects, 1.0))
    reduced = flushed(solutions.T @ form @ solutions)
    found, facets = _without_equations(reduced, flushed(rows @ solutions), check_time)
    if found is not None:
        found = Minimum(solutions @ found.point, None if found.ray is None else solutions @ found.ray)
    return found, facets


def _solutions(equations: Floats) -> Floats | None:
    """The map from (free coordinates, 1) onto the equations' solutions, with the least one at the origin."""
    left, strengths, right = np.linalg.svd(equations[:, :-1])
    rank = np.count_nonzero(strengths > tolerances.ZERO * max(1.0, strengths.max(initial=0.0)))
    solutions = np.zeros((len(right) + 1, len(right) - rank + 1))
    solutions[:-1, :-1] = right[rank:].T
    solutions[:-1, -1] = right[:rank].T @ (left[:, :rank].T @ -equations[:, -1] / strengths[:rank])
    solutions[-1, -1] = 1.0
    origin = solutions[:, -1]
    is_met = np.abs(equations @ origin).max() <= tolerances.CONFIRMATION / 2 * np.abs(origin).max()
    return solutions if is_met else None


def _without_equations(
    form: Floats, rows: Floats, check_time: Callable[[], None]
) -> tuple[Minimum | None, list[int]]:
    """As `_on_face`, for a problem that has only inequalities."""
    sloped: Any = rows[:, :-1].any(axis=1)
    if not all(sloped.tolist()):
        if rows[~sloped, -1].min() < -tolerances.CONFIRMATION / 2:
            return None, []
        rows = rows[sloped]
    if len(form) == 1:
        return Minimum(np.ones(1)), []
    curvatures, axes, _ = dsyev(form[:-1, :-1])
    flat = tolerances.CURVATURE * max(1.0, curvatures[-1])
    if curvatures[0] >= -flat:
        try:
            found = minimise_convex(form, rows, strict=bool(curvatures[0] > flat))
        except SolverError:
            level = axes[:, curvatures <= flat]
            slopes = level @ (form[-1, :-1] @ level)  # however slight, beside those along the curved axes
            noise = tolerances.SLIGHT / tolerances.ACTIVE * max(1.0, *np.abs(form[-1, :-1]))
            steepest = max(np.abs(slopes).max(), noise)
            ray = descent_ray(axes[:, curvatures > flat].T, slopes / steepest, rows[:, :-1])
            if ray is None:
                raise
            return Minimum(_any_point(rows), np.append(ray, 0.0)), []
        if found is None:
            return None, []
        if curvatures[0] > flat:
            return Minimum(found[0]), []
        if (axis := _concave_axis(form[:-1, :-1], rows, found[0])) is None:
            return _along_flat_axes(form, rows, *found, axes[:, curvatures > flat].T), []
        axes[:, 0] = axis
    # The objective is concave along an axis, so that one way or the other it falls until a facet stops it.
    polyhedron = Polyhedron(rows)
    if polyhedron.is_empty():
        return None, []
    rates = flushed(rows[:, :-1] @ axes[:, 0])
    for sign in (1.0, -1.0):
        if not (sign * rates < 0).any():
            return Minimum(_any_point(rows), np.append(sign * axes[:, 0], 0.0)), []
    numbers, facets = np.flatnonzero(sloped), []
    for row in np.flatnonzero(rates).tolist():
        check_time()
        if polyhedron.touches(row):
            facets.append(int(numbers[row]))
    return None, facets


def _reach(rows: Floats, point: Floats, direction: Floats) -> tuple[float, int]:
    """How far the point may move, and the row that then stops it."""
    rates = np.append(flushed(rows[:, :-1] @ direction), 0.0)
    slacks = np.append(np.maximum(rows @ point, 0.0), 0.0)
    lengths = np.divide(slacks, -rates, out=np.full(len(rates), np.inf), where=rates < 0)
    return float(lengths.min()), int(lengths.argmin())


def _concave_axis(hessian: Floats, rows: Floats, point: Floats) -> Floats | None:
    """A direction whose curvature passed for zero beside the others, but has room to matter."""
    roots = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1.0))
    curvatures, axes, _ = dsyev(hessian / np.outer(roots, roots))
    if curvatures[0] >= -tolerances.SLIGHT_CURVATURE * max(1.0, curvatures[-1]):
        return None
    axis = axes[:, 0] / roots
    length = float(np.linalg.norm(axis))
    distances = (rows @ point) / np.linalg.norm(rows[:, :-1], axis=1)
    reaches = (_reach(rows, point, sign * axis / length)[0] for sign in (1.0, -1.0))
    room = max(distances.max(initial=0.0), *reaches)
    return axis / length if room > length * np.sqrt(tolerances.CONFIRMATION / -curvatures[0]) else None


def _along_flat_axes(
    form: Floats, rows: Floats, point: Floats, multipliers: Floats, curved: Floats
) -> Minimum:
    """Follow any slope that the QP's tolerance left. However slight, it adds up over a long way."""
    active = np.flatnonzero(multipliers).tolist()
    residual = (form @ point - multipliers @ rows)[:-1]
    noise = tolerances.SLIGHT * max(1.0, float((np.abs(form[:-1]) @ np.abs(point)).max()))
    for _ in range(len(point)):
        if np.abs(residual).max() <= noise:
            break
        level = np.concatenate([curved, rows[active, :-1]])
        if len(level):
            residual = residual - np.linalg.lstsq(level, level @ residual, rcond=tolerances.ZERO)[0]
        if (slope := np.abs(residual).max()) <= noise:
            break
        direction = -residual / slope
        length, row = _reach(rows, point, direction)
        curvature = float(direction @ form[:-1, :-1] @ direction)
        if curvature > tolerances.SLIGHT and (lowest := float(residual @ -direction) / curvature) < length:
            return Minimum(point + lowest * np.append(direction, 0.0))
        if length == np.inf:
            return Minimum(point, np.append(direction, 0.0))
        if length * slope > tolerances.TIE:
            point = point + length * np.append(direction, 0.0)
        active.append(row)
    return Minimum(point)


def _any_point(rows: Floats) -> Floats:
    found = minimise_convex(np.eye(rows.shape[1]), rows, strict=True)
    if found is None:
        raise SolverError("a region is too thin to tell whether it is empty")
    return found[0]
