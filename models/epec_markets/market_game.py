"""What the games on an operator's clearing share: the solve, and the steps from a result to its tables."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

import epec
from epec.instance import Problem
from epec_markets.naming import with_plain_names
from epec_markets.schema import Market
from epec_markets.settlement import angle_remarks, funding_remarks

Settled = tuple[dict[str, float | None], dict[str, pd.DataFrame]]


class MarketGame(Problem):
    data: Market
    game: epec.Game
    strategies: Mapping[str, Any]  # the leaders' variables, by the name of their row

    @abstractmethod
    def _settled(self) -> Settled:
        """The summary and the tables at the model's present values."""

    @abstractmethod
    def _advice(self, result: epec.Result) -> list[str]:
        """What to do about the verdict, in the market's terms."""

    def solve(self, options: epec.Options) -> epec.Result:
        return epec.solve(self.game, **dict(options))

    def describe(self, result: epec.Result) -> epec.Result:
        result = replace(result, warnings=(*result.warnings, *self._advice(result)))
        if not result.has_point:
            return result
        summary, tables = self._settled()
        return replace(
            with_plain_names(result, self.strategies),
            summary=summary,
            tables=tables,
            warnings=(*result.warnings, *funding_remarks(summary), *angle_remarks(self.data, tables)),
        )

    def _unbounded(self, result: epec.Result) -> list[str]:
        """The leaders who can gain without limit."""
        if result.status == epec.Status.UNBOUNDED and len(self.game.leaders) == 1:
            return list(self.game.leaders)
        return [name for name, leader in result.leaders.items() if leader.gain_unbounded]
