"""One player's expected quantity and profit at each of its bids, and the best bid.

The information payment is the integral of the expected quantity from the bid to the worst bid. Quantity is
the derivative of the dispatch's cost as bid, so that integral is exactly a difference of two such costs,
along any path and for any number of segments.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epec_markets import tolerances
from epec_markets.private_costs.beliefs import Scenarios, combinations
from epec_markets.private_costs.schema import Segment
from epec_markets.private_costs.scheme import Scheme

_CELLS = 400_000  # clearings times buses and traders, between two looks at the clock


class ClearingError(ArithmeticError):
    """Some bids gave no dispatch or no price, so no expectation can be trusted."""


@dataclass(frozen=True)
class Expectations:
    """By candidate bid."""

    bids: Any  # candidates by segments
    columns: dict[str, Any]
    best: int


class Bidder:
    """An owner of segments. Its clearings are kept for as long as only the scenarios' weights change."""

    def __init__(self, name: str, segments: list[Segment], scheme: Scheme) -> None:
        self.name, self._scheme, self._pool = name, scheme, scheme.pool
        mine = [one for one in segments if one.owner == name]
        self.own = [one.participant for one in mine]
        self.rivals = [index for index, one in enumerate(segments) if one.owner != name]  # among the segments
        self._others = [segments[index].participant for index in self.rivals]
        self._bids, self._worst = _candidates(mine), [one.worst for one in mine]
        self._against: Any = None
        self._outcomes: Any = None

    def expect(self, scenarios: Scenarios, truthful: Any, poll: Callable[[], None]) -> Expectations:
        """Equal profits go to the bid nearest the truth, and then to the lower.

        `truthful` is the dispatch when all bid the truth.
        """
        if not np.array_equal(self._against, scenarios.bids):
            self._outcomes, self._against = self._play(scenarios.bids, truthful, poll), scenarios.bids
        quantity, dispatched, information, profit, terms = self._outcomes
        columns = {
            "quantity": scenarios.mean(quantity),
            "quantity_error": scenarios.error(quantity),
            "dispatch_probability": scenarios.mean(dispatched),
            "information_payment": scenarios.mean(information),
            "information_error": scenarios.error(information),
            "profit": scenarios.mean(profit),
            "profit_error": scenarios.error(profit),
        }
        if self._scheme.design != "incentive-compatible":
            del columns["information_payment"], columns["information_error"]
        best, noise = columns["profit"].argmax(), tolerances.CANCELLATION * scenarios.mean(terms)
        tied = columns["profit"] >= columns["profit"][best] - np.maximum(noise, noise[best])
        distance = np.abs(self._bids - self._pool.intercept[self.own]).sum(axis=1)
        nearest = distance <= distance[tied].min() * (1 + tolerances.CANCELLATION)
        return Expectations(self._bids, columns, int(np.argmax(tied & nearest)))

    def _play(self, rivals: Any, truthful: Any, poll: Callable[[], None]) -> Any:
        """By bid and scenario: quantity, whether it trades, information payment, profit, and its terms."""
        pool, own = self._pool, self.own
        informed = self._scheme.design == "incentive-compatible"
        candidates = np.vstack([self._bids, self._worst]) if informed else self._bids
        total, chunk = len(candidates) * len(rivals), 1 + _CELLS // (len(pool.intercept) + len(pool.buses))
        outcomes: Any = np.empty((5, total))
        for start in range(0, total, chunk):
            poll()
            candidate, scenario = np.divmod(np.arange(start, min(start + chunk, total)), len(rivals))
            bids = np.tile(pool.intercept, (len(candidate), 1))
            bids[:, own], bids[:, self._others] = candidates[candidate], rivals[scenario]
            settled = self._scheme.settle(bids)
            traded, rights = settled.cleared.quantity, settled.hedge_income(self.name)
            receipts, costs = settled.receipts[:, own], settled.cost[:, own]
            profit = (receipts - costs).sum(axis=1) + rights
            if not (settled.cleared.feasible.all() and np.isfinite(profit).all()):
                raise ClearingError(f"Some bids of {self.name} gave no dispatch, or no finite price.")
            as_bid, terms = self._scheme.extra_cost(bids, traded, truthful) if informed else (0 * profit, 0.0)
            outcomes[:, start : start + chunk] = (
                traded[:, own].sum(axis=1),
                is_dispatched(traded, own),
                as_bid,
                profit,
                terms + (np.abs(receipts) + np.abs(costs)).sum(axis=1) + np.abs(rights),
            )
        outcomes = outcomes.reshape(5, len(candidates), len(rivals))
        if informed:
            saving, outcomes[4] = outcomes[2, -1] - outcomes[2], outcomes[4] + outcomes[4, -1]
            outcomes[2] = np.where(np.abs(saving) > tolerances.CANCELLATION * outcomes[4], saving, 0.0)
            outcomes[3] += outcomes[2]
        return outcomes[:, : len(self._bids)]


def is_dispatched(quantity: Any, own: list[int]) -> Any:
    """Whether these participants trade at all, in each clearing."""
    return quantity[..., own].sum(axis=-1) > tolerances.CANCELLATION * np.abs(quantity).sum(axis=-1)


def _candidates(segments: list[Segment]) -> Any:
    """Bids that the owner chooses do not fall along a unit."""
    bids = combinations([one.choices() for one in segments])
    last: dict[str, int] = {}
    for index, one in enumerate(segments):
        if one.unit is not None and one.bid is None:
            if (before := last.get(one.unit)) is not None and segments[before].truth <= one.truth:
                bids = bids[bids[:, before] <= bids[:, index]]
            last[one.unit] = index
    return bids
