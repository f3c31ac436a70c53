"""A lone firm's global best response by SCIP, as a peer. It shares no code with epec.

The firm chooses outputs q. The operator then chooses the price takers' quantities t and the angles θ:

    min  Σ (cost t + slope t² / 2)
    s.t. L θ + load = U q + T t       with the bus prices π
         lower ≤ t ≤ upper            with the multipliers μ⁻, μ⁺
         −limit ≤ F θ ≤ limit         with the multipliers ν⁻, ν⁺

SCIP gets the operator's KKT conditions, with an SOS1 constraint on each slack and its multiplier. By strong
duality, the firm's bilinear revenue π·Uq is the concave function

    π·load − limit·(ν⁻ + ν⁺) − Σ (cost t + slope t² + upper μ⁺ − lower μ⁻).
"""

import time
from typing import NamedTuple

import numpy as np
from casadi import DM
from peers.ipopt_diagonalisation import Market
from pyscipopt import Expr, Model, quicksum


class Bracket(NamedTuple):
    """What SCIP knows of the firm's best profit when it stops."""

    found: float
    bound: float
    is_finished: bool
    search_seconds: float  # CPU time, from the built model


def _times(matrix: DM, vector: list) -> list[Expr]:
    rows = matrix.sparse().tocsr()
    return [quicksum(a * vector[j] for j, a in zip(row.indices, row.data, strict=True)) for row in rows]


def solve(data: dict, gap: float, seconds: float) -> Bracket:
    """Search until the relative gap is closed, or for so many CPU seconds."""
    m, model = Market(data), Model()

    def between(level: Expr, lower: float, upper: float) -> tuple[Expr, Expr]:
        """Bound a quantity. Give μ⁺ − μ⁻, and upper μ⁺ − lower μ⁻."""
        rent, value = Expr(), Expr()
        for sign, bound in ((-1, lower), (1, upper)):
            if np.isfinite(bound):
                slack, multiplier = model.addVar(), model.addVar()
                model.addCons(slack == sign * (bound - level))
                model.addConsSOS1([slack, multiplier])
                rent, value = rent + sign * multiplier, value + sign * bound * multiplier
        return rent, value

    output = [model.addVar(ub=capacity) for capacity in m.capacity]
    sizes = len(m.cost), m.flow.shape[1], len(m.load)
    taken, angle, price = ([model.addVar(lb=None) for _ in range(size)] for size in sizes)
    takers = list(map(between, taken, m.lower, m.upper))
    lines = list(map(between, _times(m.flow, angle), -m.limit, m.limit))

    balances = _times(m.laplacian, angle), m.load, _times(m.unit_at, output), _times(m.taker_at, taken)
    for export, load, made, supplied in zip(*balances, strict=True):
        model.addCons(export + load == made + supplied)
    for k, paid in enumerate(_times(m.taker_at.T, price)):
        model.addCons(paid - m.cost[k] - m.slope[k] * taken[k] == takers[k][0])
    line_prices = _times(m.flow.T, [rent for rent, _ in lines])
    for by_buses, by_lines in zip(_times(m.laplacian.T, price), line_prices, strict=True):
        model.addCons(by_buses + by_lines == 0)

    profit = quicksum(load * one for load, one in zip(m.load, price, strict=True))
    profit -= quicksum(value for _, value in takers + lines)
    costs = np.r_[m.cost, m.unit_cost], np.r_[m.slope, m.unit_slope / 2]
    for quantity, linear, quadratic in zip(taken + output, *costs, strict=True):
        profit -= linear * quantity
        if quadratic:  # SCIP takes a linear objective, and cuts each square best on its own.
            square = model.addVar()
            model.addCons(quadratic * quantity**2 <= square)
            profit -= square
    model.setObjective(profit, "maximize")

    model.hideOutput()
    model.setParams(
        {"limits/gap": gap, "limits/time": seconds, "timing/clocktype": 1, "numerics/feastol": 1e-7}
    )
    began = time.process_time()
    model.optimize()
    taken_seconds = time.process_time() - began
    money = m.base * m.base_price
    is_finished = model.getStatus() in ("optimal", "gaplimit")
    return Bracket(money * model.getPrimalbound(), money * model.getDualbound(), is_finished, taken_seconds)
