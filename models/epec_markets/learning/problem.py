"""Two tiers of learning, and the verdict on a run."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

import epec
from epec.errors import SolverError
from epec.finite.learning import assess, learn, running
from epec.instance import Figures, Problem
from epec_markets.learning.energy import Energy
from epec_markets.learning.rights import SAMPLES, Rights
from epec_markets.learning.schema import LearningMarket
from epec_markets.learning.tables import curve, tabulate
from epec_markets.network.grid import some


class Learning(Problem):
    """The repeated auction and energy market of one instance."""

    def __init__(self, data: LearningMarket) -> None:
        self.data = data

    def solve(self, options: epec.Options) -> epec.Result:
        data, settings = self.data, self.data.learning
        demand, days, lengths, epochs = np.random.SeedSequence(options.seed).generate_state(4).tolist()
        learned = assessment = failure = None
        with running(options) as budget:
            try:
                energy = Energy(data, demand)
                energy.clear(budget.spent)
                rights = Rights(data, energy, lambda game: learn(game, settings.days, days, budget), lengths)
                game = rights.game()
                learned = learn(game, settings.epochs, epochs, budget, "learning")
                if not budget.stopped:
                    budget.begin_certificate()
                    assessment = assess(game, learned, SAMPLES, budget)
            except (SolverError, ArithmeticError) as error:
                failure = str(error)
        result = epec.Result(
            status=epec.Status.UNKNOWN,
            reason=failure or "The run was cut short, so the policies were not assessed.",
            stopped=budget.stopped or epec.Stopped.FAILED,
            method="nash-learning",
            seconds=budget.seconds,
            tolerance=options.tolerance,
            convention="tie_rules",
            iterations=learned.curve[-1].steps if learned and learned.curve else 0,
            tables={"rights_learning": curve(data, learned, "epoch")} if learned and learned.curve else {},
        )
        if learned is None or assessment is None:
            return result
        summary, tables = tabulate(data, energy, rights, learned, assessment)
        warnings = list(rights.remarks)
        markups, firms = data.markups(), tables["firms"]
        if len(markups) > 1 and (held := firms["owner"][np.isclose(firms["markup"], markups[-1])].tolist()):
            warnings.append(
                f"The greatest markup is always chosen by {some(held)}, so the grid caps the prices."
            )
        return replace(
            result,
            status=epec.Status.SIMULATED,
            reason="Learned policies are no proved equilibrium: see what each supplier could still gain.",
            stopped=epec.Stopped.CONVERGED,
            warnings=tuple(warnings),
            summary=summary,
            tables=tables,
        )

    @staticmethod
    def drawings(result: epec.Result, data: Any) -> Iterable[Any]:
        from epec_markets.drawings import market_drawings

        return market_drawings(result, data)

    @staticmethod
    def figures(result: epec.Result, benchmark: epec.Result | None) -> Figures:
        if not result.summary:
            return {}
        buses, firms = result.tables["buses"], result.tables["firms"]
        return {
            "summary": result.summary,
            "prices": dict(zip(buses["bus"], buses["price"], strict=True)),
            "outputs": dict(zip(firms["owner"], firms["output"], strict=True)),
            "profits": dict(zip(firms["owner"], firms["profit"], strict=True)),
        }
