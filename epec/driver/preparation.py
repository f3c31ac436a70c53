"""Compile a game with units and offsets that suit it, and again if the point found shows that they do not."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import numpy as np
from pyomo.common.gc_manager import PauseGC

from epec import tolerances
from epec.certify.qualification import qualify
from epec.driver.values import read_values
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

Prepared = tuple[Responder, Floats, dict[int, float]]  # and a start, and the values in it that the user gave


def prepare(game: Game, budget: Budget) -> Prepared:
    """From the data alone."""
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
    return _started(compiled, budget)


class Rescaling(NamedTuple):
    """A point that the units or offsets do not suit, and the variables' lengths there, if they are known."""

    z: Floats
    lengths: Floats | None = None


def prepare_again(earlier: Compiled, at: Rescaling, budget: Budget) -> Prepared:
    """With the values at a point to go by."""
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
    return _started(compiled, budget)


def _started(compiled: Compiled, budget: Budget) -> Prepared:
    given, z = read_values(compiled), default_values(compiled)
    z[list(given)] = list(given.values())
    return Responder(compiled, budget.options, budget), z, given


@dataclass(frozen=True, kw_only=True)
class Attempt(ABC):
    """What a task gives."""

    rescaling: Rescaling | None = None

    @abstractmethod
    def replaces(self, earlier: Self) -> bool:
        """Whether it says at least as much."""


_Answer = TypeVar("_Answer", bound=Attempt)


def attempts(
    game: Game, budget: Budget, task: Callable[[Responder, Floats, dict[int, float]], _Answer], resume: bool
) -> tuple[Compiled, _Answer]:
    """The strongest answer. Each is sound by itself. With `resume`, a search starts where the last ended."""
    responder, z, given = prepare(game, budget)
    compiled, answer = best = responder.compiled, task(responder, z, given)
    for _ in range(_RESCALINGS):
        if answer.rescaling is None or budget.spent():
            break
        responder, z, given = prepare_again(compiled, answer.rescaling, budget)
        if resume:
            z = responder.compiled.from_user_units(compiled.in_user_units(answer.rescaling.z))
        budget.resume_search()
        compiled, answer = responder.compiled, task(responder, z, given)
        best = (compiled, answer) if answer.replaces(best[1]) else best
    return best
