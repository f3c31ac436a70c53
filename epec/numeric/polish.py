"""Newton's method on a guessed active set, to take another solver's point to full precision."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from epec import tolerances
from epec.numeric.arrays import Floats, Indices, indices
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Conditions, Program

_STEPS = 12
_PROJECTION_STEPS = 100  # at a multiple root, Newton's method is only linear
_MULTIPLIER_STEP = 1e3  # multipliers move this much more freely than the point


@dataclass(frozen=True)
class _ActiveSet:
    z: Floats  # with variables near a bound put on it
    free: Indices
    rows: Indices


def project(compiled: Compiled, conditions: Conditions, z: Floats) -> Floats | None:
    """A nearby point at which the conditions hold, or None."""
    # Where a follower's objective is flat, as (y − x)⁴ is, a tiny residual still leaves y far off.
    holds = compiled.holds(conditions, z)
    if holds and compiled.rows.affine[compiled.problem.anticipated.arrays.equations].all():
        return z
    found = _first_success(compiled, conditions, (), z)
    return z if found is None and holds else found


def polish(
    compiled: Compiled, conditions: Conditions, programs: Sequence[Program], z: Floats
) -> Floats | None:
    """A nearby point at which the conditions hold and, if one is found, each program is stationary too."""
    found = _first_success(compiled, conditions, programs, z)
    return project(compiled, conditions, z if found is None else found)


def _first_success(
    compiled: Compiled, conditions: Conditions, programs: Sequence[Program], z: Floats
) -> Floats | None:
    tried = set()
    for threshold in tolerances.NEARLY_ACTIVE:
        active = _active_set(compiled, conditions, z, threshold)
        if (key := (active.free.tobytes(), active.rows.tobytes())) in tried:
            continue
        tried.add(key)
        with np.errstate(all="ignore"):
            found = _newton(compiled, active, programs)
        if found is None or not compiled.holds(conditions, found):
            continue
        if not programs or (np.abs(found - z) <= tolerances.POLISH_REACH * np.maximum(1.0, np.abs(z))).all():
            return found
    return None


def _active_set(compiled: Compiled, conditions: Conditions, z: Floats, threshold: float) -> _ActiveSet:
    rows, z = compiled.rows, compiled.clipped(z)
    values, variables = rows.values(z), indices(conditions.variables)
    left, right = indices(conditions.left), indices(conditions.right)
    sides = indices(conditions.inequalities + conditions.left + conditions.right)
    smaller = np.where(values[left] <= values[right], left, right)
    active = np.unique(
        np.concatenate([indices(conditions.equations), smaller, sides[values[sides] < threshold]])
    )
    pinned = np.isin(variables, list(compiled.problem.integer))
    for bound in (rows.lower[variables], rows.upper[variables]):
        near = np.abs(z[variables] - bound) < threshold
        z[variables[near]] = bound[near]
        pinned |= near
    return _ActiveSet(z, variables[~pinned], active)


def _newton(compiled: Compiled, active: _ActiveSet, programs: Sequence[Program]) -> Floats | None:
    rows, z, free = compiled.rows, active.z.copy(), active.free
    parts = [
        (
            program.objective,
            np.intersect1d(indices(program.conditions.variables), free),
            np.intersect1d(indices(program.conditions.rows), active.rows),
        )
        for program in programs
    ]
    multipliers = [np.zeros(len(own_rows)) for *_, own_rows in parts]
    previous = np.inf
    for step in range(_STEPS if programs else _PROJECTION_STEPS):
        jacobian = rows.jacobian(z)
        tangents, norms = jacobian[active.rows][:, free], np.ones(len(active.rows))
        if not programs:  # measure distance and not residual
            norms = np.sqrt(tangents.multiply(tangents).sum(axis=1))
            norms = np.where(rows.affine[active.rows] | (norms == 0), 1.0, np.minimum(norms, 1.0))
        residuals = [rows.values(z)[active.rows] / norms]
        blocks = [[sparse.diags_array(1 / norms) @ tangents] + [None] * len(parts)]
        for place, (objective, variables, own_rows) in enumerate(parts):
            slopes = -jacobian[own_rows][:, variables].T
            weights = np.zeros(rows.shape[0])
            weights[objective] = 1.0
            if step == 0:
                multipliers[place] = _least_step(slopes, (weights @ jacobian)[variables])
            weights[own_rows] = -multipliers[place]
            residuals.append((weights @ jacobian)[variables])
            blocks.append([rows.hessian(z, weights)[variables][:, free]] + [None] * len(parts))
            blocks[-1][1 + place] = _MULTIPLIER_STEP * slopes
        residual = np.concatenate(residuals)
        size = np.abs(residual).max(initial=0.0)
        if not np.isfinite(size):
            return None
        if size < tolerances.NEWTON or (size > previous * (0.5 if programs else 0.95) and step > 1):
            break
        previous = size
        change = _least_step(sparse.block_array(blocks), residual)
        z[free] += change[: len(free)]
        ends = np.cumsum([len(free), *map(len, multipliers)])
        for place, values in enumerate(multipliers):
            values += _MULTIPLIER_STEP * change[ends[place] : ends[place + 1]]
    return compiled.clipped(z) if size < tolerances.CONFIRMATION or not programs else None


def _least_step(matrix: sparse.sparray, residual: Floats) -> Floats:
    """The shortest d that minimises ‖matrix · d + residual‖. Active rows are often dependent."""
    height, width = matrix.shape
    if not height or not width:
        return np.zeros(width)
    shift = tolerances.LEAST_SQUARES
    augmented = sparse.block_array(
        [[shift * sparse.eye_array(width), matrix.T], [matrix, -shift * sparse.eye_array(height)]]
    )
    try:
        return np.asarray(splu(augmented.tocsc()).solve(np.concatenate([np.zeros(width), -residual]))[:width])
    except RuntimeError:
        return np.full(width, np.nan)  # a derivative is undefined here; the caller sees that it failed
