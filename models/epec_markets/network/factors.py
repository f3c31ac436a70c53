"""Power transfer and line outage distribution factors (PTDF and LODF).

With A the incidence matrix (buses, lines) less each island's reference bus, and X the reactances,

    PTDF = X⁻¹ Aᵀ (A X⁻¹ Aᵀ)⁻¹ × injections              (corridors, pairs of buses)
    LODF[c, l] = PTDF[c, l] / (1 - PTDF[l, l])           for a transfer between the ends of line l
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from epec import ModelError
from epec_markets import tolerances
from epec_markets.network.topology import Network


class SingularNetworkError(ArithmeticError):
    """Reactances cancel, so injections do not determine flows. `outage` is the line that is out, if any."""

    def __init__(self, outage: int | None = None) -> None:
        self.outage = outage


class DistributionFactors:
    """Rows are the lines, then the flowgates."""

    def __init__(self, network: Network) -> None:
        self._lines = lines = network.lines
        if other := next((line for line in lines if not line.is_plain), None):
            raise ModelError(
                f"lines: {other.name!r} has a phase shift or no reactance, which distribution factors "
                "cannot express. Remove the shift, or give a small reactance."
            )
        self._index = {bus: index for index, bus in enumerate(network.buses)}
        self._gates = np.array(
            [[gate.factors.get(bus, 0.0) for bus in network.buses] for gate in network.flowgates]
        ).reshape(-1, len(network.buses))
        if lines:  # the first bus of each island is its reference, as in the flow model
            self._free = [self._index[bus] for island in network.islands() for bus in island[1:]]
            incidence = self._injections([(line.start, line.end) for line in lines])[self._free]
            self._flow_by_angle = sparse.diags_array([1 / line.reactance for line in lines]) @ incidence.T
            try:
                self._susceptance = splu((incidence @ self._flow_by_angle).tocsc())
            except RuntimeError:
                raise SingularNetworkError from None

    def ptdf(self, pairs: Sequence[tuple[str, str]]) -> Any:
        """The flows from one unit sent between each pair of buses (PTDFs). A pair shares an island."""
        injections = self._injections(pairs).toarray()
        flows = self._gates @ injections
        if self._lines:
            flows = np.vstack([self._flow_by_angle @ self._susceptance.solve(injections[self._free]), flows])
        if np.abs(flows[: len(self._lines)]).max(initial=0.0) * tolerances.SENSITIVITY > 1:
            raise SingularNetworkError
        return without_noise(flows)

    def lodf(self, lines: Sequence[int]) -> Any:
        """The change in flows, per unit that each of these lines carried before it failed (LODFs)."""
        shifts = self.ptdf([(self._lines[line].start, self._lines[line].end) for line in lines])
        shifts[len(self._lines) :] = 0.0  # a flowgate's factors are given, and know nothing of lines
        for column, line in enumerate(lines):
            elsewhere = 1 - shifts[line, column]
            if abs(elsewhere) < tolerances.SENSITIVITY:
                raise SingularNetworkError(line)
            shifts[:, column] /= elsewhere
            shifts[line, column] = -1.0
        return shifts

    def _injections(self, pairs: Sequence[tuple[str, str]]) -> Any:
        buses = np.array([self._index[bus] for pair in pairs for bus in pair], dtype=int)
        entries = np.tile([1.0, -1.0], len(pairs)), (buses, np.repeat(np.arange(len(pairs)), 2))
        return sparse.csr_array(entries, shape=(len(self._index), len(pairs)))


def without_noise(factors: Any) -> Any:
    """Rounding noise would otherwise charge a path for a full line that it does not touch."""
    return np.where(np.abs(factors) > tolerances.SENSITIVITY, factors, 0.0)
