"""The verifier accepts the points of a game, and names what is wrong with any other."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import epec
from epec.certify import verification
from epec.certify.verifier import Values, Verifier
from epec.numeric.compiled import Compiled
from epec.reformulation.reader import Reader

PRECISION = 1e-8


def dispatch(sense=1, anticipated=True):
    """A load of 8 is met by 5 at the bid and 3 at 20, which is the price."""
    m = pyo.ConcreteModel()
    m.bid, m.on = pyo.Var(bounds=(0, 15)), pyo.Var(within=pyo.Binary)
    m.own, m.rival = pyo.Var(bounds=(0, 1e20)), pyo.Var(bounds=(0, 1e20))
    m.link = pyo.Constraint(expr=m.bid - 1e9 * m.on <= 0)
    m.balance, m.most = pyo.Constraint(expr=m.own + m.rival == 8), pyo.Constraint(expr=(-1e9, m.own, 5))
    game, cost = epec.Game(m), sense * (m.bid * m.own + 20 * m.rival)
    goal = {"minimize" if sense > 0 else "maximize": cost}
    pool = game.add_follower("pool", [m.own, m.rival], [m.balance, m.most], anticipated=anticipated, **goal)
    game.add_leader("firm", [m.bid, m.on], [m.link], maximize=pool.dual(m.balance) * m.own)

    def values(price=20, rent=-10, **changes):
        named = {"bid": 10, "on": 1, "own": 5, "rival": 3} | changes
        variables = {id(m.component(name)): float(value) for name, value in named.items()}
        return Values(variables, {pool: {m.balance: sense * price, m.most: sense * rent}}, {})

    return Verifier(game), values


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({}, None),
        ({"rival": 3 + 1e-9}, None),
        ({"rival": 3 + 1e-6}, "constraint balance is broken by 1e-06"),
        ({"bid": 16, "rent": -4}, "a bound of bid is broken by 1"),
        ({"on": 1e-8}, "on = 1e-08 is outside its domain"),
        ({"on": 0, "bid": 1e-6, "rent": 1e-6 - 20}, "constraint link is broken by 1e-06"),
        ({"own": 4, "rival": 4}, "constraint most has a dual"),
        ({"price": 0, "rent": 10}, "constraint most has a dual"),
        ({"own": 4, "rival": 4, "rent": 0}, "follower pool is left with a slope of -10 in own"),
        ({"price": 19, "rent": -9}, "follower pool is left with a slope of 1 in rival"),
        ({"price": float("nan")}, "the objective of firm is not defined"),
    ],
)
def test_each_condition_is_judged_by_its_own_terms(sense, changes, fault):
    verifier, values = dispatch(sense)
    found = verifier.fault(values(**changes), PRECISION)
    assert found is None if fault is None else found.startswith(fault)


def test_a_deviation_leaves_a_simultaneous_follower_where_it_is():
    verifier, values = dispatch(anticipated=False)
    assert verifier.fault(values(bid=12), PRECISION, "firm") is None
    assert "slope of 2 in own" in verifier.fault(values(bid=12), PRECISION)


def test_a_size_can_only_tighten_the_test():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1e8))
    game = epec.Game(m)
    game.add_leader("one", m.x, minimize=m.x)

    def fault(excess, size):
        return Verifier(game).fault(Values({id(m.x): 1e8 + excess}, {}, {id(m.x): size}), PRECISION)

    assert fault(0.5, 1e8) is None
    assert fault(0.5, 1) == "a bound of x is broken by 0.5"
    assert fault(2, 1e30) == "a bound of x is broken by 2"


def test_a_price_taker_does_not_differentiate_through_the_price():
    m = pyo.ConcreteModel()
    m.y = pyo.Var()
    m.price = pyo.Expression(expr=12 - m.y)
    game = epec.Game(m)
    fringe = game.add_follower("fringe", m.y, maximize=m.price * m.y - m.y**2 / 2, takes_as_given=[m.price])
    holds = [
        Verifier(game).fault(Values({id(m.y): y}, {fringe: {}}, {}), PRECISION) is None for y in (6.0, 4.0)
    ]
    assert holds == [True, False]  # a monopolist would choose 4


@pytest.mark.parametrize(
    ("sides", "good", "bad"),
    [
        (lambda x, y: (x >= 1, y <= 2), [(1, 0), (3, 2)], [(3, 0), (0, 2), (1, 3)]),
        (lambda x, y: (x >= y, y >= 0), [(2, 2), (2, 0)], [(2, 1), (1, 2)]),
        (
            lambda x, y: (pyo.inequality(1, x, 3), y),
            [(1, 5), (2, 0), (3, -5)],
            [(1, -5), (2, 1), (3, 5), (4, 0)],
        ),
        (lambda x, y: (y, pyo.inequality(1, x, 3)), [(1, 5), (3, -5)], [(1, -5), (3, 5)]),
        (lambda x, y: (y, x == 2), [(2, 7)], [(1, 0), (3, 0)]),
    ],
)
def test_each_form_of_complementarity(sides, good, bad):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.pair = Complementarity(expr=complements(*sides(m.x, m.y)))
    game = epec.Game(m)
    game.add_equilibrium("lower", [m.x, m.y], [m.pair])
    faults = [
        Verifier(game).fault(Values({id(m.x): x, id(m.y): y}, {}, {}), PRECISION) for x, y in good + bad
    ]
    assert faults == [None] * len(good) + ["complementarity pair does not hold"] * len(bad)


def duopoly():
    """The equilibrium is 3 each, but for a's budget of 2, against which b makes 3.5."""
    m = pyo.ConcreteModel()
    m.a, m.b, m.spare = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 1))
    m.budget = pyo.Constraint(expr=m.a + m.spare <= 2)
    game = epec.Game(m)
    game.add_leader("a", [m.a, m.spare], [m.budget], maximize=(9 - m.a - m.b) * m.a)
    game.add_leader("b", m.b, maximize=(9 - m.a - m.b) * m.b)
    return m, game


@pytest.fixture
def misread_budget(monkeypatch):
    """Everything but the verifier takes the budget for 20."""
    read = Reader.read

    def misread(self, expression, origin):
        function = read(self, expression, origin)
        return function.shifted(18.0) if getattr(origin, "name", None) == "budget" else function

    monkeypatch.setattr(Reader, "read", misread)


@pytest.mark.parametrize("method", ["auto", "gauss-seidel", "jacobi", "penalty", "mixed"])
def test_no_method_returns_a_point_that_the_model_rejects(misread_budget, method):
    m, game = duopoly()
    result = epec.solve(game, method=method)
    assert (result.status, result.has_point, m.a.value) == ("unknown", False, None)
    assert "constraint budget is broken by" in result.reason


def test_a_valid_start_is_returned_where_the_search_ends_at_no_valid_point(misread_budget):
    m, game = duopoly()
    m.a.value, m.spare.value, m.b.value = 1, 0, 1
    result = epec.solve(game)
    assert (result.status, m.a.value, result.leaders["b"].gain) == ("not_nash", 1, pytest.approx(16 - 7))
    assert any("Another point is returned" in warning for warning in result.warnings)


def test_no_equilibrium_is_listed_that_the_model_rejects(misread_budget):
    assert not epec.equilibria(duopoly()[1], starts=2).sets


def test_a_deviation_that_the_model_rejects_refutes_nothing(misread_budget):
    m, game = duopoly()
    m.a.value, m.spare.value, m.b.value = 2, 0, 3.5
    result = epec.check(game)
    assert (result.status, result.leaders["a"].gain, result.leaders["a"].deviation) == ("unknown", 0, None)
    assert any("constraint budget is broken" in warning for warning in result.warnings)


def test_a_misread_objective_gives_no_bound(monkeypatch):
    m, game = duopoly()
    m.a.value, m.spare.value, m.b.value = 2, 0, 3.5
    objective = Compiled.objective
    monkeypatch.setattr(Compiled, "objective", lambda *given: objective(*given) + 1)
    result = epec.check(game)
    assert (result.status, result.leaders["b"].gain_bound) == ("stationary", None)
    assert result.leaders["b"].objective == 3.5**2


def test_every_outcome_of_a_mixture_is_verified(monkeypatch):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(0, 1))
    game = epec.Game(m)
    game.add_leader("hunter", m.x[1], minimize=(m.x[1] - m.x[2]) ** 2)
    game.add_leader("prey", m.x[2], maximize=(m.x[1] - m.x[2]) ** 2)
    assert epec.solve(game, method="mixed").status == "mixed_nash"  # the prey runs to either end

    class Fenced(Verifier):
        def fault(self, values, precision, deviator=None):
            return "a fence" if values.variables[id(m.x[2])] > 0.9 else None

    monkeypatch.setattr(verification, "Verifier", Fenced)
    assert epec.solve(game, method="mixed").status == "unknown"
