"""The penalty NLP gets off the kinks that trap it, and Ipopt's NLPs ignore limits that stand for none."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import epec
from epec.numeric.rows import Rows
from epec.numeric.terms import Terms
from epec.options import Options
from epec.reformulation.function import Function
from epec.reformulation.problem import Conditions, System
from epec.response.nlp import Nlp
from epec.runtime.budget import Budget


@pytest.mark.parametrize("scenario", ["summer-2", "summer-5"])
def test_the_penalty_reaches_a_b_stationary_point_in_the_separated_benelux(scenario):
    instance = epec.load("benelux").vary(scenario, {"market.design": "separated"})
    result = epec.solve(instance, method="penalty", starts=2)
    assert result.stopped == "converged"
    assert all(leader.b_stationary for leader in result.leaders.values())
    assert {step.phase for step in result.history} == {"penalty"}


@pytest.mark.parametrize("limit", [99999, 1e9, 1e20])
@pytest.mark.parametrize(
    "options",
    [{}, {"method": "penalty", "starts": 1}, {"local": True, "starts": 1}],
    ids=["auto", "penalty", "local"],
)
def test_placeholder_limits_leave_stackelbergs_outputs(options, limit):
    # At the price 13 − Q and the cost 1, two leaders make 4 each and their follower 2.
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var([0, 1], bounds=(0, limit), initialize=1), pyo.Var(bounds=(0, limit))
    m.room = pyo.Constraint([0, 1, 2], rule=lambda m, _: m.x[0] + m.x[1] + m.y <= limit)
    margin = 12 - m.x[0] - m.x[1] - m.y
    game = epec.Game(m)
    game.add_follower("follower", m.y, m.room[2], maximize=margin * m.y)
    for i in m.x:
        game.add_leader(f"leader{i}", m.x[i], m.room[i], maximize=margin * m.x[i])
    assert epec.solve(game, **options).stopped == "converged"
    assert (m.x[0].value, m.x[1].value, m.y.value) == approx((4, 4, 2), abs=1e-5)


@pytest.mark.parametrize("kind", ["bound", "row", "pair"])
@pytest.mark.parametrize(("limit", "best"), [(1e20, 5000), (4000, 4000)])
def test_a_far_limit_counts_only_if_it_binds(kind, limit, best):
    system = System()
    x = system.add_variable("x", upper=limit if kind == "bound" else np.inf)
    y = system.add_variable("y")
    cost = system.add_row(Function({(x, x): 1.0, (x,): -1e4, (y, y): 1.0}), "cost")
    room = system.add_row(Function({(): limit, (x,): -1.0}), "room")
    conditions = {
        "bound": Conditions([x, y]),
        "row": Conditions([x, y], inequalities=[room]),
        "pair": Conditions([x, y], left=[system.add_row(Function.variable(y), "y")], right=[room]),
    }[kind]
    nlp = Nlp(Rows(system, Terms.of(system)), cost, conditions, Budget(Options()), {})
    found, converged = nlp.solve(np.ones(2), penalty=1.0)
    assert converged and found == approx([best, 0], abs=1e-3)
