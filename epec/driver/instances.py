"""An instance posed as a problem: timing, and putting results into the family's terms."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import TYPE_CHECKING

from epec.driver.comparison import spread
from epec.errors import ModelError
from epec.instance import Instance
from epec.result import Outcome, Result

if TYPE_CHECKING:
    from epec.driver.values import OutcomeLoader
    from epec.game import Game


class Posed:
    def __init__(self, instance: Instance) -> None:
        pose = instance.family.problem()  # imports the model before the clock starts
        started = perf_counter()
        self.instance, self.problem = instance, pose(instance.data)
        self._building = perf_counter() - started

    @property
    def game(self) -> Game:
        game = getattr(self.problem, "game", None)
        if game is None:
            raise ModelError(f"The model {self.instance.data.model} is not posed as a game. Use solve.")
        return game

    def described(self, result: Result) -> Result:
        """With the family's tables for the model's present values, and their spread over the outcomes."""
        instance, described = self.instance, self.problem.describe(result)
        if len(result.outcomes) > 1:
            figures = [self.problem.figures(self.at(result, outcome), None) for outcome in result.outcomes]
            weights = [outcome.probability for outcome in result.outcomes if outcome.probability is not None]
            described = replace(
                described, tables={"spread": spread(figures, weights or None), **described.tables}
            )
        return replace(
            described,
            seconds=self._building + result.seconds,
            instance=instance.name,
            model=instance.data.model,
            scenario=instance.scenario,
            _source=instance,
            warnings=(*instance.data.remarks(), *described.warnings),
        )

    @cached_property
    def _loader(self) -> OutcomeLoader:
        from epec.driver.values import OutcomeLoader

        return OutcomeLoader(self.game)

    def at(self, result: Result, outcome: Outcome) -> Result:
        self._loader.load(outcome)
        return self.described(replace(result, outcomes=(), _vector=outcome._vector))
