"""The cases of Silva, "Power System Market Implementation in a Deregulated Environment" (2000).

The data are the thesis's, with the loads, interfaces and beliefs that docs/markets/private-costs.md lists as
assumed. A generator's information payment is the integral of its expected quantity from its bid upward.
"""

from itertools import combinations, product

import numpy as np
from scipy.integrate import quad
from scipy.stats import norm, qmc, truncnorm

from .market_arrays import read_market

ROUNDING = 1e-6

TRUTH = (6, 10, 21)  # on the three buses: G1's cost, G2's cost and the load's value
GRID = np.arange(1, 26)

# The lines of the fourteen buses, as from, to and reactance.
LINES = [
    (1, 2, 0.06), (1, 5, 0.22), (2, 3, 0.19), (2, 4, 0.18), (2, 5, 0.17), (3, 4, 0.17), (4, 5, 0.04),
    (4, 7, 0.51), (4, 9, 0.56), (5, 6, 0.25), (6, 11, 0.19), (6, 12, 0.25), (6, 13, 0.13), (7, 8, 0.18),
    (7, 9, 0.11), (9, 10, 0.08), (9, 14, 0.27), (9, 14, 0.27), (10, 11, 0.19), (12, 13, 0.2), (13, 14, 0.35),
]  # fmt: skip
INTERFACE_A, INTERFACE_B = [(5, 6)], [(4, 9), (7, 9)]
LOADS = {2: 65, 3: 285, 4: 143, 5: 23, 6: 22, 9: 57, 10: 17, 11: 7, 12: 12, 13: 26, 14: 29}
# By bus: the least and greatest bid of G6's rival there, and the mean and deviation before truncation.
BELIEFS = {1: (3, 8, 5, 2), 2: (6, 10, 9, 2), 3: (3, 6, 5, 1), 8: (5, 9, 8, 1)}


def three_bus_bids(periods, limited, pay_as_bid, right=None):
    """The last period's bids. Each is best against normal beliefs, of deviation 2, around the mean so far.

    A `right` is its holder's index, the index of its source and its quantity. Its sink is bus 3.
    """
    bids = np.array(list(product(GRID, repeat=3)))
    quantities, prices = _three_bus_clearing(bids, limited)
    profits = ((bids if pay_as_bid else prices) - TRUTH) * quantities * (1, 1, -1)
    if right:
        holder, source, quantity = right
        profits[:, holder] += quantity * (prices[:, 2] - prices[:, source])
    profits = profits.T.reshape(3, *[len(GRID)] * 3)

    def best_bid(player, beliefs):
        first, second = np.delete(beliefs, player, axis=0)
        expected = np.moveaxis(profits[player], player, 0) @ second @ first
        best = GRID[expected >= expected.max() - ROUNDING]
        return min(best, key=lambda bid: (abs(bid - TRUTH[player]), bid))

    history = [TRUTH]
    for _ in range(periods):
        weights = norm.pdf(GRID, np.mean(history, axis=0)[:, None], 2)
        history.append(tuple(best_bid(i, weights / weights.sum(axis=1)[:, None]) for i in range(3)))
    return history[-1]


def _three_bus_clearing(bids, limited):
    """Quantities and prices (both rows × 3) for each row of bids, with 900 MW of fixed load at bus 3.

    The candidates for G1's and G2's outputs are the corners of the feasible set and its even splits. They are
    listed so that ties go to the greatest volume, and then to an even split. Prices are the highest valid.
    """
    outputs = [(1450, 1450), (2000, 900), (900, 2000), (2000, 0), (0, 2000)] if not limited else [(0, 1800)]
    candidates = np.array([(g1, g2, g1 + g2 - 900) for g1, g2 in [*outputs, (450, 450), (900, 0), (0, 900)]])
    quantities = candidates[((bids * (-1, -1, 1)) @ candidates.T).argmax(axis=1)]
    if not limited:
        # One more MW comes from a generator with room, or from the load if it is served.
        has_room = np.c_[quantities[:, :2] < 2000, quantities[:, 2] > 0]
        return quantities, np.where(has_room, bids, np.inf).min(axis=1)[:, None].repeat(3, axis=1)
    # G2 always has room and sets its own price. With line 1-3 full, prices rise evenly from bus 1 to bus 3.
    first, second, load = bids.T
    step = np.select([quantities[:, 0] == 900, quantities[:, 1] == 1800], [second - first, load - second], 0)
    return quantities, second[:, None] + step[:, None] * (-1, 0, 1)


def two_bus_curves(bids):
    """G2's expected quantities and information payments. It serves 150 MW, or 270 if it undercuts G1."""
    rival = truncnorm((20 - 30) / 3, (38 - 30) / 3, loc=30, scale=3)

    def quantity(bid):
        return 150 + 120 * rival.sf(bid)

    return quantity(np.array(bids)), np.array([quad(quantity, bid, 30, points=[20])[0] for bid in bids])


def fourteen_bus_curves(bids, with_b):
    """G6's expected quantities and information payments, over 2¹⁷ quasi-random bids of its rivals.

    The dispatch is the cheapest vertex of the feasible set. G6's quantity is the slope of that least cost in
    its bid, so the integral up to the highest bid of 18 is a difference of two least costs.
    """
    vertices = _dispatches(with_b)
    low, high, mean, deviation = np.array(list(BELIEFS.values())).T
    ends = norm.cdf([low, high], mean, deviation)
    shares = qmc.Sobol(len(BELIEFS), seed=0).random_base2(17)
    rivals_cost = norm.ppf(ends[0] + shares * (ends[1] - ends[0]), mean, deviation) @ vertices[:, 1:].T

    def expected(bid):
        costs = rivals_cost + bid * vertices[:, 0]
        return vertices[costs.argmin(axis=1), 0].mean(), costs.min(axis=1).mean()

    quantity, cost = np.array([expected(bid) for bid in bids]).T
    return quantity, expected(18)[1] - cost


def _dispatches(with_b):
    """The vertices of the feasible outputs, with G6 first. Units have 600 MW, and interfaces 100 MW."""
    lines = [line for line in LINES if with_b or line[:2] not in INTERFACE_B]
    network = read_market(
        {
            "lines": [{"from": start, "to": end, "reactance": x} for start, end, x in lines],
            "demands": [{"bus": bus, "quantity": load} for bus, load in LOADS.items()],
        }
    )
    members = [[line[:2] in interface for line in lines] for interface in (INTERFACE_A, INTERFACE_B)]
    factors = np.array(members) @ network.ptdf
    of_loads = factors @ network.inject @ network.lower
    of_units = factors[:, [network.buses.index(bus) for bus in (6, *BELIEFS)]]
    rows = np.r_[np.eye(5), -np.eye(5), of_units, -of_units]
    room = np.r_[[600] * 5, [0] * 5, 100 - of_loads, 100 + of_loads]
    vertices = []
    for binding in map(list, combinations(range(len(rows)), 4)):
        system = np.r_[rows[binding], np.ones((1, 5))]
        if abs(np.linalg.det(system)) > ROUNDING:
            vertices.append(np.linalg.solve(system, np.r_[room[binding], sum(LOADS.values())]))
    return np.array([vertex for vertex in vertices if np.all(rows @ vertex <= room + ROUNDING)])
