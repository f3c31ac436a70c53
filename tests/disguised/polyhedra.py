"""The global minimum of any quadratic over a small polyhedron, in integer arithmetic.

Among the minimisers over a polytope, one on a face of least dimension is the only stationary point of that
face's affine hull. So it is enough to list the faces, and on each to solve for a stationary point.

Vectors are homogeneous: entry 0 is a point's positive denominator, and is zero in a direction. An affine
form is a list of (entry, coefficient), and a quadratic one a list of (entry, entry, coefficient).
"""

from fractions import Fraction
from math import gcd, inf
from typing import NamedTuple

_FAR = 10**60  # where an unbounded polyhedron is cut off


class Polyhedron(NamedTuple):
    """A point plus any combination of directions, such that the entries in `signed` are non-negative."""

    columns: list[list[int]]  # the point, and then the directions
    signed: tuple[int, ...] = ()

    @classmethod
    def space(cls, dimension):
        return cls([[int(i == j) for i in range(dimension + 1)] for j in range(dimension + 1)])

    def along(self, form):
        return [sum([c * column[i] for i, c in form]) for column in self.columns]

    def where_nonnegative(self, forms):
        """Each form becomes a further entry. None stands for a set that is plainly empty, here and below."""
        size = len(self.columns[0])
        columns = [column + [sum([c * column[i] for i, c in f]) for f in forms] for column in self.columns]
        return _pruned(columns, (*self.signed, *range(size, size + len(forms))))

    def where_zero(self, forms):
        found = self
        for form in forms:
            if (columns := _eliminated(found.columns, found.along(form))) is None:
                return None
            found = Polyhedron(columns, self.signed)
        return _pruned(*found)

    def is_empty(self):
        return next(_candidates(self, [], 0), None) is None

    def minimum(self, quadratic):
        """The least value and a point that has it. The polyhedron must hold no whole line."""
        value, point = self._minimum_within(quadratic, _FAR)
        is_far = point is not None and max(map(abs, point)) ** 4 > _FAR**3 * point[0] ** 4
        if is_far and self._minimum_within(quadratic, 2 * _FAR)[0] < value:
            return -inf, point
        return value, point

    def _minimum_within(self, quadratic, limit):
        cut = self.where_nonnegative([[(0, limit), *((i, -1) for i in self.signed)]])
        valued = (
            (
                Fraction(sum([c * p[i] * p[j] for i, j, c in quadratic]), p[0] ** 2),
                max(map(abs, p)) // p[0],
                p,
            )
            for p in _candidates(cut, quadratic, 0)
        )
        value, _, point = min(valued, default=(inf, 0, None))
        return value, point


def _eliminated(columns, values):
    """The columns that span the part on which a form, with these values on them, is zero."""
    k = next((k for k in range(len(columns) - 1, 0, -1) if values[k]), None)
    if k is None:
        return None if values[0] else columns
    pivot, sign, found = abs(values[k]), 1 if values[k] > 0 else -1, []
    for j, (column, value) in enumerate(zip(columns, values, strict=True)):
        if j != k and value:
            factor = sign * value
            column = [a * pivot - b * factor for a, b in zip(column, columns[k], strict=True)]
            if (divisor := gcd(*column)) > 1:
                column = [a // divisor for a in column]
        if j != k:
            found.append(column)
    return found


def _pruned(columns, signed):
    """Without the inequalities that no direction moves."""
    moves = list(map(any, zip(*columns[1:], strict=True))) or [False] * len(columns[0])
    if any(columns[0][i] < 0 and not moves[i] for i in signed):
        return None
    return Polyhedron(columns, tuple(i for i in signed if moves[i]))


def _candidates(polyhedron, quadratic, first):
    """Feasible stationary points of the faces that inequalities from entry `first` on define."""
    columns, signed = polyhedron
    if len(columns) == 2:
        if (ends := _ends(*columns, signed)) is None:
            return
        for i in ends:
            yield _eliminated(columns, [column[i] for column in columns])[0]
    elif len(columns) > 2:
        for i in signed:
            if i >= first and (face := polyhedron.where_zero([[(i, 1)]])):
                yield from _candidates(face, quadratic, i + 1)
    for d in polyhedron.columns[1:]:
        slopes = [sum([c * (d[i] * v[j] + d[j] * v[i]) for i, j, c in quadratic]) for v in columns]
        if (columns := _eliminated(columns, slopes)) is None:
            return
    if all(columns[0][i] >= 0 for i in signed):
        yield columns[0]


def _ends(point, direction, signed):
    """The inequalities that end a segment, by the ratio test, or None if it is empty."""
    low = high = None
    for i in signed:
        if direction[i] > 0:
            if low is None or point[i] * direction[low] < point[low] * direction[i]:
                low = i
        elif high is None or point[i] * direction[high] > point[high] * direction[i]:
            high = i
    if low and high and point[high] * direction[low] < point[low] * direction[high]:
        return None
    return [i for i in (low, high) if i]
