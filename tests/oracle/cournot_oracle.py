"""Clearing by HiGHS, and a firm's global best response by SCIP, in the integrated Cournot market.

`data` is an instance file read as a dict, and `outputs` maps strategic generators' names to outputs.
Where prices are not unique, a firm gets those it likes best. A solver's failure raises RuntimeError.
"""

from dataclasses import dataclass

import highspy
import numpy as np
import pyscipopt as scip
from scipy import sparse
from scipy.optimize import linprog

from .market_arrays import read_market

ACTIVE = 1e-7  # a bound this near is reached
FEASIBILITY = 1e-9
ZOOM = 1e3  # HiGHS's QP solver ignores small steps, so it works in smaller units
PROXIMAL_WEIGHTS = (1e-3, 1e-2, 1e-4, 1e-1, 1.0)
PRICE_RESIDUAL = 1e-10
SCIP_FEASIBILITY = 1e-8
OPEN_GAP = 1e-7  # above the feasibility tolerance, or the gap may never close
# The defaults lost the optimum of about one random market in a thousand; with no presolve, far more.
SCIP_ROUTES = (
    {"constraints/SOS1/maxprerounds": 0},
    {"separating/maxrounds": 0, "separating/maxroundsroot": 0},
)


class Infeasible(Exception):
    """The operator cannot clear the market at these outputs."""


@dataclass(frozen=True)
class Clearing:
    welfare: float  # net of all costs, the firms' too; a fixed load's value counts as zero
    prices: dict[str, float]  # one valid choice, where there are several
    flows: list[float]  # in the order of the lines


@dataclass(frozen=True)
class BestProfit:
    status: str  # optimal, unbounded, infeasible or time_limit
    value: float
    bound: float
    outputs: dict[str, float] | None  # the firm's own


def firms(data):
    return list(dict.fromkeys(g["owner"] for g in data["generators"] if "owner" in g))


def clear(data, outputs):
    """The operator's dispatch at these outputs. Raises Infeasible where there is none."""
    m = read_market(data)
    y, flows, prices = _dispatch(m, m.injection(outputs, m.units))
    welfare = -(m.cost @ y + m.slope @ y**2 / 2) - _cost(m.units, outputs)
    return Clearing(float(welfare), dict(zip(m.buses, prices.tolist(), strict=True)), flows.tolist())


def profit(data, firm, outputs):
    """The firm's profit at these outputs, inf if unbounded: an LP over all valid prices, without SCIP."""
    m = read_market(data)
    own, _ = m.split(firm)
    y, flows, _ = _dispatch(m, m.injection(outputs, m.units))
    return _most_revenue(m, y, flows, m.injection(outputs, own)) - _cost(own, outputs)


def price_ranges(data, outputs, buses):
    """The least and the greatest valid price at each of these buses. Either may be infinite."""
    m = read_market(data)
    y, flows, _ = _dispatch(m, m.injection(outputs, m.units))
    one_unit = dict(zip(m.buses, np.eye(len(m.buses)), strict=True))
    return {
        bus: (-_most_revenue(m, y, flows, -one_unit[bus]), _most_revenue(m, y, flows, one_unit[bus]))
        for bus in buses
    }


def _most_revenue(m, y, flows, injection):
    """The most that an injection earns at any prices that support this dispatch."""
    # Columns: prices, the price takers' rents, the lines' prices. Rows: stationarity in y and in θ.
    rows = np.block(
        [
            [m.inject.T, -np.eye(len(y)), np.zeros((len(y), len(flows)))],
            [m.laplacian.T, np.zeros((m.flow.shape[1], len(y))), m.flow.T],
        ]
    )
    level, lower, upper = np.r_[y, flows], np.r_[m.lower, -m.limit], np.r_[m.upper, m.limit]
    signs = np.c_[np.where(level - lower < ACTIVE, -np.inf, 0), np.where(upper - level < ACTIVE, np.inf, 0)]
    lp = linprog(
        np.r_[-injection, np.zeros(len(level))],
        A_eq=rows,
        b_eq=np.r_[m.cost + m.slope * y, np.zeros(m.flow.shape[1])],
        bounds=[(None, None)] * len(m.buses) + signs.tolist(),
        options={"presolve": False},  # presolve cannot tell unbounded from infeasible
    )
    if lp.status == 3:
        return np.inf
    if lp.status != 0:
        raise RuntimeError(f"HiGHS found no prices for the dispatch: {lp.message}")
    return float(-lp.fun)


def best_profit(data, firm, outputs, time_limit=60.0):
    """The firm's global best response to its rivals' outputs. Its own entries in `outputs` are ignored.

    Profit is unbounded exactly when the firm is pivotal. If the market clears without it, its revenue is
    at most the welfare it adds, since welfare is concave. If not, scaling a feasible output down meets a
    facet of the feasible set, whose normal is a ray of valid prices along which its revenue grows.
    """
    m = read_market(data)
    own, rivals = m.split(firm)
    others = m.injection(outputs, rivals)
    if not _can_clear(m, others, []):
        if _can_clear(m, others, own):
            return BestProfit("unbounded", np.inf, np.inf, None)
        return BestProfit("infeasible", -np.inf, -np.inf, None)

    # Rounding now and then makes SCIP cut off the optimum, so it takes two different routes to it.
    runs = [_branch_and_bound(m, own, others, route, time_limit / len(SCIP_ROUTES)) for route in SCIP_ROUTES]
    best = max(runs, key=lambda run: run.value)
    status = "optimal" if all(run.status == "optimal" for run in runs) else "time_limit"
    return BestProfit(status, best.value, max(run.bound for run in runs), best.outputs)


def _branch_and_bound(m, own, others, route, time_limit):
    model, own_output = _mpec(m, own, others)
    model.setParams(route)
    model.setParam("limits/time", time_limit)
    model.optimize()
    status = {"optimal": "optimal", "gaplimit": "optimal", "timelimit": "time_limit"}.get(model.getStatus())
    if status is None:
        raise RuntimeError(f"SCIP ended with status {model.getStatus()} on a feasible, bounded problem")
    bound = np.inf if model.isInfinity(model.getDualbound()) else model.getDualbound()
    if not model.getNSols():
        return BestProfit(status, -np.inf, bound, None)
    best = {u["name"]: float(np.clip(model.getVal(own_output[u["name"]]), 0, u["capacity"])) for u in own}
    return BestProfit(status, model.getObjVal(), bound, best)


def _cost(units, outputs):
    return sum(
        (u["cost"] + u.get("cost_slope", 0) * outputs[u["name"]] / 2) * outputs[u["name"]] for u in units
    )


def _constraints(m, injection):
    """Balances and limits as rows over buses, and those rows' bounds net of the given injection."""
    factors = np.r_[m.islands, m.ptdf]
    room = np.r_[np.zeros(len(m.islands)), m.limit]
    return factors, (-room - factors @ injection, room - factors @ injection)


def _highs(rows, row_bounds, bounds):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("primal_feasibility_tolerance", FEASIBILITY)
    highs.addVars(rows.shape[1], *bounds)
    csr = sparse.csr_array(rows)
    highs.addRows(rows.shape[0], *row_bounds, csr.nnz, csr.indptr[:-1], csr.indices, csr.data)
    return highs


def _can_clear(m, injection, free_units):
    factors, row_bounds = _constraints(m, injection)
    extra = factors[:, [m.buses.index(unit["bus"]) for unit in free_units]]
    bounds = np.r_[m.lower, np.zeros(len(free_units))], np.r_[m.upper, [u["capacity"] for u in free_units]]
    highs = _highs(np.c_[factors @ m.inject, extra], row_bounds, bounds)
    highs.run()
    status = highs.getModelStatus()
    if status not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible):
        raise RuntimeError(f"HiGHS could not decide feasibility: {status}")
    return status == highspy.HighsModelStatus.kOptimal


def _dispatch(m, injection):
    """y, flows and prices. Proximal steps keep each QP strictly convex, and leave no bias at their limit."""
    if not _can_clear(m, injection, []):
        raise Infeasible("no dispatch balances these outputs within the limits")
    factors, row_bounds = _constraints(m, injection)
    n = len(m.cost)
    columns = np.arange(n + 1)
    rows = factors @ m.inject
    for attempt, weight in enumerate(PROXIMAL_WEIGHTS):
        # HiGHS's QP solver can fail on a bound that is nearly zero, so each retry moves the origin.
        origin = attempt * np.sqrt(np.arange(2, n + 2))
        proximal = np.where(m.slope > 0, 0, weight)
        shifted = np.array(row_bounds) - rows @ origin, np.array([m.lower, m.upper]) - origin
        highs = _highs(rows, ZOOM * shifted[0], ZOOM * shifted[1])
        highs.setOptionValue("primal_feasibility_tolerance", ZOOM * 10 * FEASIBILITY)
        highs.setOptionValue("qp_regularization_value", 0.0)
        highs.setOptionValue("qp_iteration_limit", 100 * n)
        highs.passHessian(n, n, highspy.HessianFormat.kTriangular, columns, columns[:-1], m.slope + proximal)
        y = np.zeros(n)
        for _ in range(200):
            highs.changeColsCost(
                n, columns[:-1], ZOOM * (m.cost + m.slope * origin - proximal * (y - origin))
            )
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                break
            solution = highs.getSolution()
            previous, y = y, origin + np.array(solution.col_value) / ZOOM
            if np.max(proximal * abs(y - previous)) < PRICE_RESIDUAL:
                return y, m.ptdf @ (m.inject @ y + injection), factors.T @ solution.row_dual / ZOOM
    raise RuntimeError("HiGHS did not solve the operator's problem: is welfare unbounded?")


def _mpec(m, own, others):
    """The firm's problem over the operator's KKT conditions. Strong duality makes its revenue concave:

    p·own = -Σ (cost y + slope y²) - Σ (bound × its multiplier) - p·others
    """
    model = scip.Model()
    model.hideOutput()
    model.setParam("numerics/feastol", SCIP_FEASIBILITY)
    model.setParam("limits/gap", OPEN_GAP)
    model.setParam("limits/absgap", OPEN_GAP)
    model.setParam("nlp/disable", True)
    model.setHeuristics(scip.SCIP_PARAMSETTING.OFF)
    objective = []

    def variable(lower=-np.inf, upper=np.inf):
        return model.addVar(lb=lower if lower > -np.inf else None, ub=upper if upper < np.inf else None)

    def dot(row, terms):
        return scip.quicksum(float(row[k]) * terms[k] for k in np.flatnonzero(row))

    def rent(level, lower, upper):
        """The multiplier of lower ≤ level ≤ upper, positive at the upper bound."""
        if lower == upper:
            multiplier = variable()
            objective.append(-upper * multiplier)
            return multiplier
        total = scip.Expr()
        for sign, bound in ((-1, lower), (1, upper)):
            if np.isfinite(bound):
                multiplier, slack = variable(0), variable(0)
                model.addCons(slack == sign * (bound - level))
                model.addConsSOS1([multiplier, slack])
                objective.append(-sign * bound * multiplier)
                total += sign * multiplier
        return total

    def charge(level, linear, quadratic):
        objective.append(-linear * level)
        if quadratic:
            square = variable(0)
            model.addCons(quadratic * level * level <= square)
            objective.append(-square)

    output = {unit["name"]: variable(0, unit["capacity"]) for unit in own}
    for unit in own:
        charge(output[unit["name"]], unit["cost"], unit.get("cost_slope", 0) / 2)
    prices = [variable() for _ in m.buses]
    angles = [variable() for _ in m.flow.T]
    takers = np.c_[m.cost, m.slope, m.lower, m.upper].tolist()
    y = [variable(lower, upper) for _, _, lower, upper in takers]
    for level, column, (cost, slope, lower, upper) in zip(y, m.inject.T, takers, strict=True):
        model.addCons(cost + slope * level + rent(level, lower, upper) == dot(column, prices))
        charge(level, cost, slope)
    line_prices = [rent(dot(row, angles), -k, k) for row, k in zip(m.flow, m.limit.tolist(), strict=True)]
    for j in range(len(angles)):
        model.addCons(dot(m.laplacian[:, j], prices) + dot(m.flow[:, j], line_prices) == 0)
    for b, bus in enumerate(m.buses):
        mine = scip.quicksum(output[unit["name"]] for unit in own if unit["bus"] == bus)
        model.addCons(dot(m.inject[b], y) + mine - dot(m.laplacian[b], angles) == -float(others[b]))
    model.setObjective(scip.quicksum(objective) - dot(others, prices), "maximize")
    return model, output
