"""Compile a game with units and offsets that suit it, and again if the point found shows that they do not."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import numpy as np
from pyomo.common.gc_manager import PauseGC

from epec import tolerances
from epec.certify.qualification import qualify
from epec.errors import ModelError
from epec.game import Game
from epec.methods.starts import default_values
from epec.numeric.arrays import Floats
from epec.numeric.compiled import Compiled
from epec.numeric.offsets import from_big_m, from_bounds, from_point, lengths_at, swamped_row
from epec.numeric.scaling import fit_scaling
from epec.numeric.terms import Terms
from epec.reformulation.derive import derive
from epec.reformulation.problem import describe
from epec.response.responder import Responder
from epec.runtime.budget import Budget

_RESCALINGS = 2


class Prepared(NamedTuple):
    """A compiled game, ready for a search or a check."""

    responder: Responder
    start: Floats  # a value for every scaled variable
    given: dict[int, float]  # those of them that the user gave


def prepare(game: Game, budget: Budget, start: Mapping[int, float] | None = None) -> Prepared:
    """Compile from the data alone. `start` gives values, by id, in place of the variables' own."""
    started = budget.seconds
    with PauseGC():  # reading makes many small objects and no garbage
        problem = derive(game)
        terms = Terms.of(problem)
        if offsets := from_bounds(problem, terms) | from_big_m(problem, terms):
            problem = derive(game, offsets)
            terms = Terms.of(problem)
        compiled = Compiled(problem, terms=terms, budget=budget)
    budget.reserve(2 * (budget.seconds - started))  # the verifier walks the same expressions, a few times
    if (row := swamped_row(compiled, terms)) is not None:
        place = describe(problem.row_origins[row])
        problem.kkt_not_necessary = f"the big-M in {place} swamps the rest of it: a smaller one would help"
    qualify(compiled, budget)
    return _started(compiled, budget, start or {})


class Rescaling(NamedTuple):
    """A point that the units or offsets do not suit, and the variables' lengths there, if they are known."""

    z: Floats
    lengths: Floats | None = None


def prepare_again(
    earlier: Compiled, at: Rescaling, budget: Budget, start: Mapping[int, float] | None = None
) -> Prepared:
    """Compile with the values at a point to go by."""
    before, z = earlier.problem, at.z
    lengths = lengths_at(earlier, z) if at.lengths is None else at.lengths
    offsets = before.offsets | (
        from_point(earlier, z, lengths) or from_point(earlier, z, lengths, everything=True)
    )
    is_zero = np.abs(z) < tolerances.TINY[-1] * np.minimum(lengths, 1.0)
    with PauseGC():
        problem = derive(before.game, offsets)
        terms, point = Terms.of(problem), earlier.in_user_units(np.where(is_zero, 0.0, z))
        point[list(offsets)] -= list(offsets.values())
        compiled = Compiled(problem, fit_scaling(problem, terms, point), terms, budget)
    # What is proved of the followers holds wherever the origin is.
    problem.kkt_not_sufficient, problem.kkt_not_necessary = (
        before.kkt_not_sufficient,
        before.kkt_not_necessary,
    )
    return _started(compiled, budget, start or {})


def _started(compiled: Compiled, budget: Budget, start: Mapping[int, float]) -> Prepared:
    given, z = {}, default_values(compiled)
    for j in compiled.declared:
        variable = compiled.problem.variable_origins[j]
        if (value := start.get(id(variable), variable.value)) is not None:
            if not math.isfinite(value):
                raise ModelError(f"Variable {variable.name} has the value {value}. Give it a number or None.")
            z[j] = given[j] = (value - compiled.offsets[j]) / compiled.scaling.units[j]
    return Prepared(Responder(compiled, budget.options, budget), z, given)


@dataclass(frozen=True, kw_only=True)
class Rescalable(ABC):
    """What a task gives on one compilation. With `rescaling`, it asks for another."""

    rescaling: Rescaling | None = None

    @abstractmethod
    def replaces(self, earlier: Self) -> bool:
        """Whether it says at least as much."""


_Answer = TypeVar("_Answer", bound=Rescalable)


def with_rescaling(
    game: Game,
    budget: Budget,
    task: Callable[[Prepared], _Answer],
    resume: bool,
    start: Mapping[int, float] | None = None,
) -> _Answer:
    """Compile the game and run the task, and do both again while its answer asks for other units.

    Each answer is sound by itself, and the strongest is returned. With `resume`, a search starts where the
    last one ended.
    """
    prepared = prepare(game, budget, start)
    best = answer = task(prepared)
    for _ in range(_RESCALINGS):
        if answer.rescaling is None or budget.spent():
            break
        earlier = prepared.responder.compiled
        prepared = prepare_again(earlier, answer.rescaling, budget, start)
        if resume:
            z = prepared.responder.compiled.from_user_units(earlier.in_user_units(answer.rescaling.z))
            prepared = prepared._replace(start=z)
        budget.resume_search()
        answer = task(prepared)
        best = answer if answer.replaces(best) else best
    return best
