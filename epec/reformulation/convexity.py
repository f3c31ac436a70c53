"""Whether a follower's KKT conditions are exactly its optimal responses.

They are sufficient if its problem is convex in its own variables. They are necessary if its functions are
smooth, and its constraints are affine or meet Slater's condition, which `certify.qualification` looks into.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from epec import tolerances
from epec.errors import ModelError
from epec.reformulation.curvature import Box, shape_of
from epec.reformulation.function import Function, subtract_gradient
from epec.reformulation.problem import KktGame, Program, describe
from epec.reformulation.symmetric import Symmetric

_MOST_CURVED = 30  # variables in a Hessian that is bounded over boxes
_MOST_BOXES = 300
_SAMPLES = 60
_SAMPLE_REACH = 10.0  # where a variable has no bound

_Hessian = list[list[Function]]


def judge_follower(problem: KktGame, name: str) -> None:
    """Refuse a non-convex follower, and record on the problem what is unproved."""
    program = problem.follower_problems[name]
    own = set(program.conditions.variables)
    for row, sign in _curved_rows(problem, program, own):
        function, place = problem.rows[row].shifted(0.0, sign), describe(problem.row_origins[row])
        if row != program.objective:
            problem.needs_slater[name] = f"follower {name!r} may lack multipliers, since {place} is nonlinear"
        if own.isdisjoint(function.rest_variables()):
            convex = _is_convex_quadratic(function, own)
            if convex is False:
                convex = _is_convex_where_feasible(problem, program, function)
        else:
            box = _box(problem, program)
            if not shape_of(function, own, box).smooth:
                reason = f"{place} may have no derivative at a response of follower {name!r}"
                problem.kkt_not_necessary = reason
            convex = _is_convex(problem, program, function, box)
        if convex is None:
            problem.kkt_not_sufficient = f"follower {name!r} is not proved convex because of {place}"
        elif not convex:
            raise ModelError(
                f"Follower {name!r} is not convex in its own variables because of {place}, so KKT conditions "
                "do not describe its choice. Check the sense and the signs, bound the variables to where it "
                "is convex, or make it a leader."
            )


def _curved_rows(problem: KktGame, program: Program, own: set[int]) -> Iterator[tuple[int, float]]:
    """Each row that is not affine, with each sign under which it must be convex."""
    conditions = program.conditions
    for rows, signs in (
        ([program.objective], [1.0]),
        (conditions.inequalities, [-1.0]),
        (conditions.equations, [1.0, -1.0]),
    ):
        yield from ((row, sign) for row in rows if not problem.rows[row].is_affine(own) for sign in signs)


def _quadratic_part(function: Function, own: set[int]) -> Symmetric:
    entries = [
        (*key, a) for key, a in function.terms.items() if len(key) == 2 and key[0] in own and key[1] in own
    ]
    table = np.array(entries, dtype=float).reshape(-1, 3).T
    return Symmetric.doubled(table[0].astype(np.intp), table[1].astype(np.intp), table[2], max(own) + 1)


def _is_convex_quadratic(function: Function, own: set[int]) -> bool | None:
    """None if it is too close to call, as for 1e9 (a − b)² − a² / 100."""
    hessian = _quadratic_part(function, own)
    rounding = tolerances.ROUNDING * len(np.unique(hessian.row))
    # What a penalty has absorbed may be a negative curvature, of which no trace is left.
    if hessian.is_semidefinite(rounding if function.has_absorbed else -rounding):
        return True
    return None if hessian.is_semidefinite() else False


def _is_convex_where_feasible(problem: KktGame, program: Program, function: Function) -> bool | None:
    """Price × quantity is indefinite, yet convex along a demand curve that is one of the equations."""
    own = program.conditions.variables
    equations = [problem.rows[row] for row in program.conditions.equations]
    constant = [f for f in equations if f.is_affine(f.variables())]
    if constant:
        hessian = _quadratic_part(function, set(own)).matrix()[own][:, own].toarray()
        # In units where all curvatures are alike, a large one cannot pass a small one off as rounding.
        diagonal = np.abs(hessian.diagonal())
        largest = np.where(diagonal > 0, diagonal, np.abs(hessian).max(axis=1))
        units = np.where(largest > 0, largest, 1.0) ** -0.5
        hessian *= np.outer(units, units)
        slopes = np.array([[f.terms.get((j,), 0.0) for j in own] for f in constant]) * units
        sizes = np.abs(slopes).max(axis=1, keepdims=True)
        basis = null_space(slopes / np.where(sizes > 0, sizes, 1.0))
        size = np.abs(basis.T) @ np.abs(hessian) @ np.abs(basis)
        least = np.linalg.eigvalsh(basis.T @ hessian @ basis).min(initial=0.0)
        if least >= -tolerances.ROUNDING * size.max(initial=0.0):
            return True
    return False if len(constant) == len(equations) else None


def _box(problem: KktGame, program: Program) -> dict[int, tuple[float, float]]:
    """The variables' bounds, and the follower's constraints that amount to bounds."""
    box = dict(enumerate(zip(problem.lower, problem.upper, strict=True)))
    for row in program.conditions.inequalities:
        function = problem.rows[row]
        if (j := function.lone_variable()) is not None:
            root, (low, high) = -function.terms.get((), 0.0) / function.terms[(j,)], box[j]
            box[j] = (max(low, root), high) if function.terms[(j,)] > 0 else (low, min(high, root))
    return box


def _is_convex(problem: KktGame, program: Program, function: Function, box: Box) -> bool | None:
    """None if it is neither proved nor refuted."""
    own = set(program.conditions.variables)
    if _is_convex_quadratic(function, own) and shape_of(Function(rest=function.rest), own, box).convex:
        return True
    curved = sorted(own & function.variables())
    if len(curved) > _MOST_CURVED or not shape_of(function, own, box).smooth:
        return None
    hessian = [_gradient(problem, slope, curved) for slope in _gradient(problem, function, curved)]
    involved = {j: box[j] for j in sorted(function.variables())}
    if _is_semidefinite_throughout(hessian, involved):
        return True
    return False if _curves_down(problem, program, hessian, box) else None


def _gradient(problem: KktGame, function: Function, variables: list[int]) -> list[Function]:
    gradient = {j: Function() for j in variables}
    subtract_gradient(gradient, function, (), problem.symbols, factor=-1.0)
    return list(gradient.values())


def _ranges(hessian: _Hessian, box: Box) -> NDArray[np.float64]:
    shapes = [[shape_of(entry, (), box) for entry in row] for row in hessian]
    return np.array([[(shape.low, shape.high) for shape in row] for row in shapes]).transpose(2, 0, 1)


def _is_semidefinite_throughout(hessian: _Hessian, box: Box) -> bool:
    """By interval arithmetic, halving the boxes on which it is too coarse."""
    boxes = [dict(box)]
    for _ in range(_MOST_BOXES):
        if not boxes:
            return True
        part = boxes.pop()
        low, high = _ranges(hessian, part)
        np.fill_diagonal(high, low.diagonal())
        bounded = np.isfinite([low, high]).all()
        if bounded and np.linalg.eigvalsh((low + high) / 2)[0] >= np.linalg.norm((high - low) / 2, 2):
            continue
        widths = {j: (b - a) / (box[j][1] - box[j][0]) for j, (a, b) in part.items() if 0 < b - a < math.inf}
        if not widths:
            return False
        j = max(widths, key=lambda j: widths[j])
        middle = sum(part[j]) / 2
        boxes += [part | {j: (part[j][0], middle)}, part | {j: (middle, part[j][1])}]
    return False


def _curves_down(problem: KktGame, program: Program, hessian: _Hessian, box: Box) -> bool:
    """Whether some sampled point inside the follower's feasible set has negative curvature.

    The Hessian is bounded over a tiny box, so that terms which cancel leave a width and not a sign.
    """
    if program.conditions.equations:
        return False
    generator = np.random.default_rng(0)
    low, high = np.array(list(box.values())).T
    anchor = np.clip(0.0, low, high)
    low = np.where(low > -np.inf, low, anchor - _SAMPLE_REACH)
    high = np.where(high < np.inf, high, anchor + _SAMPLE_REACH)
    for _ in range(_SAMPLES):
        values: Any = low + (high - low) * generator.random(len(low))
        radii = tolerances.CONFIRMATION * np.abs(values)
        point = dict(enumerate(zip((values - radii).tolist(), (values + radii).tolist(), strict=True)))
        if all(shape_of(problem.rows[row], (), point).low > 0 for row in program.conditions.inequalities):
            least, most = _ranges(hessian, point)
            if np.isfinite([least, most]).all():
                doubt = np.linalg.norm(most - least, 2) + tolerances.ACTIVE * np.abs(least).max()
                if np.linalg.eigvalsh(least)[0] < -doubt:
                    return True
    return False
