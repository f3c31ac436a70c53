"""Duals, reduced costs and slacks, against HiGHS and closed forms."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import epec


def importing(model, *names):
    for name in names or ("dual", "rc"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


def solve(model, **keywords):
    return pyo.SolverFactory("epec").solve(model, **keywords)


def named(suffix):
    return {component.name: value for component, value in suffix.items()}


def random_program(seed):
    """Feasible near x = 1, in mixed units, with every kind of row and one that is a bound in disguise."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    units = 10.0 ** random.integers(-2, 4, 6)
    m.x = pyo.Var(range(6), bounds=lambda _, j: (0, 3 * units[j]))

    def form():
        weights = random.normal(size=6) * 10.0 ** random.integers(-2, 3)
        return (
            sum(w * m.x[j] / units[j] for j, w in enumerate(weights.tolist())),
            weights.sum(),
            abs(weights[0]),
        )

    m.rows = pyo.ConstraintList(rule=[-2 * m.x[0] >= -3 * units[0]])
    for below, above in ((0, 0), (1, None), (None, 1), (0.5, 0.5)):
        body, middle, step = form()
        lower, upper = (
            None if by is None else middle + sign * by * step for by, sign in ((below, -1), (above, 1))
        )
        m.rows.add((lower, body, upper))
    m.aim = pyo.Objective(expr=form()[0], sense=pyo.maximize if seed % 2 else pyo.minimize)
    return importing(m)


@pytest.mark.parametrize("as_follower", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_a_linear_program_has_the_multipliers_that_highs_gives(seed, as_follower):
    theirs, m = random_program(seed), random_program(seed)
    pyo.SolverFactory("appsi_highs").solve(theirs)
    game = epec.Game(m)
    add = game.add_follower if as_follower else game.add_leader
    add("planner", [m.x], [m.rows], **{"maximize" if seed % 2 else "minimize": m.aim.expr})
    solve(game)
    assert named(m.dual) == approx(named(theirs.dual), rel=1e-5, abs=1e-8)
    assert named(m.rc) == approx(named(theirs.rc), rel=1e-5, abs=1e-8)


def test_an_mpec_by_keyword_and_loaded_later(mpec):
    """At (0, 1.5) the cost falls by 1 for each unit of the cap."""
    mpec.cap, mpec.idle = pyo.Constraint(expr=mpec.y <= 1.5), pyo.Constraint(expr=mpec.x + mpec.y >= 1)
    results = solve(mpec, suffixes=[".*"], load_solutions=False)
    assert results.solution(0).constraint["cap"] == approx({"Dual": -1, "Slack": 0}, abs=1e-6)
    importing(mpec, "dual", "slack").solutions.load_from(results)
    assert named(mpec.dual) == approx({"cap": -1, "idle": 0})
    assert named(mpec.slack) == approx({"cap": 0, "idle": -0.5}, abs=1e-6)


def test_a_range_beside_an_expression_on_a_block():
    """y is x clipped to [0, 1], and so the cost at x = 2 is (x - 5)² + 1, with slope -6."""
    model = pyo.ConcreteModel()
    m = model.part = pyo.Block()
    m.x, m.y = pyo.Var(bounds=(-9, 9)), pyo.Var()
    m.clip = Complementarity(expr=complements(pyo.inequality(0, m.y, 1), m.y - m.x))
    m.cap = pyo.Constraint(expr=m.x <= 2)
    m.cost = pyo.Objective(expr=(m.x - 5) ** 2 + m.y)
    solve(importing(m))
    assert named(m.dual) == approx({"part.cap": -6})


def test_integers_are_held():
    m = importing(pyo.ConcreteModel())
    m.n, m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 9)), pyo.Var(bounds=(0, 9))
    m.need = pyo.Constraint(expr=m.n + m.x >= 2.25)
    m.cost = pyo.Objective(expr=2 * m.n + 3 * m.x)
    solve(m)
    assert (m.dual[m.need], m.rc[m.n], m.rc[m.x]) == approx((3, -1, 0))


def test_leaders_foresee_the_follower(duopoly):
    """Capped at 20, north faces a rival's 35 and a price of 45: its marginal profit is 45 - 10 - 20."""
    m = importing(duopoly.model)
    m.cap = pyo.Constraint(expr=m.q["north"] <= 20)
    duopoly.leaders["north"].constraints.append(m.cap)
    assert not solve(duopoly).epec.warnings
    assert named(m.dual) == approx({"cap": 15, "balance": 45})
    assert named(m.rc) == approx({"q[north]": 0, "q[south]": 0, "d": 0}, abs=1e-6)


def test_a_shared_constraint_and_an_unknown_suffix_are_named(duopoly, caplog):
    m = importing(duopoly.model, "dual", "ipopt_zL_out")
    m.quota = pyo.Constraint(expr=m.q["north"] + m.q["south"] <= 90)
    for leader in duopoly.leaders.values():
        leader.constraints.append(m.quota)
    warnings = " ".join(solve(duopoly).epec.warnings)
    assert named(m.dual) == approx({"balance": 40})
    for text in ("Suffix dual has no value for quota: each player", "Suffix ipopt_zL_out is not filled"):
        assert text in warnings and text in caplog.text


def test_a_point_without_multipliers_gets_none(caplog):
    """Scheel and Scholtes's example: the optimum, at zero, is not strongly stationary."""
    m = importing(pyo.ConcreteModel(), "dual")
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var()
    m.rows = pyo.ConstraintList(rule=[m.z - 4 * m.x <= 0, m.z - 4 * m.y <= 0])
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.cost = pyo.Objective(expr=m.x + m.y - m.z)
    pyo.assert_optimal_termination(solve(m))
    assert not m.dual and "rows[1], rows[2]: cost has no multipliers" in caplog.text


def test_without_a_solution_it_says_so(mpec, caplog):
    mpec.both = pyo.ConstraintList(rule=[mpec.x >= 1, mpec.y >= 1])
    solve(importing(mpec, "dual"))
    assert "Suffix dual is not filled: there is no solution" in caplog.text
