"""Games with no follower, coupled constraints, integers, no feasible point or no bound, and `check`."""

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import epec

every_method = pytest.mark.parametrize("method", ["auto", "penalty", "gauss-seidel", "jacobi"])


def players(objectives, rows=lambda x: [], **declaration):
    """Two minimising leaders who share the rows."""
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var([0, 1], **declaration), pyo.ConstraintList()
    for row in rows(m.x):
        m.rows.add(row)
    game = epec.Game(m)
    for i, objective in enumerate(objectives(m.x)):
        game.add_leader(str(i), m.x[i], m.rows, minimize=objective)
    return m, game


def point(m):
    return [m.x[0].value, m.x[1].value]


@every_method
def test_cournot_with_no_follower(method):
    m, game = players(lambda x: [(x[0] + x[1] - 9) * x[0], (x[0] + x[1] - 6) * x[1]], bounds=(0, None))
    assert epec.solve(game, method=method).status == "nash"
    assert point(m) == pytest.approx([4, 1], abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "penalty"])
def test_a_tullock_contest(method):
    m, game = players(lambda x: [x[i] - 8 * x[i] / (x[0] + x[1]) for i in x], bounds=(0.1, 8))
    assert epec.solve(game, method=method).status == "nash"
    assert point(m) == pytest.approx([2, 2], abs=1e-4)


@every_method
@pytest.mark.parametrize("power", [1, 2])
def test_a_shared_constraint(method, power):
    """Every point of the boundary is an equilibrium, since each wants more than there is."""
    m, game = players(
        lambda x: [(x[0] - 2) ** 2, (x[1] - 3) ** 2],
        lambda x: [x[0] ** power + x[1] ** power <= 1],
        bounds=(0, 5),
    )
    result = epec.solve(game, method=method, damping=0.5 if method == "jacobi" else 0.0)
    assert sum(x**power for x in point(m)) == pytest.approx(1, abs=1e-5)
    assert result.status == "nash", result.reason


@pytest.mark.parametrize("method", ["auto", "penalty", "gauss-seidel"])
def test_a_constraint_on_a_rival_binds_only_its_owner(method):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, 10))
    m.room = pyo.Constraint(expr=m.x[0] + m.x[1] <= 5)
    game = epec.Game(m)
    game.add_leader("bound", m.x[0], m.room, maximize=m.x[0])
    game.add_leader("free", m.x[1], minimize=(m.x[1] - 3) ** 2)
    assert epec.solve(game, method=method).status == "nash"
    assert point(m) == pytest.approx([2, 3], abs=1e-6)


def stackelberg(domain=pyo.Reals, bounds=(0, 20)):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(domain=domain, bounds=bounds), pyo.Var(bounds=(0, None))
    m.rows = pyo.ConstraintList()
    game = epec.Game(m)
    game.add_follower("follower", m.y, maximize=(15 - m.x - m.y) * m.y)
    game.add_leader("leader", m.x, m.rows, maximize=(17.8 - m.x - m.y) * m.x)
    return m, game


@every_method
def test_a_leaders_constraint_on_the_follower_does_not_bind_the_follower(method):
    m, game = stackelberg()
    m.rows.add(m.y <= 1)
    assert epec.solve(game, method=method).status == "nash"
    assert (m.x.value, m.y.value) == pytest.approx((13, 1))


@pytest.mark.parametrize("method", ["auto", "gauss-seidel", "jacobi"])
def test_an_integer_leader(method):
    m, game = stackelberg(pyo.Integers)
    assert epec.solve(game, method=method).status == "nash"
    assert (m.x.value, m.y.value) == pytest.approx((10, 2.5))


@pytest.mark.parametrize("options", [{"method": "penalty"}, {"method": "jacobi", "responses": "local"}])
def test_continuous_methods_return_integers(options):
    m, game = stackelberg(pyo.Integers)
    result = epec.solve(game, **options)
    assert m.x.value == round(m.x.value)
    assert result.status == ("nash" if m.x.value == 10 else "not_nash")


def test_only_one_of_two_firms_enters():
    m, game = players(lambda x: [x[i] * (3 * x[1 - i] - 2) for i in x], domain=pyo.Binary)
    assert epec.solve(game).status == "nash"
    assert sorted(point(m)) == [0, 1]


@every_method
def test_matching_pennies_has_no_pure_equilibrium(method):
    _, game = players(lambda x: [(x[0] - x[1]) ** 2, -((x[0] - x[1]) ** 2)], domain=pyo.Binary)
    result = epec.solve(game, method=method)
    assert result.status == "not_nash"
    assert sorted(leader.gain for leader in result.leaders.values()) == pytest.approx([0, 1])


@every_method
@pytest.mark.parametrize(
    ("rows", "domain"),
    [
        (lambda x: [x[0] + x[1] >= 3], pyo.Reals),
        (lambda x: [x[0] * x[1] >= 2], pyo.Reals),
        (lambda x: [x[0] + x[1] == 0.5], pyo.Binary),
    ],
    ids=["linear", "bilinear", "binary"],
)
def test_an_infeasible_game(method, rows, domain):
    m, game = players(lambda x: [x[0], x[1]], rows, bounds=(0, 1), domain=domain)
    result = epec.solve(game, method=method)
    assert (result.status, result.has_point, point(m)) == ("infeasible", False, [None, None])


def mpec(objective, rows):
    m = pyo.ConcreteModel()
    m.x, m.y, m.rows = pyo.Var(), pyo.Var(), pyo.ConstraintList()
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    for row in rows(m.x, m.y):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=objective(m.x, m.y))
    return m


@every_method
def test_an_mpec_that_only_complementarity_makes_infeasible(method):
    assert (
        epec.solve(mpec(lambda x, y: x + y, lambda x, y: [x >= 1, y >= 1]), method=method).status
        == "infeasible"
    )


@pytest.mark.parametrize(
    ("method", "start"), [("auto", (None, None)), ("penalty", (5, 0)), ("gauss-seidel", (5, 0))]
)
@pytest.mark.parametrize(
    "objective",
    [lambda x, y: -y, lambda x, y: -x - y, lambda x, y: (x - 3) ** 2 - y**2],
    ids=["linear", "decoy", "concave"],
)
def test_an_unbounded_mpec(method, start, objective):
    m = mpec(objective, lambda x, y: [x <= 5])
    m.x.value, m.y.value = start
    result = epec.solve(m, method=method)
    assert result.status == "unbounded", result.reason


def test_an_objective_that_falls_along_no_provable_ray_ends_without_a_proof():
    result = epec.solve(
        mpec(lambda x, y: (x - 3) ** 2 - y**3, lambda x, y: [x <= 5]), starts=1, time_limit=60
    )
    assert result.status == "unknown" and "seems to improve without bound" in result.reason
    assert result.leaders["cost"].gain_bound is None
    assert result.stopped != "time_limit"


@pytest.mark.parametrize("power", [1, 2])
def test_an_mpec_that_only_complementarity_bounds(power):
    result = epec.solve(mpec(lambda x, y: -(y**power), lambda x, y: [y <= x + 2]))
    assert (result.status, result.leaders["cost"].objective) == ("nash", pytest.approx(-(2**power)))


@every_method
def test_a_leader_with_an_unbounded_gain(method):
    _, game = players(lambda x: [(x[0] - 1) ** 2, -(1 + x[0]) * x[1]], bounds=(0, None))
    result = epec.solve(game, method=method)
    assert (result.status, result.leaders["1"].gain_unbounded) == ("not_nash", True)


@pytest.mark.parametrize(
    ("x", "y", "status"),
    [
        (10.3, None, "nash"),
        (10.3, 2.35, "nash"),
        (9, None, "not_nash"),
        (9, 3, "not_nash"),
        (10.3, 1, "invalid_point"),
        (21, None, "invalid_point"),
    ],
)
def test_check_with_and_without_the_followers_values(x, y, status):
    m, game = stackelberg(bounds=(0, 20))
    m.x.set_value(x, skip_validation=True)
    m.y.value = y
    assert epec.check(game).status == status
    assert (m.x.value, m.y.value) == pytest.approx((x, y if status == "invalid_point" else (15 - x) / 2))


@pytest.mark.parametrize(
    ("x", "y", "status"),
    [(2, None, "nash"), (2, 0.69314718, "nash"), (3, None, "not_nash"), (2, 1, "invalid_point")],
)
def test_check_with_a_nonlinear_follower(x, y, status):
    """The follower answers log x, so that the leader's best is 2."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 5), initialize=x), pyo.Var(bounds=(0, 5), initialize=y)
    game = epec.Game(m)
    game.add_follower("follower", m.y, minimize=pyo.exp(m.y) - m.x * m.y)
    game.add_leader("leader", m.x, minimize=m.x - 2 * m.y)
    assert epec.check(game).status == status


def test_check_names_what_is_missing_or_broken():
    m, game = stackelberg(pyo.Integers)
    with pytest.raises(epec.ModelError, match="x has no value"):
        epec.check(game)
    m.x.set_value(10.5, skip_validation=True)
    assert epec.check(game).status == "invalid_point"
    m.x.value = 10
    m.rows.add(m.y <= 1)
    result = epec.check(game)
    assert result.status == "invalid_point"
    assert "rows[1]" in result.reason
