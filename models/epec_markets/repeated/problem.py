"""The repeated market as a game on grids, and the tables of its history."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import epec
from epec.finite.dynamics import Grid, GridGame, Profile, judge, play
from epec.instance import Figures, Point, Problem
from epec_markets import tolerances
from epec_markets.batch_pivoting import Floats
from epec_markets.batch_program import UNCONFIRMED
from epec_markets.repeated.schema import OPERATOR, RepeatedMarket
from epec_markets.repeated.stage import Stage

_CANNOT_CLEAR = (
    "The market cannot clear: compare fixed loads and minimum outputs with capacities and line limits."
)


class Repeated(Problem):
    """Each owner chooses the bids of all its rows together."""

    def __init__(self, data: RepeatedMarket) -> None:
        self._data, bidders = data, data.bidders()
        owners = list(dict.fromkeys(bidder.owner for bidder in bidders))
        self._bidders = bidders = sorted(bidders, key=lambda bidder: owners.index(bidder.owner))
        self._stage = Stage(data, bidders)
        grids = {
            owner: {f"bid[{b.name}]": Grid(b.low, b.high, b.step) for b in bidders if b.owner == owner}
            for owner in owners
        }
        self.game = GridGame(grids, self._payoffs)

    def _payoffs(self, profiles: Floats) -> Floats:
        cleared = self._stage.clear(profiles)
        if not cleared.feasible.all():
            raise ArithmeticError(UNCONFIRMED)
        accounts = self._stage.accounts(profiles, cleared)
        return np.stack([accounts[player] for player in self.game.players], axis=1)

    def _verdict(self, run: Callable[[], epec.Result], options: epec.Options) -> epec.Result:
        """The result of `run`, if the market clears. Bids do not change what is feasible."""
        try:
            if self._stage.clear(np.array([[bidder.cost for bidder in self._bidders]])).feasible[0]:
                return run()
            status, stopped, reason = epec.Status.INFEASIBLE, epec.Stopped.CONVERGED, _CANNOT_CLEAR
        except ArithmeticError as error:
            status, stopped, reason = epec.Status.UNKNOWN, epec.Stopped.FAILED, str(error)
        return epec.Result(
            status=status,
            reason=reason,
            stopped=stopped,
            method="clearing",
            seconds=0.0,
            tolerance=options.tolerance,
            convention="tie_rules",
        )

    def solve(self, options: epec.Options) -> epec.Result:
        return self._verdict(lambda: self._play(options), options)

    def _play(self, options: epec.Options) -> epec.Result:
        rules, start = (
            self._data.market,
            self.game.nearest({f"bid[{b.name}]": b.cost for b in self._bidders}),
        )
        history = play(self.game, start, rules.stages, options, in_turn=rules.order == "in-turn")
        result = self._with_tables(history.result, history.path)
        repeats = {"repeats_from": history.repeats_from, "period": history.period}
        return replace(result, summary={"stages": len(history.path), **repeats, **result.summary})

    def check(self, point: Point, options: epec.Options) -> epec.Result:
        names = [bidder.name for bidder in self._bidders]
        bids = point.values("bid", "bidders", names, needed=names)
        profile = self.game.nearest({f"bid[{name}]": bid for name, bid in bids.items()})
        for bidder, nearest in zip(self._bidders, profile, strict=True):
            if not math.isclose(bids[bidder.name], nearest, rel_tol=tolerances.BATCH_TIE):
                raise epec.InstanceError(
                    f"{point.origin}: the bid {bids[bidder.name]} of {bidder.name!r} is not on its grid. "
                    f"The nearest is {nearest}."
                )
        return self._verdict(
            lambda: self._with_tables(judge(self.game, profile, options), [profile]), options
        )

    def _with_tables(self, result: epec.Result, path: list[Profile]) -> epec.Result:
        if not path:
            return result
        data, profiles = self._data, np.array(path)
        cleared = self._stage.clear(profiles)
        accounts = self._stage.accounts(profiles, cleared)
        rewards = pd.DataFrame({party: account.sum(axis=1) for party, account in accounts.items()})
        outputs = dict(zip((row.name for row in data.generators), cleared.quantity.T, strict=False))
        corridors = [f"flow[{row.name}]" for row in data.lines] + [f"gate[{r.name}]" for r in data.flowgates]
        by_stage = {
            "path": pd.DataFrame(profiles, columns=self.game.variables),
            "clearing": pd.DataFrame(
                np.hstack([cleared.price, cleared.flow]),
                columns=[*(f"price[{bus}]" for bus in self._stage.buses), *corridors],
            ),
            "dispatch": pd.DataFrame(outputs).rename(columns="output[{}]".format),
            "cumulative_rewards": rewards.cumsum(),
        }
        totals = {"party": list(rewards), "total": rewards.sum().array, "last_stage": rewards.iloc[-1].array}
        tables = {"rewards": pd.DataFrame(totals)}
        tables |= {name: table.reset_index(names="stage") for name, table in by_stage.items()}
        summary: dict[str, float | None] = {
            "cost": float(sum(np.sum(row.total_cost(outputs[row.name])) for row in data.generators)),
            "operator_surplus": float(rewards[OPERATOR].sum()),
            "welfare": float(rewards.to_numpy().sum()),
        }
        return replace(result, summary=summary, tables=tables)

    @staticmethod
    def drawings(result: epec.Result, data: Any) -> Iterable[Any]:
        from epec_markets.drawings import market_drawings

        return market_drawings(result, data)

    @staticmethod
    def figures(result: epec.Result, benchmark: epec.Result | None) -> Figures:
        rewards = result.tables.get("rewards")
        totals = {} if rewards is None else dict(zip(rewards["party"], rewards["total"], strict=True))
        clearing = result.tables.get("clearing", pd.DataFrame())
        prices = {str(key)[6:-1]: column for key, column in clearing.items() if str(key).startswith("price[")}
        return {
            "summary": result.summary,
            "prices": {bus: float(column.iloc[-1]) for bus, column in prices.items()},
            "mean_prices": {bus: float(column.mean()) for bus, column in prices.items()},
            "rewards": totals,
        }
