"""Neither a far origin nor a unit that was fitted badly may excuse anything. The values are closed forms."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import epec
from epec.certify.verifier import Values, Verifier
from epec.numeric import compiled
from epec.numeric.scaling import fit_scaling
from epec.response.walk.quadratic import minimise


def bidder(stray=0.0):
    """Of a demand of 9, a rival serves 6 at 2, and more at 5. So a bid of b ≤ 5 earns 3 (b − 4)."""
    m = pyo.ConcreteModel()
    m.bid = pyo.Var(bounds=(4, 12), initialize=4.9)
    m.x = pyo.Var(["cheap", "dear", "firm", "demand"], within=pyo.NonNegativeReals)
    m.limits = pyo.ConstraintList()
    for name, limit in {"cheap": 6, "dear": 8, "firm": 5, "demand": 9}.items():
        m.limits.add(m.x[name] <= limit)
    m.balance = pyo.Constraint(expr=m.x["cheap"] + m.x["dear"] + m.x["firm"] - m.x["demand"] == 0)
    cost = 2 * m.x["cheap"] + 5 * m.x["dear"] + m.bid * m.x["firm"] - 10 * m.x["demand"] + stray * m.bid
    game = epec.Game(m)
    market = game.add_follower("market", m.x, [m.limits, m.balance], minimize=cost)
    game.add_leader("firm", m.bid, maximize=(market.dual(m.balance) - 4) * m.x["firm"])
    return game


@pytest.mark.parametrize("stray", [1e-9, 1e-15, 1e-20])
def test_a_stray_term_in_the_followers_objective(stray):
    result = epec.check(bidder(stray))
    assert (result.status, result.leaders["firm"].gain) == ("not_nash", approx(0.3))


@pytest.mark.parametrize("power", [30, 40, 50])
def test_units_that_are_far_too_small_are_fitted_again(monkeypatch, power):
    def misfit(problem, terms):
        scaling, units = fit_scaling(problem, terms), np.ones(terms.one + 1)
        units[problem.anticipated.primal + problem.leaders[0].conditions.variables] = 2.0**-power
        sizes, own = np.zeros(len(scaling.sizes)), terms.where(terms.first < terms.one)
        np.maximum.at(sizes, own.row, units[own.first] * units[own.second])
        return replace(
            scaling,
            units=scaling.units * units[:-1],
            sizes=scaling.sizes * sizes,
            typical=scaling.typical * sizes,
        )

    monkeypatch.setattr(compiled, "fit_scaling", misfit)
    game = bidder()
    game.model.bid.value = 6
    result = epec.check(game)
    assert (result.status, result.leaders["firm"].gain) == ("not_nash", approx(3))


@pytest.mark.parametrize("rate", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize(("curvature", "best"), [(1.0, 0.5), (-1.0, 2.0)])
def test_curvature_survives_a_steep_multiplier(rate, curvature, best):
    """Minimise c (x − 1/2)² / 2 over 0 ≤ x ≤ 2, where x = rate · μ."""
    form = curvature * np.array([[1.0, 0.0, -0.5], [0.0, 0.0, 0.0], [-0.5, 0.0, 0.25]])
    rows = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 2.0]])
    assert minimise(form, rows, np.array([[-1.0, rate, 0.0]])).point[0] == approx(best, abs=1e-5)


@pytest.mark.parametrize("origin", [0, 300, 900, 1e4])
@pytest.mark.parametrize(("excess", "status"), [(1e-7, "nash"), (3e-4, "invalid_point")])
def test_an_origin_excuses_no_broken_budget(origin, excess, status):
    m = pyo.ConcreteModel()
    m.q = pyo.Var([0, 1], initialize={0: origin + 1, 1: origin + 1 + excess})
    x, y = m.q[0] - origin, m.q[1] - origin
    m.budget = pyo.Constraint(expr=x + y == 2)
    game = epec.Game(m)
    game.add_leader("firm", m.q, m.budget, maximize=x * (4 - x) + y * (4 - y))
    assert epec.check(game).status == status


@pytest.mark.parametrize("origin", [0, 900, 1e4])
@pytest.mark.parametrize(("error", "status"), [(1e-7, "nash"), (5e-4, "invalid_point")])
def test_an_origin_excuses_no_wrong_response(origin, error, status):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1), initialize=1), pyo.Var(initialize=origin + 1 + error)
    game = epec.Game(m)
    game.add_follower("follower", m.y, minimize=(m.y - origin - m.x) ** 2)
    game.add_leader("leader", m.x, maximize=m.x)
    assert epec.check(game).status == status


@pytest.mark.parametrize(("bid", "fault"), [(4.5, None), (3.5, "a bound of bid is broken by 0.5")])
def test_strategies_are_judged_apart_from_an_open_response(bid, fault):
    game = bidder()
    variables = {id(game.model.bid): bid} | {id(x): 0.0 for x in game.model.x.values()}
    values, verifier = Values(variables, {game.followers["market"]: {}}, {}), Verifier(game)
    assert verifier.fault(values, 1e-8) is not None
    assert verifier.fault_in_strategies(values, 1e-8) == fault
