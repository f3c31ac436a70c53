"""A primal active-set method for one small, dense, convex program, whose Hessian may be singular or zero.

    minimise cost·x + x·Hx/2   subject to   rows x ≥ floor

A batch needs more than the optimum: independent rows that determine it, or a proof that there is none.
See Nocedal and Wright, "Numerical Optimization", section 16.5. Rows enter and leave by Bland's rule.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epec_markets.clearing.cleared import Floats
from epec_markets.tolerances import BATCH_TIE, PIVOT

_STEPS_PER_ROW = 50


def margin(values: Floats, unit: Any) -> Floats:
    """The tolerance of each column of values. `unit` is a small but real value, for when all are zero."""
    return BATCH_TIE * (unit + np.abs(values).max(axis=0, initial=0.0))


class Subspace:
    """The moves that keep some independent rows constant.

    A row with one entry fixes its variable, which is eliminated exactly. So the cost of a variable that
    rests on a bound, however large, adds no rounding to the steps or to the other rows' multipliers.
    """

    def __init__(self, hessian: Floats, rows: Floats) -> None:
        simple = np.count_nonzero(rows, axis=1) == 1
        bounds, fixed = np.nonzero(rows * simple[:, None])
        self.free = free = np.delete(np.arange(len(hessian)), fixed)
        others = rows[~simple]
        count = len(others)
        orthogonal, triangle = np.linalg.qr(others[:, free].T, mode="complete")
        partial = np.linalg.solve(triangle[:count], orthogonal[:, :count].T).T
        self.inverse = np.zeros(rows.T.shape)  # rows @ inverse = I
        self.inverse[fixed, bounds] = 1 / rows[bounds, fixed]
        self.inverse[free] = partial @ (np.eye(len(rows))[~simple] - others @ self.inverse)
        self.moves = moves = np.zeros((len(hessian), len(free) - count))
        moves[free] = orthogonal[:, count:]
        curvature, axes = np.linalg.eigh(moves.T @ hessian @ moves)
        curved, axes = curvature > PIVOT * hessian.diagonal()[free].max(initial=0.0), moves @ axes
        self.flat = axes[:, ~curved]
        self.newton = axes[:, curved] / curvature[curved] @ axes[:, curved].T


@dataclass(frozen=True)
class Descent:
    """Where a descent ended: at an optimum with these rows held, or on a ray that never ends."""

    point: Floats
    held: list[int]
    multipliers: Floats
    ray: Floats | None = None


def least_violation(rows: Floats, floor: Floats) -> Descent:
    """Minimise the worst violation, the point's last entry. If any is left, the multipliers prove it."""
    size = rows.shape[1] + 1
    last = np.eye(size)[-1]
    widened = np.vstack([np.column_stack([rows, np.ones(len(rows))]), last])
    start = last * floor.max(initial=0.0)
    return descend(np.zeros((size, size)), last, widened, np.append(floor, 0.0), start, 1.0)


def descend(
    hessian: Floats, cost: Floats, rows: Floats, floor: Floats, point: Floats, unit: float
) -> Descent:
    """Minimise from a feasible point. `unit` is that of the cost."""
    held: list[int] = []
    noise = PIVOT * np.linalg.norm(rows, axis=1)
    for _ in range(_STEPS_PER_ROW * (len(rows) + 1)):
        space, gradient = Subspace(hessian, rows[held]), cost + hessian @ point
        downhill, reach = space.flat.T @ gradient, np.inf
        if np.abs(downhill).max(initial=0.0) > margin(gradient[space.free], unit):
            step = -space.flat @ downhill
        elif (crossed := np.linalg.norm(rows @ space.flat, axis=1) > 2 * noise).any():
            step = -space.flat @ (rows[crossed.argmax()] @ space.flat)  # level, but it pins the point down
        else:
            step, reach = -space.newton @ gradient, 1.0
        rates, slack = rows @ step, rows @ point - floor
        closing = rates < -noise * np.linalg.norm(step)
        closing &= np.linalg.norm(rows @ space.moves, axis=1) > noise  # the held rows stay independent
        slack[slack < PIVOT * np.abs(point).max(initial=0.0)] = 0.0
        room = np.divide(slack, -rates, out=np.full(len(rows), np.inf), where=closing)
        if room.min(initial=np.inf) < reach:
            held.append(int(room.argmin()))
            point = point + room.min() * step
            continue
        if reach == np.inf:
            return Descent(point, held, np.zeros(len(held)), step / np.abs(step).max())
        point = point + step
        gradient = cost + hessian @ point
        multipliers = gradient @ space.inverse
        negative = multipliers < -margin(gradient[space.free], unit)
        wrong = [row for row, bad in zip(held, negative, strict=True) if bad]
        if not wrong:
            return Descent(point, held, multipliers)
        held.remove(min(wrong))
    raise ArithmeticError("A clearing did not converge.")
