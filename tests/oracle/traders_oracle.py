"""The traders' market of Chitkara and Zhong, written in awards alone, with no angles or balance rows.

With outputs x (units), bid factors k and awards F (bids), and existing rights R:

    demand   q = E x + D F + R       E (buses × units) places the units
    price    p = a - b q             D (buses × bids) is 1 at a bid's sink and -1 at its source
    flow     f = -H (D F + R)        H (lines × buses) holds the distribution factors

The operator's gradient in F is k Dᵀp under reading P. Reading D subtracts Dᵀ(b D (k F)) from it. Awards
answer x and k if no feasible awards are worth more along that gradient.

`data` is an instance file read as a dict, with one demand curve at every bus. A `point` maps names such as
"output[g]", "factor[F]" and "award[F]" to values. A solver's failure raises RuntimeError.
"""

from dataclasses import dataclass

import numpy as np
import pyscipopt as scip
from scipy.optimize import linprog

from .market_arrays import read_market

SCIP_FEASIBILITY = 1e-8
OPEN_GAP = 1e-6
MOST_NODES = 500


@dataclass(frozen=True)
class Settlement:
    """What a point comes to. Prices and demands are by bus, and flows in the order of the lines."""

    prices: dict[str, float]
    demands: dict[str, float]
    flows: list[float]
    profits: dict[str, float]  # by player
    consumer_surplus: float
    violation: float  # the most by which a limit is broken
    regret: float  # what the operator would gain along its gradient by other awards


@dataclass(frozen=True)
class BestProfit:
    """The best profit found, a proved bound on it, and the point that earns it."""

    value: float
    bound: float
    point: dict[str, float]


class Traders:
    """One instance. The private methods take arrays of numbers or of SCIP's expressions alike."""

    def __init__(self, data):
        market = data.get("market", {})
        self.reading = market.get("reading", "P")
        self.units, self.bids = data["generators"], data["bids"]
        self.rights, self.contracts = data.get("rights", []), data.get("contracts", [])
        if market.get("design") == "traders-only":
            barred = {unit["owner"] for unit in self.units}
            self.bids = [bid for bid in self.bids if bid["owner"] not in barred]
            self.rights = [r | {"owner": None} if r["owner"] in barred else r for r in self.rights]
        self.cartel = {member: c["name"] for c in data.get("cartels", []) for member in c["members"]}
        self.players = list(dict.fromkeys(self.player(row["owner"]) for row in self.units + self.bids))

        network = read_market({table: data[table] for table in ("lines", "demands", "generators")})
        self.buses, self.H, self.limit = network.buses, network.ptdf, network.limit
        curves = [{row["bus"]: row for row in data["demands"]}[bus] for bus in self.buses]
        self.a, self.b, self.least, self.most = np.array(
            [(c["intercept"], c["slope"], c.get("min", 0), c.get("max", np.inf)) for c in curves], float
        ).T
        self.E = np.array([self._at(unit["bus"]) for unit in self.units]).T
        self.D = np.array([self._path(bid) for bid in self.bids]).T
        self.R = sum((r["quantity"] * self._path(r) for r in self.rights), np.zeros(len(self.buses)))
        self.quantity = np.array([bid["quantity"] for bid in self.bids], float)

    def player(self, owner):
        return self.cartel.get(owner, owner)

    def choices(self, player):
        """The range of each value that the player chooses."""
        ranges = [(f"output[{u['name']}]", u["owner"], 0, u["capacity"]) for u in self.units]
        ranges += [
            (f"factor[{b['name']}]", b["owner"], b.get("min_factor", 0), b.get("max_factor", 1))
            for b in self.bids
        ]
        return {name: (lo, hi) for name, owner, lo, hi in ranges if self.player(owner) == player and lo < hi}

    def settle(self, point):
        """Prices, flows and profits at a point with awards, and how far those are from the operator's."""
        x, k, awards = (values.astype(float) for values in self._arrays(point))
        demands, prices = self._demands(x, awards), self._prices(x, awards)
        rows, room = self._limits(x)
        gradient = self._gradient(prices, k, awards)
        best = linprog(-gradient, A_ub=rows, b_ub=np.maximum(room, rows @ awards), bounds=(None, None))
        if best.status != 0:
            raise RuntimeError(f"HiGHS did not solve the auction: {best.message}")
        return Settlement(
            prices=dict(zip(self.buses, prices.tolist(), strict=True)),
            demands=dict(zip(self.buses, demands.tolist(), strict=True)),
            flows=(-self.H @ (self.D @ awards + self.R)).tolist(),
            profits={player: float(self._profit(player, prices, x, k, awards)) for player in self.players},
            consumer_surplus=float(self.b @ demands**2 / 2),
            violation=float(max(0, *(rows @ awards - room))),
            regret=float(gradient @ (best.x - awards)),
        )

    def best_profit(self, player, point, free=None):
        """The player's best profit over the `free` values, by default all of its own, found by SCIP.

        The operator's KKT conditions are constraints, so the player picks among the operator's answers.
        """
        model = scip.Model()
        model.hideOutput()
        model.setParam("numerics/feastol", SCIP_FEASIBILITY)
        model.setParams({"limits/gap": OPEN_GAP, "limits/absgap": OPEN_GAP, "limits/totalnodes": MOST_NODES})
        model.setParams({"nlp/disable": True, "constraints/SOS1/maxprerounds": 0})
        model.setHeuristics(scip.SCIP_PARAMSETTING.OFF)
        model.setParam("heuristics/trysol/freq", 1)  # it accepts a node's point at that point's true profit
        ranges = {name: ends for name, ends in self.choices(player).items() if free is None or name in free}
        ranges |= {f"award[{bid['name']}]": (0, bid["quantity"]) for bid in self.bids}
        variables = {name: model.addVar(lb=low, ub=high) for name, (low, high) in ranges.items()}
        x, k, awards = self._arrays(point | variables)
        # With a variable for each price, SCIP has fewer products to relax.
        prices = np.array([model.addVar(lb=None) for _ in self.buses], object)
        for residual in prices - self._prices(x, awards):
            model.addCons(residual == 0)

        rows, room = self._limits(x)
        multipliers = np.array([model.addVar() for _ in rows], object)
        for multiplier, left in zip(multipliers, room - rows @ awards, strict=True):
            slack = model.addVar()
            model.addCons(slack == left)
            model.addConsSOS1([multiplier, slack])
        for residual in self._gradient(prices, k, awards) - rows.T @ multipliers:
            model.addCons(residual == 0)
        profit = model.addVar(lb=None)
        model.addCons(profit <= self._profit(player, prices, x, k, awards))
        model.setObjective(profit, "maximize")
        model.optimize()
        if not model.getNSols():
            # Where rights can run in loops at no change in profit, the first solution comes late.
            model.setParams({"limits/totalnodes": 100 * MOST_NODES, "limits/solutions": 1})
            model.optimize()
        if not model.getNSols():
            raise RuntimeError(f"SCIP found no answer of the operator, and ended as {model.getStatus()}")
        found = {name: model.getVal(variable) for name, variable in variables.items()}
        return BestProfit(model.getObjVal(), model.getDualbound(), point | found)

    def _at(self, bus):
        return np.eye(len(self.buses))[self.buses.index(bus)]

    def _path(self, row):
        return self._at(row["to"]) - self._at(row["from"])

    def _arrays(self, point):
        x = [point[f"output[{unit['name']}]"] for unit in self.units]
        k = [point.get(f"factor[{bid['name']}]", bid.get("min_factor")) for bid in self.bids]
        awards = [point[f"award[{bid['name']}]"] for bid in self.bids]
        return np.array(x, object), np.array(k, object), np.array(awards, object)

    def _demands(self, x, awards):
        return self.E @ x + self.D @ awards + self.R

    def _prices(self, x, awards):
        return self.a - self.b * self._demands(x, awards)

    def _gradient(self, prices, k, awards):
        gradient = k * (self.D.T @ prices)
        return gradient if self.reading == "P" else gradient - self.D.T @ (self.b * (self.D @ (k * awards)))

    def _limits(self, x):
        """The operator's constraints, as rows @ awards ≤ room."""
        n = len(self.bids)
        levels = np.r_[np.eye(n), self.H @ self.D, self.D]
        offsets = np.concatenate([np.zeros(n), self.H @ self.R, self.E @ x + self.R])
        upper, lower = (
            np.r_[self.quantity, self.limit, self.most],
            np.r_[np.zeros(n), -self.limit, self.least],
        )
        bounds = np.r_[upper, -lower]
        finite = np.isfinite(bounds)
        return np.r_[levels, -levels][finite], bounds[finite] - np.concatenate([offsets, -offsets])[finite]

    def _profit(self, player, prices, x, k, awards):
        total = 0
        for unit, output, price in zip(self.units, x, self.E.T @ prices, strict=True):
            if self.player(unit["owner"]) == player:
                total += (price - unit["cost"] - unit.get("cost_slope", 0) / 2 * output) * output
        for bid, factor, award, spread in zip(self.bids, k, awards, self.D.T @ prices, strict=True):
            if self.player(bid["owner"]) == player:
                total += (1 - factor) * spread * award
        for right in self.rights:
            if self.player(right["owner"]) == player:
                total += right["quantity"] * (self._path(right) @ prices)
        for contract in self.contracts:
            if self.player(contract["seller"]) == player:
                total += contract["quantity"] * (contract["strike"] - self._at(contract["bus"]) @ prices)
        return total
