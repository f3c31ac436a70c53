"""A game with its followers replaced by their conditions, as numbered variables and rows.

A *row* is any scalar function of the variables: an objective, an equation, an inequality or a side of a pair.
Everything else refers to variables and rows by their numbers. A *level* is the joint conditions of some
followers. Leaders optimise over the *anticipated* level, and take the *simultaneous* one as given.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from epec.reformulation.expressions import pyomo_function
from epec.reformulation.function import Function, Symbols, translator


@dataclass(eq=False)
class System:
    """Variables and rows. An origin is a Pyomo component, or (what, origin) for something derived."""

    symbols: Symbols = field(default_factory=Symbols)
    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    integer: set[int] = field(default_factory=set)
    variable_origins: list[Any] = field(default_factory=list)
    rows: list[Function] = field(default_factory=list)
    row_origins: list[Any] = field(default_factory=list)

    def add_variable(self, origin: Any, lower: float = -math.inf, upper: float = math.inf) -> int:
        self.lower.append(lower)
        self.upper.append(upper)
        self.variable_origins.append(origin)
        return len(self.lower) - 1

    def add_row(self, function: Function, origin: Any) -> int:
        self.rows.append(function)
        self.row_origins.append(origin)
        return len(self.rows) - 1

    def finite_bounds(self, j: int) -> list[tuple[float, float]]:
        """Each finite bound of variable j, with the sign for which sign · (z_j − bound) ≥ 0."""
        return [end for end in ((self.lower[j], 1.0), (self.upper[j], -1.0)) if math.isfinite(end[0])]

    def add_bound_row(self, j: int, bound: float, sign: float) -> int:
        origin = ("the bound on", self.variable_origins[j])
        return self.add_row(Function.variable(j).shifted(bound, sign), origin)

    def extensible(self) -> System:
        """A copy to which variables and rows may be added."""
        parts = ("lower", "upper", "integer", "variable_origins", "rows", "row_origins")
        return System(self.symbols, **{name: getattr(self, name).copy() for name in parts})

    def scaled(self, units: Sequence[float], sizes: Sequence[float]) -> Self:
        """The same in the variables z / units, with each row divided by its size."""
        rescale = translator(lambda j: units[j] * self.symbols[j], pyomo_function)
        return replace(
            self,
            lower=[bound / unit for bound, unit in zip(self.lower, units, strict=True)],
            upper=[bound / unit for bound, unit in zip(self.upper, units, strict=True)],
            rows=[row.scaled(units, size, rescale) for row, size in zip(self.rows, sizes, strict=True)],
        )


class IndexArrays(NamedTuple):
    """The lists of some `Conditions` as arrays."""

    variables: NDArray[np.intp]
    equations: NDArray[np.intp]
    inequalities: NDArray[np.intp]
    left: NDArray[np.intp]
    right: NDArray[np.intp]


@dataclass(eq=False)
class Conditions:
    """Conditions on some variables: equations = 0, inequalities ≥ 0, and 0 ≤ left ⊥ right ≥ 0."""

    variables: list[int] = field(default_factory=list)
    equations: list[int] = field(default_factory=list)
    inequalities: list[int] = field(default_factory=list)
    left: list[int] = field(default_factory=list)
    right: list[int] = field(default_factory=list)

    def __add__(self, other: Conditions) -> Conditions:
        return Conditions(
            self.variables + other.variables,
            self.equations + other.equations,
            self.inequalities + other.inequalities,
            self.left + other.left,
            self.right + other.right,
        )

    @property
    def rows(self) -> list[int]:
        return self.equations + self.inequalities + self.left + self.right

    @cached_property
    def arrays(self) -> IndexArrays:
        """The same lists for NumPy. Use it only once they are complete."""
        lists = (self.variables, self.equations, self.inequalities, self.left, self.right)
        return IndexArrays(*(np.array(numbers, dtype=np.intp) for numbers in lists))


@dataclass(eq=False)
class Level(Conditions):
    """The conditions of some followers.

    `conjugate` matches variables with rows as in a complementarity problem: a primal variable with its
    stationarity row, and a multiplier with its constraint, so that Σ z_j · row_j = 0 at every solution.
    It is empty unless it matches every variable and every condition.
    """

    conjugate: dict[int, int] = field(default_factory=dict)
    primal: list[int] = field(default_factory=list)  # the variables that the user declared


@dataclass(eq=False)
class Program:
    """Minimise a row subject to conditions, with all other variables held: an NLP or an MPEC."""

    objective: int
    conditions: Conditions


@dataclass(eq=False)
class Leader(Program):
    """A leader's own variables and constraints. Its objective row is always minimised."""

    name: str
    sign: float  # −1 if the user maximises


@dataclass(eq=False)
class KktGame(System):
    """The whole game."""

    game: Any = None  # as the user wrote it
    offsets: dict[int, float] = field(default_factory=dict)  # the user's variable j is z_j + offsets[j]
    leaders: list[Leader] = field(default_factory=list)
    anticipated: Level = field(default_factory=Level)
    simultaneous: Level = field(default_factory=Level)  # followers whom leaders take as given
    follower_problems: dict[str, Program] = field(default_factory=dict)
    duals: list[tuple[Any, Any, dict[int, float]]] = field(default_factory=list)  # follower, constraint, sum
    kkt_not_sufficient: str | None = None  # why a solution of the conditions may not be a response
    kkt_not_necessary: str | None = None  # why a response may not solve the conditions
    needs_slater: dict[str, str] = field(default_factory=dict)  # by follower: the same, unless it is proved

    @property
    def levels(self) -> tuple[Level, Level]:
        """In the order in which they can be solved."""
        return self.simultaneous, self.anticipated

    def mpec(self, leader: Leader) -> Program:
        """The leader's problem against fixed rivals, choosing among the followers' responses."""
        return Program(leader.objective, leader.conditions + self.anticipated)

    def all_conditions(self) -> Conditions:
        return sum((leader.conditions for leader in self.leaders), self.simultaneous + self.anticipated)


def describe(origin: Any) -> str:
    """An origin in the user's terms."""
    if isinstance(origin, tuple):
        return f"{origin[0]} {describe(origin[1])}"
    return origin if isinstance(origin, str) else origin.name
