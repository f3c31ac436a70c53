"""One row of `gencost`, as rows of the table of generators. A ValueError says what is wrong with it."""

import math
from collections.abc import Sequence
from itertools import pairwise

from epec_markets import tolerances

Segment = dict[str, float]
_PIECEWISE, _POLYNOMIAL = 1, 2
_ROUNDING = 100 * tolerances.SEGMENT_COST  # of a curve's points, which files print to a few digits


def segments(row: Sequence[float], low: float, high: float) -> list[Segment]:
    """The cost of outputs from `low` to `high`. Start-up and shut-down costs play no part."""
    model, _, _, count, *rest = row
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise ValueError(f"the cost model is {model:g}. Write 1 for piecewise linear, or 2 for polynomial")
    needed = count * (2 if model == _PIECEWISE else 1)
    if not count.is_integer() or not 0 <= needed <= len(rest):
        raise ValueError(f"NCOST is {count:g}, but {len(rest)} numbers follow it. Make them agree")
    data = rest[: int(needed)]
    if not all(map(math.isfinite, data)):
        raise ValueError("a cost is NaN or infinite. Write an ordinary number")
    if model == _PIECEWISE:
        return _piecewise(list(zip(data[::2], data[1::2], strict=True)), low, high)
    *higher, square, linear, constant = [0.0, 0.0, 0.0, *data]
    if any(higher):
        raise ValueError("the cost is cubic or higher. Give a quadratic or a piecewise linear one")
    if square < 0:
        raise ValueError("the quadratic term is negative, so marginal cost falls. Write 0 or more")
    return [{"cost": linear, "cost_slope": 2 * square, "fixed_cost": constant, "min": low, "capacity": high}]


def _piecewise(points: list[tuple[float, float]], low: float, high: float) -> list[Segment]:
    """As in MATPOWER, the cost is the highest of the segments' lines, which run on beyond the points."""
    if len(points) < 2 or any(x0 >= x1 for (x0, _), (x1, _) in pairwise(points)):
        raise ValueError("a piecewise cost needs two or more points, in order of rising output")
    lines = [(m := (y1 - y0) / (x1 - x0), y0 - m * x0) for (x0, y0), (x1, y1) in pairwise(points)]
    if not all(math.isfinite(number) for line in lines for number in line):
        raise ValueError("a piecewise cost is too steep. Move its points apart")
    pieces = _envelope(lines)
    allowed, piece = _ROUNDING * max(abs(y) for _, y in points), 0
    for x, y in points:
        while piece + 1 < len(pieces) and pieces[piece + 1][0] <= x:
            piece += 1
        if pieces[piece][1] * x + pieces[piece][2] - y > allowed:
            raise ValueError("the piecewise cost is not convex. Make each segment as steep as the last")
    ends = [*(start for start, _, _ in pieces[1:]), math.inf]
    spans = [
        (max(start, low), min(end, high), slope, constant)
        for (start, slope, constant), end in zip(pieces, ends, strict=True)
        if (start < high and end > low) or start == low == high
    ]
    # The segment nearest to zero output carries the level. The others add to it, or take from it.
    main = next((index for index, span in enumerate(spans) if span[1] >= 0), len(spans) - 1)
    return [
        {"cost": slope, "fixed_cost": constant, "min": start, "capacity": end}
        if index == main
        else {"cost": slope, "min": start - end, "capacity": 0.0}
        if index < main
        else {"cost": slope, "min": 0.0, "capacity": end - start}
        for index, (start, end, slope, constant) in enumerate(spans)
    ]


def _envelope(lines: list[tuple[float, float]]) -> list[tuple[float, float, float]]:
    """Each line that is somewhere the highest: where that starts, its slope and its constant."""
    pieces: list[tuple[float, float, float]] = []
    for slope, constant in sorted(lines):
        if pieces and math.isclose(slope, pieces[-1][1], rel_tol=tolerances.CANCELLATION):
            constant = max(constant, pieces.pop()[2])
        start = -math.inf
        while pieces and (start := (pieces[-1][2] - constant) / (slope - pieces[-1][1])) <= pieces[-1][0]:
            pieces.pop()
        pieces.append((start if pieces else -math.inf, slope, constant))
    return pieces
