"""Solutions of Chitkara and Zhong's examples, each from a linear system in the constraints that bind.

The data are from "Equilibrium Analysis in Imperfect Traders' and GenCos' Market", with the corrections and
assumptions that docs/markets/traders.md lists. Unit i stands at node i, and example A lacks the third unit.
Lines are named with a signed limit, as in {"2-3": 100}, and units by their index from 0.
"""

from dataclasses import dataclass

import numpy as np

from .first_order import solve_linear, stationary_point
from .traders_oracle import Traders

INTERCEPTS, SLOPES, COSTS = np.array([[20, 15, 20], [0.008, 0.007, 0.08], [10, 8, 9]])
LINES = {"1-2": (1, 125), "2-3": (1, 100), "1-3": (0.5, 100)}  # reactance and limit
# The flow on each line per MW sent from each node to node 3, at those reactances.
PTDF = {"1-2": (0.2, -0.4, 0), "2-3": (0.2, 0.6, 0), "1-3": (0.8, 0.4, 0)}
UNITS = [("genco-1", 550), ("genco-2", 1500), ("genco-1", 500)]  # owner and capacity
BIDS = {
    "F1": ("1", "3", "trader-1"),
    "F2": ("2", "3", "trader-2"),
    "F3": ("2", "1", "trader-3"),
    "F4": ("2", "1", "trader-1"),
    "G1": ("3", "1", "genco-1"),
    "G2": ("1", "2", "genco-2"),
}
GENCOS, TRADERS = ["genco-1", "genco-2"], ["trader-1", "trader-2", "trader-3"]
CARTELS = {1: {}, 2: {"gencos": GENCOS, "traders": TRADERS}, 3: {"cartel": GENCOS + TRADERS}}


@dataclass(frozen=True)
class Dispatch:
    """Outputs and demands, by node."""

    outputs: np.ndarray
    demands: np.ndarray

    @property
    def prices(self):
        return INTERCEPTS - SLOPES * self.demands

    @property
    def profits(self):
        return (self.prices - COSTS) * self.outputs

    @property
    def cartel_profit(self):
        """What consumers pay, less costs. A sole player who pays nothing for rights keeps it all."""
        return self.prices @ self.demands - COSTS @ self.outputs

    @property
    def consumer_surplus(self):
        return SLOPES @ self.demands**2 / 2

    def beyond(self, lines):
        """How far the flow on each of these lines passes its signed limit."""
        exports = self.outputs - self.demands
        return [np.sign(limit) * (exports @ PTDF[line] - limit) for line, limit in lines.items()]


def market(example, case):
    """The example as the oracle's market."""
    lines = [{"from": n[0], "to": n[2], "reactance": x, "limit": limit} for n, (x, limit) in LINES.items()]
    demands = [{"bus": bus, "intercept": INTERCEPTS[i], "slope": SLOPES[i]} for i, bus in enumerate("123")]
    units = [
        {"name": f"unit-{i + 1}", "bus": str(i + 1), "owner": owner, "cost": COSTS[i], "capacity": capacity}
        for i, (owner, capacity) in enumerate(UNITS[: 2 if example == "a" else 3])
    ]
    bids = [
        {"name": name, "from": start, "to": end, "owner": owner, "quantity": 2000}
        for name, (start, end, owner) in BIDS.items()
        if example == "b" or name != "F4"
    ]
    cartels = [{"name": name, "members": members} for name, members in CARTELS[case].items()]
    return Traders(
        {"lines": lines, "demands": demands, "generators": units, "bids": bids, "cartels": cartels}
    )


def monopoly(example, full):
    """The greatest cartel profit, a concave program. Payments for rights could only lower it."""

    def binding(z):
        absent = [z[2]] if example == "a" else []
        return [*Dispatch(z[:3], z[3:]).beyond(full), z[:3].sum() - z[3:].sum(), *absent]

    count = len(binding(np.zeros(6)))
    z, multipliers = stationary_point([lambda z: Dispatch(z[:3], z[3:]).cartel_profit] * 6, binding, count)
    if min(multipliers[: len(full)]) <= 0:
        raise ValueError(f"the lines {list(full)} do not all bind at the optimum")
    return Dispatch(z[:3], z[3:])


def auction(outputs, reading="P", full=None):
    """The operator's answer where every factor is 1, and the lines in `full` are the congested ones.

    It evens out the marginal value of imports, but for congestion. That value is the price under reading P,
    and the price less slope × imports under reading D.
    """
    full = full or {}

    def conditions(z):
        dispatch = Dispatch(outputs, z[:3])
        values = dispatch.prices - (SLOPES * (z[:3] - outputs) if reading == "D" else 0)
        congestion = z[4:] @ np.reshape([PTDF[line] for line in full], (-1, 3))
        return np.r_[values - z[3] + congestion, z[:3].sum() - outputs.sum(), dispatch.beyond(full)]

    return Dispatch(outputs, solve_linear(conditions, 4 + len(full))[:3])


def cournot(cartel, fixed, reading="P", full=None, kink=None):
    """The outputs at which each owner's profit is stationary, where every factor is 1.

    `fixed` gives the outputs that are not free. The lines in `kink` are just full, with no shadow price.
    """
    owners = np.array(["cartel" if cartel else owner for owner, _ in UNITS])
    kink = kink or {}

    def profit_of(owner):
        return lambda x: auction(x, reading, full).profits[owners == owner].sum()

    def binding(x):
        return [x[unit] - output for unit, output in fixed.items()] + auction(x, reading, full).beyond(kink)

    outputs, _ = stationary_point([profit_of(owner) for owner in owners], binding, len(fixed) + len(kink))
    return auction(outputs, reading, full)
