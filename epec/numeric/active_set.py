"""A dense convex QP, from a nearby point and a guess of its multipliers:

    minimise  v·Hv/2 + g·v   subject to   lower ≤ (v, A v) ≤ upper.

Both methods here hold some constraints as equations and take Newton's step in the rest. The primal-dual method
(Hintermüller, Ito and Kunisch, "The Primal-Dual Active Set Strategy as a Semismooth Newton Method") then changes
all that are wrong at once. It needs few steps, but may cycle. The primal method (Nocedal and Wright, "Numerical
Optimization", section 16.5) stops at the first constraint in its way. Where H is singular, a tiny multiple of
the identity makes that step very long, as in the simplex method. The caller checks whatever is returned.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from epec import tolerances
from epec.numeric.arrays import Floats

_BOLD_STEPS = 10


class Qp(NamedTuple):
    hessian: Floats
    gradient: Floats
    matrix: Floats
    lower: Floats
    upper: Floats


class Solution(NamedTuple):
    point: Floats
    multipliers: Floats  # positive on lower bounds


def _newton(
    qp: Qp, point: Floats, sides: Floats, multipliers: Floats, errors: Floats | None
) -> Floats | None:
    """The step that mends these errors of the rows that are held. The multipliers are updated in place."""
    hessian, gradient, matrix, *_ = qp
    size = len(point)
    free, rows = (sides[:size] == 0).nonzero()[0], sides[size:].nonzero()[0]
    count, order, active = len(free), len(free) + len(rows), matrix.take(rows, 0)
    held, step = multipliers[size + rows], np.zeros(size)
    slopes = gradient + hessian @ point
    if order:
        system, right = np.zeros((order, order)), np.zeros(order)
        system[:count, :count] = hessian.take(free, 0).take(free, 1)
        system[count:, :count] = active.take(free, 1)
        system[:count, count:] = system[count:, :count].T
        diagonal = system.reshape(-1)[:: order + 1]
        diagonal[:count] += tolerances.NEWTON
        diagonal[count:] -= tolerances.NEWTON
        right[:count] = (held @ active - slopes)[free]
        if errors is not None:
            right[count:] = errors[rows]
        *_, solved, singular = dgesv(system.T, right, overwrite_a=True, overwrite_b=True)
        if singular:
            return None
        step[free] = solved[:count]
        held -= solved[count:]
    multipliers[:] = 0.0
    multipliers[size + rows] = held
    multipliers[:size] = slopes + hessian @ step - held @ active
    multipliers[free] = 0.0
    return step


def primal_dual(qp: Qp, start: Solution, each_step: Callable[[], None]) -> Solution | None:
    """None if it has not settled in a few steps."""
    _, _, matrix, lower, upper = qp
    point, size, is_equation = start.point, len(start.point), lower == upper
    sides, multipliers = np.sign(start.multipliers), start.multipliers.copy()
    sides[:size][is_equation[:size]] = 1.0
    floor, ceiling = lower - tolerances.ZERO, upper + tolerances.ZERO
    for _ in range(_BOLD_STEPS):
        each_step()
        targets = np.where(sides > 0, lower, upper)
        point = np.where(sides[:size], targets[:size], point)
        step = _newton(qp, point, sides, multipliers, targets[size:] - matrix @ point)
        longest = np.inf if step is None else np.abs(step).max(initial=0.0)
        if step is None or not max(longest, np.abs(multipliers).max(initial=0.0)) < tolerances.SUSPECT:
            return None
        point += step
        values, before = np.concatenate([point, matrix @ point]), sides
        sides = np.where(
            before,
            before * ((multipliers * before >= -tolerances.NEWTON) | is_equation),
            (values < floor) * 1.0 - (values > ceiling),
        )
        if longest < 1 and (sides == before).all():  # a longer step leaves the regularisation's error
            return (
                Solution(point, multipliers)
                if (values >= floor).all() and (values <= ceiling).all()
                else None
            )
    return None


def primal(qp: Qp, start: Solution, each_step: Callable[[], None]) -> Solution | None:
    """From a feasible point, with those guessed constraints that are active there. Every variable has bounds."""
    _, _, matrix, lower, upper = qp
    point, size, is_equation = start.point.copy(), len(start.point), lower == upper
    values, multipliers = np.concatenate([point, matrix @ point]), start.multipliers.copy()
    sides = np.sign(multipliers)
    sides[np.abs(np.where(sides > 0, lower, upper) - values) > tolerances.CONTACT] = 0.0
    sides[:size][is_equation[:size]] = 1.0
    has_moved, generator = True, None
    for _ in range(100 + 10 * len(lower)):
        each_step()
        if (step := _newton(qp, point, sides, multipliers, None)) is None:
            return None
        longest = np.abs(step).max(initial=0.0)
        rates = np.concatenate([step, matrix @ step])
        moving = ((np.abs(rates) > tolerances.ZERO * longest + tolerances.ROUNDING) & (sides == 0)).nonzero()[
            0
        ]
        speeds = np.abs(rates[moving])
        room = np.where(rates[moving] < 0, values[moving] - lower[moving], upper[moving] - values[moving])
        np.maximum(room, 0.0, out=room)
        # Of the constraints that are met at nearly the same time, the steepest makes the best pivot (Harris).
        if (reach := ((room + tolerances.TIE) / speeds).min(initial=1.0)) < 1:
            first = (speeds * (room <= reach * speeds)).argmax()
            length, blocking = room[first] / speeds[first], moving[first]
            sides[blocking] = -np.sign(rates[blocking])
            if length * longest > tolerances.CONTACT:
                has_moved = True
            point += length * step
            values += length * rates
            multipliers *= longest < tolerances.SUSPECT
            continue
        point += step
        values += rates
        has_moved |= longest > tolerances.CONTACT
        noise = tolerances.ROUNDING * np.abs(multipliers[size:]).max(initial=10.0)
        if tolerances.NEWTON * longest > noise:
            continue
        pulls = -multipliers * sides * ~is_equation
        wrong = (pulls > noise).nonzero()[0]
        if not len(wrong):
            return Solution(point, multipliers)
        if not has_moved:  # at a degenerate vertex, chance breaks any cycle
            generator = generator or np.random.default_rng(0)
            wrong = wrong[(pulls[wrong] * generator.random(len(wrong))).argmax()]
        sides[wrong], has_moved = 0.0, False
    return None
