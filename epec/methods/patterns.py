"""The game within one pattern of the followers' constraints: responses are affine, objectives quadratic."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from epec.lcp.tableau import MOST_REMEMBERED, Tableau
from epec.numeric.arrays import Floats, Indices, Mask, flushed, indices, places
from epec.reformulation.problem import Leader
from epec.response.responder import Responder

_REMEMBERED = 24
_MOST_SENSITIVITIES = MOST_REMEMBERED // 4  # they are a dense matrix


@dataclass(frozen=True)
class Sensitivities:
    """Of all variables to the strategies."""

    actual: Floats
    foreseen: Floats  # by a leader, who takes the simultaneous followers as given


@dataclass(frozen=True)
class Objective:
    own: slice  # the leader's places among the strategies
    among: Indices  # the variables in it
    hessian: Floats
    linear: Floats

    def gradient(self, z: Floats) -> Floats:
        return self.hessian @ z[self.among] + self.linear


@dataclass(frozen=True)
class Tangents:
    """After a step d in the strategies, the leaders' constraints are about values + slopes · d."""

    values: Floats
    slopes: Floats
    is_equation: Mask


class Patterns:
    """For games on the tuned path. Everything refers to the last response found."""

    def __init__(self, responder: Responder, tableaus: list[Tableau]) -> None:
        self.responder, self.compiled, self._tableaus = responder, responder.compiled, tableaus
        self._sensitivities: dict[bytes, Sensitivities] = {}
        self.objectives: dict[Leader, Objective] = {}
        rows, first = self.compiled.rows, 0
        for leader in self.compiled.leaders:
            among = indices(self.compiled.problem.rows[leader.objective].variables())
            place = places(among, rows.shape[1] + 1)
            form = rows.form(leader.objective, place, len(among), np.zeros(rows.shape[1]))
            own = slice(first, first := first + len(leader.conditions.variables))
            self.objectives[leader] = Objective(own, among, form[:-1, :-1], form[:-1, -1])
        owned = [(row, leader) for leader in self.compiled.leaders for row in leader.conditions.rows]
        self.constraints = indices(row for row, _ in owned)
        self.is_equation = np.isin(self.constraints, self.compiled.everything.equations)
        self._is_own = np.zeros((len(owned), first), dtype=bool)  # by constraint and strategy
        for place_of_row, (_, leader) in enumerate(owned):
            self._is_own[place_of_row, self.objectives[leader].own] = True
        self.is_affine = bool(rows.affine[self.constraints].all())  # else some multiply a rival's variable

    @classmethod
    def of(cls, responder: Responder) -> Patterns | None:
        levels = (responder.followers.simultaneous, responder.followers.anticipated)
        solvers = [solver for solver in levels if solver.level.variables]
        tableaus = [solver.tableau for solver in solvers if solver.tableau is not None]
        if len(tableaus) < len(solvers) or not responder.is_linear_quadratic:
            return None
        variables, strategies = responder.compiled.rows.shape[1], len(responder.compiled.strategies)
        if variables * strategies > _MOST_SENSITIVITIES:
            responder.budget.warn(
                f"Newton's method and the closest point are not used: {variables:,} variables × "
                f"{strategies:,} strategies is over their limit of {_MOST_SENSITIVITIES:,}."
            )
            return None
        return cls(responder, tableaus)

    def respond(self, z: Floats, step: Floats | None = None) -> Floats | None:
        """The followers' response, after a step in the strategies."""
        found: Floats | None = z
        if step is not None:
            z = z.copy()
            z[self.compiled.strategies] += step
            found = self.compiled.clipped(z)
        for tableau in self._tableaus:
            found = None if found is None else tableau.solve(found)
        return found

    def key(self) -> bytes:
        return b"".join(tableau.tight() for tableau in self._tableaus)

    def sensitivities(self) -> Sensitivities:
        if (key := self.key()) not in self._sensitivities:
            strategies = self.compiled.strategies
            direct = np.zeros((self.compiled.rows.shape[1], len(strategies)))
            direct[strategies, np.arange(len(strategies))] = 1.0
            actual = foreseen = direct
            for tableau in self._tableaus:
                alone = actual is direct
                actual = _passed_through(tableau, actual)
                if tableau.level is self.compiled.problem.anticipated:
                    foreseen = actual if alone else _passed_through(tableau, direct)
            count = len(self._sensitivities)
            if count > _REMEMBERED or 2 * count * direct.size > MOST_REMEMBERED:
                self._sensitivities.clear()
            self._sensitivities[key] = Sensitivities(actual, foreseen)
        return self._sensitivities[key]

    def slopes(self, leader: Leader, z: Floats) -> tuple[Floats, Floats]:
        """The leader's slopes in its own variables: their change with all strategies, and their values."""
        objective, moves = self.objectives[leader], self.sensitivities()
        foreseen = moves.foreseen[objective.among, objective.own].T
        return foreseen @ objective.hessian @ moves.actual[objective.among], foreseen @ objective.gradient(z)

    def tangents(self, z: Floats) -> Tangents:
        values, moves = self.compiled.rows.values(z)[self.constraints], self.sensitivities().actual
        return Tangents(values, flushed(self.jacobian(self.constraints, z) @ moves), self.is_equation)

    def normals(self, z: Floats) -> Floats:
        """Each constraint's slopes in its own leader's variables, as that leader foresees them."""
        return flushed(self.jacobian(self.constraints, z) @ self.sensitivities().foreseen) * self._is_own

    def bending(self, z: Floats, multipliers: Floats) -> Floats:
        """How the sum of the normals, each times its multiplier, changes with the strategies."""
        moves, change = self.sensitivities(), np.zeros((len(self.compiled.strategies),) * 2)
        for objective in () if self.is_affine else self.objectives.values():
            weights = np.zeros(self.compiled.rows.shape[0])
            weights[self.constraints] = multipliers * self._is_own[:, objective.own].any(axis=1)
            hessian = self.compiled.rows.hessian(z, weights)
            change[objective.own] = moves.foreseen[:, objective.own].T @ (hessian @ moves.actual)
        return change

    def jacobian(self, numbers: Indices, z: Floats) -> Any:
        rows = self.compiled.rows
        if not len(numbers):
            return np.zeros((0, len(z)))
        return (rows.linear if self.is_affine else rows.jacobian(z))[numbers]


def _passed_through(tableau: Tableau, moves: Floats) -> Floats:
    """The moves, with those that they cause in the tableau's level."""
    columns, moves = tableau.at_active_set(tableau.effect(tableau.rows.linear @ moves)), moves.copy()
    moves[tableau.variables] = columns[tableau.pairs :]
    return moves
