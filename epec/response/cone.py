"""A leader's problem linearised at a point, with the complementarities kept:

    minimise g·d   subject to   E d = 0,   A d ≥ 0,   0 ≤ G d ⊥ H d ≥ 0.

The point is B-stationary if d = 0 solves it. For a direction d of n entries, g has shape (n,) and each matrix
has n columns. A holds the inequalities that are active. G and H have a row for each *biactive* pair, whose
sides are both zero, and the zero side of any other pair is among the equations E.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from epec import tolerances
from epec.backends.lp import LinearProgram
from epec.lcp.tableau import Tableau
from epec.numeric.arrays import Floats, Indices, Mask, flushed, indices
from epec.numeric.compiled import Compiled
from epec.numeric.entries import Entries
from epec.reformulation.problem import Leader

MOST_BRANCHES = 400


@dataclass(frozen=True)
class Cone:
    """The linearised problem at one point."""

    gradient: Floats
    matrix: Any  # E, A, G and H, stacked
    equations: int
    inequalities: int
    pairs: Indices  # the level's pairs that are zero on both sides
    at_lower: Mask  # bounds are kept out of A, because they are usually all there is
    at_upper: Mask
    size: float  # residuals are relative to this
    leeway: Floats  # share of the tolerance for each variable

    @property
    def first_pair(self) -> int:
        return self.equations + self.inequalities

    @property
    def entries(self) -> Entries:
        if not sparse.issparse(self.matrix):
            row, column = np.nonzero(self.matrix)
            return Entries(row, column, self.matrix[row, column], self.matrix.shape)
        row = np.repeat(np.arange(self.matrix.shape[0]), np.diff(self.matrix.indptr))
        return Entries(row, self.matrix.indices.astype(np.intp), self.matrix.data, self.matrix.shape)

    def is_finite(self) -> bool:
        entries = self.matrix.data if sparse.issparse(self.matrix) else self.matrix
        return bool(np.isfinite(self.gradient).all() and np.isfinite(entries).all())


def linearise(compiled: Compiled, leader: Leader, z: Floats, tableau: Tableau | None) -> Cone:
    """The cone at z. A tableau whose last solution is z lets the followers' variables be eliminated."""
    compiled.require_time("the linearisation")
    rows, level, mine = compiled.rows, compiled.problem.anticipated.arrays, leader.conditions.arrays
    values, gradient = rows.values(z), rows.gradient(leader.objective, z)
    zero = values < tolerances.ACTIVE
    both = zero[level.left] & zero[level.right]
    own = indices(j for j in leader.conditions.variables if j not in compiled.problem.integer)
    inequalities = np.concatenate([mine.inequalities, level.inequalities])
    equations, inequalities = mine.equations, inequalities[zero[inequalities]]
    one_sided = np.concatenate([inequalities, level.left[both], level.right[both]])
    variables = np.concatenate([own, level.variables])
    size = max(tolerances.GRADIENT_FLOOR, np.abs(gradient[variables]).max(initial=0.0))
    smaller = np.where(values[level.left] <= values[level.right], level.left, level.right)
    nonbasic = smaller if tableau is None else np.where(tableau.active_set(), level.right, level.left)
    if tableau is not None and zero[nonbasic].all() and not tableau.basis.pinned.size:
        moves = np.zeros((rows.shape[1], len(own) + np.count_nonzero(both)))
        moves[own, np.arange(len(own))] = 1.0
        shifts = rows.linear @ moves
        shifts[nonbasic[both], np.arange(len(own), shifts.shape[1])] = -1.0
        moves[tableau.variables] = tableau.at_active_set(tableau.effect(shifts))[tableau.pairs :]
        wanted = np.concatenate([equations, one_sided])
        matrix = flushed(rows.jacobian(z)[wanted] @ moves) if len(wanted) else np.zeros((0, moves.shape[1]))
        gradient = gradient @ moves
        leeway = np.ones(len(gradient))
    else:
        equations = np.concatenate([equations, level.equations, smaller[~both]])
        matrix = rows.slopes(z).block(np.concatenate([equations, one_sided]), variables).csr()
        gradient = gradient[variables]
        # Multipliers can absorb the followers' entries exactly, and slack in all of them would add up.
        leeway = np.where(np.arange(len(gradient)) < len(own), 1.0, tolerances.FOLLOWERS_LEEWAY)
    at_lower, at_upper = np.zeros((2, len(gradient)), dtype=bool)
    at_lower[: len(own)] = z[own] - rows.lower[own] < tolerances.ACTIVE
    at_upper[: len(own)] = rows.upper[own] - z[own] < tolerances.ACTIVE
    pairs, counts = np.flatnonzero(both), (len(equations), len(inequalities))
    return Cone(gradient, matrix, *counts, pairs, at_lower, at_upper, size, leeway)


def descent_branch(cone: Cone, tolerance: float, seconds: float = math.inf) -> tuple[bool | None, Mask]:
    """Whether a direction descends (None: undecided), and on which pairs it keeps the right side zero."""
    count, width = len(cone.pairs), len(cone.gradient)
    if not width:
        return False, np.zeros(count, dtype=bool)
    # The sides get variables of their own, so that branching only changes bounds.
    height = cone.matrix.shape[0]
    blocks = [(0, 0, cone.entries), (0, width, Entries.diagonal(-np.ones(height)))]
    matrix = Entries.joined(blocks, (height, width + height))
    cost = np.concatenate([cone.gradient / cone.size, np.zeros(height)])
    program = LinearProgram(cost, matrix, np.zeros(height), np.zeros(height), seconds)
    lower = np.concatenate([np.where(cone.at_lower, 0.0, -1 / cone.leeway), np.zeros(height)])
    upper = np.concatenate([np.where(cone.at_upper, 0.0, 1 / cone.leeway), np.full(height, np.inf)])
    upper[width : width + cone.equations] = 0.0
    first, stack = width + cone.first_pair, [upper]
    for _ in range(MOST_BRANCHES):
        if not stack:
            return False, np.zeros(count, dtype=bool)
        upper = stack.pop()
        found = program.solve(lower, upper)
        if found is None:
            continue
        length = np.abs(found[:width] * cone.leeway)[cone.gradient != 0].sum()
        if cost @ found >= -tolerance * max(1.0, length):
            continue
        left, right = found[first : first + count], found[first + count :]
        overlap = np.minimum(left, right)
        if overlap.max(initial=0.0) <= tolerances.HIGHS:
            return True, right <= left
        pair = int(np.argmax(overlap))
        for side in sorted((first + pair, first + count + pair), key=lambda k: -found[k]):
            stack.append(upper.copy())
            stack[-1][side] = 0.0
    return None, np.zeros(count, dtype=bool)
