"""`check` where the followers have several responses, and their variables are left open."""

import random
from fractions import Fraction
from itertools import product

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import epec
from epec.backends import scip
from epec.errors import SolverError

# Each lower level has solutions (y0, y1) in the triangle y >= 0, y0 + y1 <= 1, whatever the leaders do.


def linear(m, game):
    m.total = pyo.Constraint(expr=sum(m.y.values()) == 1)
    game.add_follower("f", m.y, m.total, minimize=sum(m.y.values()))
    return m.y, lambda *_: True


def quadratic(m, game):
    game.add_follower("f", m.y, minimize=(sum(m.y.values()) - 1) ** 2 + m.y[2])
    return m.y, lambda a, b: a + b == 1


def exponential(m, game):
    total = sum(m.y.values())
    game.add_follower("f", m.y, minimize=pyo.exp(total - 1) - total + m.y[2])
    return m.y, lambda a, b: a + b == 1


def prices(m, game):
    """Three rows hold one variable, and share its cost of 1 among their duals."""
    m.g = pyo.Var()
    m.rows = pyo.Constraint(range(3), rule=lambda m, _: m.g >= 1)
    return game.add_follower("f", m.g, m.rows, minimize=m.g).dual(m.rows), lambda *_: True


def two_edges(m, game):
    m.total = pyo.Constraint(expr=sum(m.y.values()) == 1)
    m.pair = Complementarity(expr=complements(m.y[0] >= 0, m.y[1] >= 0))
    game.add_equilibrium("e", m.y, [m.total, m.pair])
    return m.y, lambda a, b: a * b == 0


def coordination(m, game):
    """Two followers whose game has the equilibria (0, 1), (1, 0) and (1/3, 1/3)."""
    for i in (0, 1):
        game.add_follower(i, m.y[i], minimize=m.y[i] ** 2 / 2 + (2 * m.y[1 - i] - 1) * m.y[i])
    return m.y, lambda a, b: (a, b) in ((0, 1), (1, 0), (Fraction(1, 3),) * 2)


LEVELS = [linear, quadratic, exponential, prices, two_edges, coordination]
GRID = [(Fraction(a, 24), Fraction(b, 24)) for a, b in product(range(25), repeat=2) if a + b <= 24]
# The least values of these lie on the grid, on each of the sets above and under each constraint below.
LOSSES = [
    lambda a, b: 0 * a,
    lambda a, b: a,
    lambda a, b: -b,
    lambda a, b: -a - b,
    lambda a, b: (2 * a - 1) ** 2,
    lambda a, b: (4 * b - 1) ** 2,
    lambda a, b: (3 * b - 1) ** 2,
    lambda a, b: (a - b) ** 2,
    lambda a, b: a * b,
    lambda a, b: -a * b,
    lambda a, b: -((2 * a - 1) ** 2),
    lambda a, b: (2 * b - 1) ** 2 * (1 + b),
]
SLACKS = [None, None, lambda a, b: 2 * a - 1, lambda a, b: 4 * b**2 - 1, lambda a, b: (2 * a - 1) ** 2 - 1]


def tied(level, losses, slacks=(None, None), fixed_cost=2):
    """The fixed cost keeps the objectives from zero, where a best response is hard to prove."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(2), bounds=(0, 2), initialize=1), pyo.Var(range(3), bounds=(0, None))
    m.needs = pyo.Constraint(range(2))
    game = epec.Game(m)
    y, solves = level(m, game)
    for i, (loss, slack) in enumerate(zip(losses, slacks, strict=True)):
        if slack:
            m.needs[i] = slack(y[0], y[1]) >= 0
        own = [m.needs[i]] if slack else []
        game.add_leader(f"l{i}", m.x[i], own, minimize=(m.x[i] - 1) ** 2 + fixed_cost + loss(y[0], y[1]))
    return m, game, [point for point in GRID if solves(*point)]


def by_enumeration(responses, losses, slacks, given):
    allowed = [{y for y in responses if not slack or slack(*y) >= 0} for slack in slacks]
    common = [y for y in set.intersection(*allowed) if given in (None, y[0])]
    if not common:
        return "invalid_point"
    best = [min(loss(*y) for y in own) for loss, own in zip(losses, allowed, strict=True)]
    return "nash" if any([loss(*y) for loss in losses] == best for y in common) else "not_nash"


def random_case(seed):
    draw, level = random.Random(seed), LEVELS[seed % len(LEVELS)]
    losses, slacks = draw.choices(LOSSES, k=2), draw.choices(SLACKS, k=2)
    m, game, responses = tied(level, losses, slacks)
    given = None if level is prices else draw.choice([None, None, None, 0, Fraction(1, 2)])
    m.y[0].value = None if given is None else float(given)
    return game, by_enumeration(responses, losses, slacks, given)


@pytest.mark.parametrize("seed", range(36))
def test_random_ties_against_enumeration(seed):
    game, expected = random_case(seed)
    assert epec.check(game).status == expected


INSIDE = [LOSSES[4], lambda a, b: (2 * b - 1) ** 2]  # both are content only at (1/2, 1/2)
OPPOSED = [LOSSES[4], lambda a, b: (4 * a - 1) ** 2]


@pytest.mark.parametrize("level", [linear, quadratic, exponential, prices])
def test_the_supporting_response_lies_between_the_leaders_favourites(level):
    assert epec.check(tied(level, INSIDE)[1]).status == "nash"
    result = epec.check(tied(level, OPPOSED)[1])
    # The two losses are least apart at y0 = 1/3, where each is 1/9.
    assert (result.status, max(one.gain for one in result.leaders.values())) == (
        "not_nash",
        approx(1 / 9, 0.01),
    )


@pytest.mark.parametrize("level", [linear, exponential])
def test_the_supporting_response_is_exact_where_the_objectives_vanish(level):
    m, game, _ = tied(level, [lambda a, b: (a - 0.3) ** 2, lambda a, b: (b - 0.7) ** 2], fixed_cost=0)
    assert all(leader.gain < 1e-14 for leader in epec.check(game).leaders.values())
    assert (m.y[0].value, m.y[1].value) == approx((0.3, 0.7), abs=1e-7)


@pytest.mark.parametrize(("weight", "expected"), [(0, "nash"), (1, "not_nash")])
def test_a_product_of_a_price_and_a_quantity_that_both_vary(weight, expected):
    """The price is anywhere in [0, 1] and d in [0, 2]. One leader needs either at zero."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 1), initialize=0)
    m.g, m.d = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 2))
    m.serve = pyo.Constraint(expr=m.g >= 0)
    game = epec.Game(m)
    price = game.add_follower("iso", [m.g, m.d], m.serve, minimize=m.g).dual(m.serve)
    game.add_leader("a", m.x[0], minimize=1 + m.x[0] + price * m.d)
    game.add_leader("b", m.x[1], minimize=1 + m.x[1] + (price - 0.5) ** 2 + weight * (m.d - 1) ** 2)
    assert epec.check(game).status == expected


@pytest.fixture
def without_scip(monkeypatch):
    def broken(*_):
        raise SolverError("SCIP failed")

    monkeypatch.setattr(scip, "minimise_globally", broken)


@pytest.mark.parametrize("slacks", [(None, None), (SLACKS[3], lambda a, b: 4 * a**2 - 1)])
def test_without_a_proof_the_verdict_is_unknown(without_scip, slacks):
    result = epec.check(tied(exponential, INSIDE, slacks)[1])
    assert result.status == "unknown" and "SCIP failed" in " ".join(result.warnings)


def test_solve_finds_the_supporting_response_by_cutting_planes(without_scip):
    m, game, _ = tied(linear, [LOSSES[4], LOSSES[5]])
    assert epec.solve(game).status == "nash"
    assert (m.y[0].value, m.y[1].value) == approx((0.5, 0.25), abs=0.01)


@pytest.mark.parametrize("anticipated", [True, False])
def test_a_strictly_convex_follower_needs_no_global_search(without_scip, anticipated):
    """The follower answers y = log x. At x = 1 the leader loses 2 + y, and can do better."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 3), initialize=1), pyo.Var(bounds=(-5, 5))
    game = epec.Game(m)
    game.add_follower("f", m.y, minimize=pyo.exp(m.y) - m.x * m.y, anticipated=anticipated)
    game.add_leader("l", m.x, minimize=(m.x - 3) ** 2 / 2 + m.y)
    assert epec.check(game, local=True).status == "not_nash"
    m.y.value = 0.5
    assert epec.check(game, local=True).status == "invalid_point"


def test_a_bidder_at_the_margin_needs_no_global_search(without_scip):
    """Both bid 30 for a load of 50. The price is 30, and each would rather sell all of its 40."""
    m = pyo.ConcreteModel()
    m.bid, m.g = pyo.Var(range(2), bounds=(0, 30), initialize=30), pyo.Var(range(2), bounds=(0, 40))
    m.balance = pyo.Constraint(expr=m.g[0] + m.g[1] == 50)
    game = epec.Game(m)
    price = game.add_follower("iso", m.g, m.balance, minimize=sum(m.bid[i] * m.g[i] for i in m.g)).dual(
        m.balance
    )
    for i in m.g:
        game.add_leader(i, m.bid[i], maximize=(price - 10) * m.g[i])
    result = epec.check(game)
    assert (result.status, result.warnings) == ("not_nash", ())
    assert [one.gain for one in result.leaders.values()] == approx([300, 300])


@pytest.mark.parametrize("curved", [False, True])
def test_a_simultaneous_follower_with_a_tie(curved):
    """The leader matches y0, so that x = 0.3 is supported by y0 = 0.3 alone."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1), initialize=0.3), pyo.Var(range(2), bounds=(0, 1))
    game, total = epec.Game(m), m.y[0] + m.y[1]
    cost = pyo.exp(total - 1) - total if curved else (total - 1) ** 2
    game.add_follower("f", m.y, minimize=cost, anticipated=False)
    game.add_leader("l", m.x, minimize=1 + (m.x - m.y[0]) ** 2)
    for given, verdicts in [(None, ("nash", "unknown")), (0.3, ("nash",)), (0.8, ("not_nash",))]:
        m.y[0].value, m.y[1].value = given, None
        assert epec.check(game).status in verdicts


@pytest.mark.parametrize("level", [linear, exponential])
@pytest.mark.parametrize(("excess", "status"), [(5e-7, "nash"), (1e-3, "invalid_point")])
def test_a_constraint_that_only_one_response_meets_up_to_rounding(level, excess, status):
    game = tied(level, [LOSSES[0]] * 2, [lambda a, b: 0.3 - a, lambda a, b: a - 0.3 - excess])[1]
    assert epec.check(game).status == status
