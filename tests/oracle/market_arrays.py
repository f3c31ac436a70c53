"""An instance, given as a plain dict, as the arrays of the operator's problem.

    min  cost·y + slope·y²/2   s.t.  inject y + strategic output = laplacian θ,  |flow θ| ≤ limit

Here y holds every price taker: demands, the fringe, and a price cap's supply and a floor's disposal.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

ROUNDING = 1e-12
KEYS = {
    "lines": {"name", "from", "to", "reactance", "limit"},
    "demands": {"name", "bus", "intercept", "slope", "min", "max", "quantity"},
    "generators": {"name", "bus", "owner", "cost", "cost_slope", "capacity", "unit"},
    "market": {"design", "price_cap", "price_floor"},
}
LABELS = {"format", "model", "name", "description", "source", "scenarios"}


@dataclass(frozen=True)
class Market:
    buses: list[str]
    units: list[dict]  # the strategic generators
    inject: np.ndarray
    cost: np.ndarray
    slope: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    laplacian: np.ndarray  # buses × angles; each island's reference angle is left out
    flow: np.ndarray  # lines × angles
    limit: np.ndarray
    islands: np.ndarray  # islands × buses, 1 for a member
    ptdf: np.ndarray  # lines × buses: the same network without angles

    def injection(self, outputs, units):
        total = np.zeros(len(self.buses))
        for unit in units:
            total[self.buses.index(unit["bus"])] += outputs[unit["name"]]
        return total

    def split(self, firm):
        """The firm's units and its rivals'."""
        own = [unit for unit in self.units if unit["owner"] == firm]
        if not own:
            raise ValueError(f"no generator has the owner {firm!r}")
        return own, [unit for unit in self.units if unit["owner"] != firm]


def read_market(data):
    _refuse_unsupported(data)
    lines, demands, generators = (data.get(table, []) for table in ("lines", "demands", "generators"))
    ends = [line[end] for line in lines for end in ("from", "to")]
    buses = list(dict.fromkeys(ends + [row["bus"] for row in demands + generators]))

    takers = []  # bus, sign, cost, slope, lower, upper
    for d in demands:
        if "quantity" in d:
            takers.append((d["bus"], -1, 0, 0, d["quantity"], d["quantity"]))
        else:
            takers.append((d["bus"], -1, -d["intercept"], d["slope"], d.get("min", 0), d.get("max", np.inf)))
    for g in generators:
        if "owner" not in g:
            takers.append((g["bus"], 1, g["cost"], g.get("cost_slope", 0), 0, g["capacity"]))
    for key, sign in (("price_cap", 1), ("price_floor", -1)):
        if key in data.get("market", {}):
            takers += [(bus, sign, sign * data["market"][key], 0, 0, np.inf) for bus in buses]
    inject = np.zeros((len(buses), len(takers)))
    for k, (bus, sign, *_) in enumerate(takers):
        inject[buses.index(bus), k] = sign
    cost, slope, lower, upper = np.array([taker[2:] for taker in takers], float).T

    incidence = np.zeros((len(lines), len(buses)))
    for row, line in zip(incidence, lines, strict=True):
        row[buses.index(line["from"])] += 1
        row[buses.index(line["to"])] -= 1
    _, island = connected_components(incidence.T @ incidence != 0)
    references = np.unique(island, return_index=True)[1]
    reactance = np.array([line["reactance"] for line in lines], float)
    if lines:
        reactance /= np.median(abs(reactance))  # only ratios matter; this gives angles the size of flows
    flow = np.delete(incidence / reactance[:, None], references, axis=1)
    limit = np.array([line.get("limit", np.inf) for line in lines], float)
    units = [g for g in generators if "owner" in g]
    laplacian = incidence.T @ flow
    islands = (island == island[references, None]).astype(float)
    angles = np.linalg.solve(
        np.delete(laplacian, references, 0), np.delete(np.eye(len(buses)), references, 0)
    )
    ptdf = flow @ angles
    ptdf[abs(ptdf) < ROUNDING] = 0
    return Market(buses, units, inject, cost, slope, lower, upper, laplacian, flow, limit, islands, ptdf)


def _refuse_unsupported(data):
    unknown = set(data) - set(KEYS) - LABELS
    for table, keys in KEYS.items():
        rows = data.get(table, [])
        for row in [rows] if isinstance(rows, dict) else rows:
            unknown |= {f"{table}.{key}" for key in set(row) - keys}
    if unknown:
        raise ValueError(f"the oracle does not support {sorted(unknown)}")
    if data.get("market", {}).get("design", "integrated") != "integrated":
        raise ValueError("the oracle supports the integrated design only")
