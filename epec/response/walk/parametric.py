"""What a leader's problem looks like from above an affine monotone level, where it has that structure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epec.lcp.tableau import Shifts, Tableau
from epec.numeric.arrays import Floats, Indices, indices, places
from epec.numeric.compiled import Compiled
from epec.reformulation.problem import Leader


@dataclass(frozen=True)
class Outlook:
    """The leader has a quadratic objective and affine constraints in (own variables, watched variables)."""

    leader: Leader
    own: Indices
    watched: Indices  # places, within the level, of the followers' variables that it cares about
    place: Indices  # of each of the problem's variables among those, or −1
    shifts: Shifts  # how each direction θ shifts the problem's rows
    theta: Floats  # θ for a unit step in each own variable

    @classmethod
    def of(cls, compiled: Compiled, tableau: Tableau | None, leader: Leader) -> Outlook:
        problem, mine, level = compiled.problem, leader.conditions, compiled.problem.anticipated
        functions = [problem.rows[row] for row in (leader.objective, *mine.rows)]
        used = np.zeros(compiled.rows.shape[1], dtype=bool)
        used[[j for function in functions for j in function.variables()]] = True
        own, watched = mine.arrays.variables, np.flatnonzero(used[level.arrays.variables])
        place = places(np.concatenate([own, level.arrays.variables[watched]]), len(used) + 1)
        if tableau is None:
            return cls(
                leader, own, watched, place, Shifts(indices([]), np.zeros((0, 0))), np.zeros((0, len(own)))
            )
        return cls(leader, own, watched, place, *_directions(tableau, own, watched))


def _directions(tableau: Tableau, own: Indices, watched: Indices) -> tuple[Shifts, Floats]:
    """Variables with parallel columns, such as units at one bus, share a direction.

    A watched variable that may have several values gets a direction on its conjugate row, which the leader
    cannot move. Walking a little way along it passes through all those values, so that the leader can pick
    its favourite.
    """
    curvature, conjugate = tableau.curvature, tableau.layout.conjugate
    alone = np.bincount(curvature.row, minlength=curvature.size) == 1
    loose = watched[~(alone & tableau.is_curved)[watched]]
    columns = np.zeros((len(own) + len(loose), len(conjugate)))
    columns[: len(own)] = tableau.rows.columns(own)[conjugate].T
    columns[np.arange(len(own), len(columns)), loose] = 1.0
    sizes = columns[np.arange(len(columns)), np.abs(columns).argmax(axis=1)]
    moving = np.flatnonzero(sizes)
    columns = columns[moving] / sizes[moving, None] + 0.0
    found: dict[bytes, int] = {}
    numbers = indices([found.setdefault(column.tobytes(), len(found)) for column in columns])
    moved = np.flatnonzero(columns.any(axis=0))
    shifts, theta = np.zeros((len(moved), len(found))), np.zeros((len(found), len(sizes)))
    shifts[:, numbers] = columns[:, moved].T
    theta[numbers, moving] = sizes[moving]
    return Shifts(conjugate[moved], shifts), theta[:, : len(own)]
