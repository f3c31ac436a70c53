"""How given amounts of rights load the network."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from epec.instance import Fault
from epec_markets import tolerances
from epec_markets.instruments import Path, Right
from epec_markets.network.sensitivity import Sensitivities, SingularNetworkError
from epec_markets.network.topology import Network


def _flows(network: Network, paths: Sequence[Path], amounts: Sequence[float]) -> Any:
    """By line or flowgate, then by path."""
    return Sensitivities(network).transfers([(row.start, row.end) for row in paths]) * np.array(amounts)


def overload_faults(network: Network, rights: Sequence[Right]) -> Iterator[Fault]:
    """For each limit that the existing rights break, the right that loads it most."""
    try:
        flows = _flows(network, rights, [row.quantity for row in rights])
    except SingularNetworkError:
        yield Fault(("lines",), "the reactances cancel, so rights do not determine flows. Change one.")
        return
    for corridor, parts in zip([*network.lines, *network.flowgates], flows, strict=True):
        (lower, upper), flow = corridor.bounds, parts.sum()
        if max(lower - flow, flow - upper) > tolerances.OVERLOAD * np.abs(parts).sum():
            yield Fault(
                ("rights", int(np.argmax(parts * np.sign(flow)))),
                f"the existing rights are infeasible: they put {abs(flow):.6g} on {corridor.name!r}, whose "
                f"limit is {upper if flow > 0 else -lower:g}. This one loads it most. Lower its quantity.",
            )


def share_that_fits(
    network: Network, rights: Sequence[Right], bids: Sequence[Path], awards: Sequence[float]
) -> float:
    """The largest share of these awards, up to 1, that the network carries beside the existing rights."""
    flows = _flows(network, [*rights, *bids], [*(row.quantity for row in rights), *awards])
    share = 1.0
    for corridor, parts in zip([*network.lines, *network.flowgates], flows, strict=True):
        (lower, upper), held, added = corridor.bounds, parts[: len(rights)].sum(), parts[len(rights) :].sum()
        excess = max(lower - held - added, held + added - upper)
        if added and excess > tolerances.OVERLOAD * abs(added):
            share = min(share, float(1 - excess / abs(added)))
    return share
