"""Pyomo as people write it, and the models that are refused."""

import io
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct
from pyomo.network import Arc, Port
from pytest import approx

import epec


def goal(sense, loss):
    return {sense: loss if sense == "minimize" else -loss}


@pytest.mark.parametrize("upper", ["minimize", "maximize"])
@pytest.mark.parametrize("lower", ["minimize", "maximize"])
def test_stackelberg_in_blocks_follows_its_parameters(upper, lower):
    m = pyo.ConcreteModel()
    m.a, m.cap = pyo.Param(initialize=13, mutable=True), pyo.Param(initialize=50, mutable=True)
    m.cost = pyo.Var(initialize=1)
    m.cost.fix()
    m.firm = pyo.Block(range(3))
    for firm in m.firm.values():
        firm.q = pyo.Var([0], bounds=(np.int64(0), m.cap))
        firm.range = pyo.Constraint(expr=(-1, np.float32(2) * firm.q[0], 4 * m.cap))
        firm.skipped = pyo.Constraint(rule=lambda _: pyo.Constraint.Skip)
        firm.off = pyo.Constraint(expr=firm.q[0] <= 0)
        firm.off.deactivate()
        firm.closed = pyo.Block()
        firm.closed.c = pyo.Constraint(expr=firm.q[0] <= 0)
        firm.closed.deactivate()
    m.margin = pyo.Expression(expr=m.a - m.cost - sum(m.firm[:].q[0]))
    game = epec.Game(m)
    for i, firm in m.firm.items():
        add, sense = (game.add_follower, lower) if i else (game.add_leader, upper)
        rows = [firm.range, firm.skipped, firm.off, firm.closed.c]
        add(i, firm.q[:], rows, **goal(sense, -m.margin * firm.q[0]))
    # The leader makes half of a - cost, or its capacity, and each follower a third of what is left.
    for m.a, m.cap, outputs in [(13, 50, [6, 2, 2]), (25, 50, [12, 4, 4]), (25, 9, [9, 5, 5])]:
        assert epec.solve(game).status == "nash"
        assert [q.value for q in m.firm[:].q[0]] == approx(outputs, abs=1e-5)


def test_an_objective_component_or_a_constant(m):
    m.profit = pyo.Objective(expr=m.x, sense=pyo.maximize)
    game = epec.Game(m)
    with pytest.raises(epec.ModelError, match="profit has the opposite sense"):
        game.add_leader("a", m.x, minimize=m.profit)
    game.add_leader("a", m.x, maximize=m.profit)
    game.add_leader("b", m.y, minimize=np.float64(3))
    result = epec.solve(game)
    assert result.status == "nash"
    assert [leader.objective for leader in result.leaders.values()] == approx([2, 3])


def test_a_choice_by_a_parameter(m):
    m.p = pyo.Param(initialize=0, mutable=True)
    m.loss = pyo.Objective(expr=pyo.Expr_if(m.p >= 1, m.x, -m.x))
    for m.p, x in [(0, 2), (1, 1)]:
        assert epec.solve(m).status == "nash"
        assert m.x.value == approx(x)


def test_the_model_is_left_as_it_was(m):
    def printed():
        for variable in (m.x, m.y):
            variable.set_value(1)
        m.pprint(stream := io.StringIO())
        return stream.getvalue()

    m.c = pyo.Constraint(expr=m.y >= m.x)
    m.price = pyo.Expression(expr=m.x + m.y)
    before, game = printed(), epec.Game(m)
    follower = game.add_follower("f", m.y, m.c, minimize=m.price * m.y, takes_as_given=m.price)
    game.add_leader("l", m.x, maximize=follower.dual(m.c))
    assert epec.solve(game).status == "nash"
    for form in ("kkt", "mpec", "penalty"):
        epec.reformulate(game, form)
    assert printed() == before


ROWS = {
    "lower": lambda m: m.y >= 1,
    "lower turned": lambda m: -m.y <= -1,
    "upper": lambda m: m.z <= 1,
    "equation": lambda m: m.y == 2,
    "equation turned": lambda m: -m.y == -2,
    "range below": lambda m: (1, m.y, 3),
    "range above": lambda m: (1, m.z, 3),
    "closed range": lambda m: (1, m.z, 1),
    "slack": lambda m: m.y <= 100,
    "g >= q": lambda m: m.y >= m.x,
    "g <= q": lambda m: m.z <= m.x,
    "g == q": lambda m: m.y == m.x,
    "q == g": lambda m: m.x == m.y,
}


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
@pytest.mark.parametrize("row", ROWS)
def test_duals_agree_with_highs(m, row, sense):
    m.y.bounds = m.z.bounds = (0, 10)
    m.c = pyo.Constraint([0], rule=lambda m, _: ROWS[row](m))
    objective = goal(sense, 3 * m.y - 2 * m.z)
    game = epec.Game(m)
    follower = game.add_follower("f", [m.y, m.z], m.c, **objective)
    game.add_leader("l", m.x, minimize=m.x)
    assert epec.solve(game).status == "nash"
    m.x.fix()
    m.objective = pyo.Objective(expr=objective[sense], sense=getattr(pyo, sense))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("appsi_highs").solve(m)
    assert pyo.value(follower.dual(m.c)[0]) == approx(m.dual[m.c[0]], abs=1e-6)


@pytest.mark.parametrize("form", ["named", "anonymous", "generator", "slice", "numpy", "variable"])
def test_a_price_taker_produces_where_price_is_marginal_cost(m, form):
    m.named = pyo.Expression([0], rule=lambda m, _: 12 - m.y)
    price = {"named": m.named[0], "slice": m.named[0], "variable": m.z}.get(form, 12 - m.y)
    given = {"generator": iter([price]), "slice": m.named[:]}.get(form, [price])
    m.demand = pyo.Constraint(expr=m.z == 12 - m.y)
    cost = m.y ** np.int64(2) * np.float32(0.5) if form == "numpy" else m.y**2 / 2
    game = epec.Game(m)
    own = ([m.y, m.z], m.demand) if form != "variable" else (m.y, ())
    game.add_follower("f", *own, maximize=price * m.y - cost, takes_as_given=given)
    if form == "variable":
        game.add_equilibrium("market", m.z, m.demand)
    assert epec.solve(game).status == "optimal"
    assert m.y.value == approx(6)


@pytest.mark.parametrize("case", ["flattened", "term repeated", "two sums", "term elsewhere"])
def test_given_sums_within_sums(m, case):
    a, b = 10 + m.y, 4 + 2 * m.y
    # Each answer solves the first-order condition with the given sums held.
    given, loss, answer = {
        "flattened": ([a], (a - 4) * m.y + m.y**2, -2),
        "term repeated": ([a], (a + m.y) * m.y, -10 / 3),
        "two sums": ([a, b], (a + b) * m.y + m.y**2, -14 / 5),
        "term elsewhere": ([a], a * m.y + (m.y - 1) ** 2, -8 / 3),
    }[case]
    game = epec.Game(m)
    game.add_follower("f", m.y, minimize=loss, takes_as_given=given)
    assert epec.solve(game).status == "optimal"
    assert m.y.value == approx(answer)


@pytest.mark.parametrize("make", [lambda y: 2 * y, lambda y: -(y + 1)])
def test_a_given_expression_that_pyomo_may_merge_is_refused(m, make):
    given, game = make(m.y), epec.Game(m)
    game.add_follower("f", m.y, minimize=given * m.y + m.y**2 - given, takes_as_given=given)
    with pytest.raises(epec.ModelError, match="cannot be traced"):
        epec.solve(game)


@pytest.mark.parametrize(
    ("variables", "message"), [("x", "y appears in .* no owner"), ("xyz", "z has two owners")]
)
def test_ownership(m, variables, message):
    game = epec.Game(m)
    game.add_leader("l", [m.component(name) for name in variables], minimize=m.x + m.y**2)
    game.add_follower("f", m.z, minimize=m.z**2)
    with pytest.raises(epec.ModelError, match=message):
        epec.solve(game)


@pytest.mark.parametrize("kind", ["Constraint", "SOSConstraint", "LogicalConstraint", "Disjunct", "Arc"])
def test_no_restriction_is_dropped(m, kind):
    m.v, m.flag = pyo.Var([0, 1], bounds=(0, 1)), pyo.BooleanVar()
    m.inlet, m.outlet = Port(initialize={"flow": m.x}), Port(initialize={"flow": m.y})
    m.extra = {
        "Constraint": lambda: pyo.Constraint(expr=m.x >= 2),
        "SOSConstraint": lambda: pyo.SOSConstraint(var=m.v, sos=1),
        "LogicalConstraint": lambda: pyo.LogicalConstraint(expr=~m.flag),
        "Disjunct": Disjunct,
        "Arc": lambda: Arc(source=m.inlet, destination=m.outlet),
    }[kind]()
    game = epec.Game(m)
    game.add_leader("l", m.x, minimize=m.x)
    with pytest.raises(epec.ModelError, match=f"{kind} extra"):
        epec.solve(game)
    m.extra.deactivate()
    assert epec.solve(game).status == "nash"
    m.deactivate()
    with pytest.raises(epec.ModelError, match="deactivated"):
        epec.solve(game)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: math.nan * x,
        lambda x: math.inf * pyo.exp(x),
        lambda x: pyo.exp(x + math.nan),
        lambda x: x**math.nan,
        lambda x: pyo.floor(x),
        lambda x: pyo.Expr_if(x >= 1, x, 0),
    ],
)
def test_unreadable_objectives_are_named(m, make):
    game = epec.Game(m)
    game.add_leader("l", m.x, minimize=make(m.x))
    with pytest.raises(epec.ModelError, match="objective of 'l'"):
        epec.solve(game)
