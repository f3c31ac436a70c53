"""The usual recipe for the integrated Cournot market, as a peer. It shares no code with epec.

Gauss-Seidel diagonalisation from the competitive dispatch. Each firm's MPEC, on a sparse angle formulation
in per-unit terms, is solved by Ipopt with Scholtes's relaxation. One NLP serves all firms: bounds fix the
rivals' outputs and set the relaxation. Responses are local, so convergence proves nothing.

    python benchmarks/peers/ipopt_diagonalisation.py INSTANCE.toml...
"""

import sys
import time
import tomllib
from dataclasses import dataclass
from pathlib import Path

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

# Relaxations, in per-unit terms. A firm's first response walks all of them. Later ones start at the last
# from its previous primal and dual solution, and fall back on the whole homotopy if that fails.
# Longer homotopies were no more reliable. With a looser end, outputs creep along kinks and never settle.
HOMOTOPY = (1e-3, 1e-9)
# The textbook form walks a longer homotopy in every response, each stage warm-started from the last.
TEXTBOOK_HOMOTOPY = (1e-1, 1e-3, 1e-5, 1e-7, 1e-9)
TOLERANCE = 1e-5  # outputs have settled when a round moves none by more than this share of the largest
MAX_ROUNDS = 50
SECONDS = 5.0  # of CPU time, after which no round is begun
WARM_ITERATIONS = 60
COLD_ITERATIONS = 500
IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "bound_relax_factor": 0.0,
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
KEYS = {
    "lines": {"name", "from", "to", "reactance", "limit"},
    "demands": {"name", "bus", "intercept", "slope", "min", "max", "quantity"},
    "generators": {"name", "bus", "owner", "cost", "cost_slope", "capacity", "unit"},
}


@dataclass(frozen=True)
class PeerResult:
    """Where diagonalisation ended, and the work that it took."""

    outputs: dict[str, float]  # of the strategic generators
    converged: bool  # a whole round was solved, and moved no output by more than the tolerance
    rounds: int
    ipopt_iterations: int
    failed_responses: int


class Market:
    """The data in per-unit terms. Price takers are demands, the fringe, and the cap's and floor's slack."""

    def __init__(self, data: dict) -> None:
        rules = data.get("market", {})
        unknown = {
            key for table, keys in KEYS.items() for row in data.get(table, []) for key in set(row) - keys
        }
        unknown |= {"flowgates", "network"} & set(data)
        if unknown or rules.get("design", "integrated") != "integrated":
            raise ValueError(f"the peer needs the integrated design, without the keys {sorted(unknown)}")
        lines, demands, generators = (data.get(table, []) for table in KEYS)
        names = [line[end] for line in lines for end in ("from", "to")] + [
            r["bus"] for r in demands + generators
        ]
        index = {bus: i for i, bus in enumerate(dict.fromkeys(names))}

        def at(buses: list[str]) -> sparse.csc_matrix:
            entries = np.ones(len(buses)), ([index[bus] for bus in buses], range(len(buses)))
            return sparse.csc_matrix(entries, shape=(len(index), len(buses)))

        self.units = [g for g in generators if "owner" in g]
        self.base = np.mean([g["capacity"] for g in self.units])
        self.base_price = np.mean([abs(d["intercept"]) for d in demands if "intercept" in d] or [100.0])
        scale = np.array([1 / self.base_price, self.base / self.base_price, 1 / self.base, 1 / self.base])

        def supply(g: dict) -> tuple:
            return g["cost"], g.get("cost_slope", 0), 0, g["capacity"]

        takers = [(g["bus"], 1, *supply(g)) for g in generators if "owner" not in g]
        takers += [
            (d["bus"], -1, -d["intercept"], d["slope"], d.get("min", 0), d.get("max", np.inf))
            for d in demands
            if "quantity" not in d
        ]
        for key, sign in (("price_cap", 1), ("price_floor", -1)):
            if key in rules:
                takers += [(bus, sign, sign * rules[key], 0, 0, np.inf) for bus in index]
        self.taker_at = ca.DM(
            at([t[0] for t in takers]) @ sparse.diags([float(t[1]) for t in takers]).tocsc()
        )
        self.cost, self.slope, self.lower, self.upper = (np.array([t[2:] for t in takers]) * scale).T
        self.unit_at = ca.DM(at([g["bus"] for g in self.units]))
        self.unit_cost, self.unit_slope, _, self.capacity = (
            np.array([supply(g) for g in self.units]) * scale
        ).T
        fixed = [d for d in demands if "quantity" in d]
        self.load = at([d["bus"] for d in fixed]) @ np.array([d["quantity"] for d in fixed]) / self.base

        incidence = at([line["from"] for line in lines]) - at([line["to"] for line in lines])
        _, island = connected_components(abs(incidence) @ abs(incidence).T)
        angles = np.setdiff1d(range(len(index)), np.unique(island, return_index=True)[1])
        susceptance = np.array([1 / line["reactance"] for line in lines])
        flow = sparse.diags(susceptance / (np.median(abs(susceptance)) if lines else 1)) @ incidence[angles].T
        limit = np.array([line.get("limit", np.inf) for line in lines]) / self.base
        self.laplacian = ca.DM((incidence @ flow).tocsc().sorted_indices())
        self.flow = ca.DM(flow.tocsr()[np.isfinite(limit)].tocsc())
        self.limit = limit[np.isfinite(limit)]


class _Recipe:
    """The compiled problems. Variables: outputs, price takers, angles, bus prices, line prices."""

    def __init__(self, m: Market, homotopy: tuple[float, ...]) -> None:
        self.market = m
        sizes = len(m.units), len(m.cost), m.flow.shape[1], len(m.load), len(m.limit)
        output, taken, angle, price, line_price = (ca.MX.sym("x", size) for size in sizes)
        own = ca.MX.sym("own", len(m.units))
        unit_cost = (m.unit_cost + m.unit_slope * output / 2) * output
        balance = m.laplacian @ angle + m.load - m.unit_at @ output - m.taker_at @ taken
        flow = m.flow @ angle

        # One signed multiplier for both bounds of a quantity halves the multipliers.
        level = ca.vertcat(taken, flow)
        rent = ca.vertcat(m.taker_at.T @ price - m.cost - m.slope * taken, line_price)
        lower, upper = np.r_[m.lower, -m.limit], np.r_[m.upper, m.limit]
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        below, above = np.flatnonzero(has_lower).tolist(), np.flatnonzero(has_upper).tolist()
        signed = np.flatnonzero(~(has_lower & has_upper)).tolist()
        products = ca.vertcat(
            rent[below, 0] * (lower[below] - level[below, 0]),
            rent[above, 0] * (upper[above] - level[above, 0]),
        )
        stationarity = m.laplacian.T @ price + m.flow.T @ line_price
        rows = ca.vertcat(balance, flow, stationarity, rent[signed, 0], products)

        zero_buses, zero_angles = np.zeros(sizes[3]), np.zeros(sizes[2])
        self.products = products.numel()
        self.lbg = np.r_[zero_buses, -m.limit, zero_angles, np.where(has_lower[signed], -np.inf, 0)]
        self.lbg = np.r_[self.lbg, np.full(self.products, -np.inf)]
        self.ubg = np.r_[zero_buses, m.limit, zero_angles, np.where(has_upper[signed], np.inf, 0)]
        free = np.full(sum(sizes[2:]), np.inf)
        self.lbx, self.ubx = np.r_[np.zeros(sizes[0]), m.lower, -free], np.r_[m.capacity, m.upper, free]

        primal = ca.vertcat(output, taken, angle)
        total_cost = ca.sum1(unit_cost) + ca.sum1((m.cost + m.slope * taken / 2) * taken)
        self.dispatch = _ipopt({"x": primal, "f": total_cost, "g": ca.vertcat(balance, flow)}, {})
        loss = ca.dot(own, unit_cost - (m.unit_at.T @ price) * output)
        nlp = {"x": ca.vertcat(primal, price, line_price), "p": own, "f": loss, "g": rows}
        self.homotopy = homotopy
        first = _ipopt(nlp, {"mu_init": homotopy[0] / 10, "bound_push": 1e-3, "bound_frac": 1e-3})
        # CasADi fixes Ipopt's options per solver, so there is one per stage, all with the same derivatives.
        shared = {name: first.get_function(f"nlp_{name}") for name in ("grad_f", "jac_g")}
        shared["hess_lag"] = first.get_function("nlp_hess_l")
        self.stages = [first] + [_ipopt(nlp, _warm(t), shared) for t in homotopy[1:]]
        self.restart = _ipopt(nlp, _warm(homotopy[-1] / 10) | {"max_iter": WARM_ITERATIONS}, shared)
        self.iterations = 0

    def competitive_point(self) -> np.ndarray:
        n, rows = self.dispatch.size1_in("x0"), self.dispatch.size1_in("lbg")
        found = self.dispatch(lbx=self.lbx[:n], ubx=self.ubx[:n], lbg=self.lbg[:rows], ubg=self.ubg[:rows])
        return np.r_[found["x"].full().ravel(), found["lam_g"].full().ravel()]

    def respond(self, own: np.ndarray, point: np.ndarray, previous: dict | None) -> dict | None:
        """A local best response to the outputs in `point`, as Ipopt's next start; None on failure."""
        lbx, ubx, rivals = self.lbx.copy(), self.ubx.copy(), np.flatnonzero(~own)
        lbx[rivals] = ubx[rivals] = point[rivals]
        fixed = {"p": ca.DM(own.astype(float)), "lbx": ca.DM(lbx), "ubx": ca.DM(ubx), "lbg": ca.DM(self.lbg)}

        def run(solver: ca.Function, relaxation: float, start: dict) -> tuple[dict, bool]:
            found = solver(ubg=np.r_[self.ubg, np.full(self.products, relaxation)], **fixed, **start)
            stats = solver.stats()
            self.iterations += stats["iter_count"]
            return {f"{key}0": found[key] for key in ("x", "lam_x", "lam_g")}, stats["success"]

        if previous is not None:
            # The latest point is feasible for this firm; its own multipliers are the best guess.
            start, solved = run(self.restart, self.homotopy[-1], previous | {"x0": point})
            if solved:
                return start
        start = {"x0": point}
        for solver, relaxation in zip(self.stages, self.homotopy, strict=True):
            start, solved = run(solver, relaxation, start)
        return start if solved else None


def _warm(barrier: float) -> dict:
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    return {"warm_start_init_point": "yes", "mu_init": barrier} | {f"warm_start_{p}": barrier for p in pushes}


def _ipopt(nlp: dict, options: dict, derivatives: dict | None = None) -> ca.Function:
    settings = {"print_time": False, "calc_lam_p": False, "no_nlp_grad": True, **(derivatives or {})}
    return ca.nlpsol(
        "peer", "ipopt", nlp, settings | {"ipopt": IPOPT | {"max_iter": COLD_ITERATIONS} | options}
    )


def solve(data: dict, textbook: bool = False) -> PeerResult:
    """Diagonalise until the outputs settle, or the rounds or the time run out."""
    deadline = time.process_time() + SECONDS
    market = Market(data)
    recipe = _Recipe(market, TEXTBOOK_HOMOTOPY if textbook else HOMOTOPY)

    owners = np.array([unit["owner"] for unit in market.units])
    starts = dict.fromkeys(owners)
    point, n = recipe.competitive_point(), len(owners)
    rounds, failures, converged = 0, 0, False
    while rounds < MAX_ROUNDS and time.process_time() < deadline:
        rounds += 1
        before, failures_before = point[:n], failures
        for firm in starts:
            starts[firm] = recipe.respond(owners == firm, point, None if textbook else starts[firm])
            if starts[firm] is None:
                failures += 1
            else:
                point = starts[firm]["x0"].full().ravel()
        if np.max(abs(point[:n] - before)) <= TOLERANCE * np.max(point[:n]):
            converged = failures == failures_before
            break
    outputs = {unit["name"]: float(point[k] * market.base) for k, unit in enumerate(market.units)}
    return PeerResult(outputs, converged, rounds, recipe.iterations, failures)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        print(path.stem, solve(tomllib.loads(path.read_text())))
