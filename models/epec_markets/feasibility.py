"""Simultaneous feasibility: Σ use × quantity ≤ limit, in each direction of each corridor, in each state.

A state is the whole network, or the network less one line. An obligation's use is its path's flow in that
direction. An option's is the positive part of that, since its holder need not provide the counterflow.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from epec.instance import Fault
from epec_markets import tolerances
from epec_markets.instruments import Path, Right
from epec_markets.network.factors import DistributionFactors, SingularNetworkError, without_noise
from epec_markets.network.topology import Network


class Limit(NamedTuple):
    """One inequality of the test."""

    reverse: int  # 0 or 1
    corridor: int  # among the lines, then the flowgates
    state: int  # 0 with every line in service


class Feasibility:
    """The test for quantities on these paths."""

    def __init__(self, network: Network, outages: Sequence[int], paths: Sequence[Path]) -> None:
        factors = DistributionFactors(network)
        self.corridors = [*network.lines, *network.flowgates]
        self.outages = [None, *(network.lines[line].name for line in outages)]
        self.capacity = np.array([(row.bounds[1], -row.bounds[0]) for row in self.corridors]).reshape(-1, 2).T
        self._line_count = len(network.lines)
        self._factors = factors.ptdf([(path.start, path.end) for path in paths])
        self._is_option = np.array([path.kind == "option" for path in paths], dtype=bool)
        # The intact state is an outage that shifts nothing.
        self._lost = np.array([0, *outages])
        self._shifts = np.column_stack([np.zeros(len(self.corridors)), factors.lodf(outages)])

    def use(self, limit: Limit) -> Any:
        """What one unit on each path takes of a limit."""
        shifted = self._shifts[limit.corridor, limit.state] * self._factors[self._lost[limit.state]]
        flows = without_noise(self._factors[limit.corridor] + shifted) * (-1 if limit.reverse else 1)
        return np.where(self._is_option, np.maximum(flows, 0.0), flows)

    def loads(self, quantities: Any) -> Any:
        """What these quantities take of every limit, indexed as a `Limit` is."""
        firm = self._in_each_state(self._factors @ np.where(self._is_option, 0.0, quantities))
        loads = np.stack([firm, -firm])
        for path in np.flatnonzero(self._is_option & (quantities != 0)):
            flows = self._in_each_state(self._factors[:, path])
            loads += quantities[path] * np.maximum([flows, -flows], 0.0)
        return loads

    def overloaded(self, quantities: Any, share: float = tolerances.OVERLOAD) -> list[Limit]:
        """The limits exceeded by over this share of their terms: the worst of each corridor and direction."""
        excess, terms = self._excess(quantities)
        beyond = excess - share * terms
        worst = beyond.argmax(axis=2)
        return [
            Limit(int(side), int(corridor), int(worst[side, corridor]))
            for side, corridor in np.argwhere(beyond.max(axis=2) > 0)
        ]

    def binding(self, quantities: Any) -> list[Limit]:
        """The limits that are reached."""
        excess, terms = self._excess(quantities)
        return [Limit(*map(int, index)) for index in np.argwhere(excess >= -tolerances.OVERLOAD * terms)]

    def table(self, corridor: int) -> str:
        """The table in which a corridor stands."""
        return "lines" if corridor < self._line_count else "flowgates"

    def _excess(self, quantities: Any) -> tuple[Any, Any]:
        gross = np.abs(self._factors) @ np.abs(quantities)
        terms = gross[:, None] + np.abs(self._shifts) * gross[self._lost]
        return self.loads(quantities) - self.capacity[:, :, None], terms

    def _in_each_state(self, flows: Any) -> Any:
        return flows[:, None] + self._shifts * flows[self._lost]


def existing_faults(network: Network, outages: Sequence[int], rights: Sequence[Right]) -> Iterator[Fault]:
    """The limits that existing rights break, each laid at the right that loads it most."""
    try:
        test = Feasibility(network, outages, rights)
    except SingularNetworkError as error:
        place, when = (("lines",), "") if error.outage is None else (("lines", error.outage), "without it, ")
        yield Fault(place, f"{when}the reactances leave the flows undetermined. Check the negative ones.")
        return
    quantities = np.array([right.quantity for right in rights])
    for limit in test.overloaded(quantities):
        shares, outage = test.use(limit) * quantities, test.outages[limit.state]
        corridor = f"{test.table(limit.corridor)[:-1]} {test.corridors[limit.corridor].name!r}"
        yield Fault(
            ("rights", int(shares.argmax())),
            f"the existing rights are infeasible: they put {shares.sum():.10g} on {corridor}"
            f"{' in reverse' if limit.reverse else ''}{f' with line {outage!r} out' if outage else ''}, "
            f"over its limit of {test.capacity[limit.reverse, limit.corridor]:.10g}. This row adds the most, "
            f"{shares.max():.6g}. Reduce the rights, or raise the limit.",
        )
