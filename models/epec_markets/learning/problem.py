"""Two tiers of learning, and the verdict on a run."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

import epec
from epec.finite.learning import assess, learn
from epec.instance import Budget, Figures
from epec_markets.learning.energy import Energy
from epec_markets.learning.rights import SAMPLES, Rights
from epec_markets.learning.schema import LearningMarket
from epec_markets.learning.tables import curve, tabulate
from epec_markets.network.grid import some
from epec_markets.problem import NetworkProblem
from epec_markets.settlement.figures import column


class Learning(NetworkProblem):
    """The repeated auction and energy market of one instance."""

    def __init__(self, data: LearningMarket) -> None:
        self.data = data

    def solve(self, options: epec.Options) -> epec.Result:
        data, settings = self.data, self.data.learning
        demand, days, lengths, epochs = np.random.SeedSequence(options.seed).generate_state(4).tolist()
        learned = assessment = failure = None
        with Budget(options) as budget:
            try:
                energy = Energy(data, demand)
                energy.clear(budget.spent)
                rights = Rights(data, energy, lambda game: learn(game, settings.days, days, budget), lengths)
                game = rights.game()
                learned = learn(game, settings.epochs, epochs, budget, "learning")
                if not budget.stopped:
                    budget.begin_certificate()
                    assessment = assess(game, learned, SAMPLES, budget)
            except (epec.SolverError, ArithmeticError) as error:
                failure = str(error)
        steps = learned.curve[-1].steps if learned and learned.curve else 0
        result = partial(budget.result, method="nash-learning", convention="tie_rules", iterations=steps)
        if learned is None or assessment is None:
            reason = failure or "The run was cut short, so the policies were not assessed."
            tables = {"rights_learning": curve(data, learned, "epoch")} if learned and learned.curve else {}
            return result(epec.Status.UNKNOWN, reason, budget.stopped or epec.Stopped.FAILED, tables=tables)
        found = tabulate(data, energy, rights, learned, assessment)
        for remark in found.remarks:
            budget.warn(remark)
        markups, firms = data.markups(), found.tables["firms"]
        if len(markups) > 1 and (held := firms["owner"][np.isclose(firms["markup"], markups[-1])].tolist()):
            budget.warn(f"The greatest markup is always chosen by {some(held)}, so the grid caps the prices.")
        reason = "Learned policies are no proved equilibrium: see what each supplier could still gain."
        return result(
            epec.Status.SIMULATED, reason, epec.Stopped.CONVERGED, summary=found.summary, tables=found.tables
        )

    @staticmethod
    def figures(result: epec.Result, benchmark: epec.Result | None) -> Figures:
        if not result.summary:
            return {}
        return {
            "summary": result.summary,
            "prices": column(result, "buses", "bus", "price"),
            "outputs": column(result, "firms", "owner", "output"),
            "profits": column(result, "firms", "owner", "profit"),
        }

    @staticmethod
    def drawings(result: epec.Result, data: Any) -> Iterable[Any]:
        from epec_markets.drawings import history_drawings, network_drawings

        yield from network_drawings(result, data, " Flows and prices are day-ahead means.")
        tiers = [(f"{tier}_learning", "reward ", f"average reward, {tier}") for tier in ("rights", "energy")]
        yield from history_drawings(result, *tiers)
