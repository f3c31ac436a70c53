"""SCIP's bound is passed on only where it is a proof. Expected values are closed forms, or a dense grid's."""

import math
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from pytest import approx

import epec
from epec.backends import scip
from epec.backends.scip import ScipLimits, minimise_globally
from epec.backends.scip.model import parameters
from epec.reformulation.function import Function
from epec.reformulation.problem import Conditions, KktGame
from epec.reformulation.reader import Reader


def minimum(
    bounds, objective, rows=lambda *_: [], pairs=lambda *_: [], integer=(), options=None, ceiling=math.inf
):
    """The back end alone, unscaled and with no local search to hide a false bound. Rows are ≥ 0."""
    model, system = pyo.ConcreteModel(), KktGame()
    model.x = pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds)))
    reader, x = Reader(system), list(model.x.values())
    conditions = Conditions([reader.claim(variable, "owner") for variable in x])
    system.integer.update(integer)

    def add(expression):
        return system.add_row(reader.read(expression, "row"), "row")

    conditions.inequalities = [add(row) for row in rows(*x)]
    for left, right in pairs(*x):
        conditions.left.append(add(left))
        conditions.right.append(add(right))
    limits = ScipLimits(1e-7, 1e-6, 2000, math.inf, -1e5, lambda: False, options or {}, ceiling)
    function = reader.read(objective(*x), "objective") if objective else Function()
    return minimise_globally(system, function, conditions, np.zeros(len(x)), limits)


def logistic(u):
    return 1 / (1 + pyo.exp(-u))


def bump(x, at):
    return pyo.exp(-4 * (x - at) ** 2)


@pytest.mark.parametrize(
    ("bounds", "objective", "least"),
    [
        ((0, 200), lambda x: -logistic(5 - x) - 3 * bump(x, 150), -3),
        ((-900, 900), lambda x: pyo.exp(x) / (1 + pyo.exp(x)) - x / 600, -0.5),
        ((0, 900), lambda x: (pyo.exp(x) - 1) / (pyo.exp(x) + 1) - x / 300, -2),
        ((0, 3000), lambda x: 2 * pyo.tanh(x) - x / 1000, -1),
        ((-900, 900), lambda x: pyo.log(1 + pyo.exp(x)) - x / 2, math.log(2)),
        ((0, 800), lambda x: pyo.exp(x) / (1 + pyo.exp(x) + pyo.exp(x / 2)) - x / 400, -1),
        ((60, 80), lambda x: 1e-30 * pyo.exp(x) - x, 1 - 30 * math.log(10)),
        ((0, None), lambda x: pyo.exp(x) - 2 * x, 2 - 2 * math.log(2)),
        ((0, None), lambda x: x - pyo.log(x), 1),
        ((0, None), lambda x: x + 4 / x, 4),
        ((None, None), lambda x: x**4 - 4 * x**3, -27),
        ((0, 1), lambda x: x * pyo.log(x), -1 / math.e),
    ],
)
def test_functions_that_leave_the_range_as_written_are_still_proved(bounds, objective, least):
    assert minimum([bounds], objective).bound == approx(least, rel=2e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("bounds", "objective", "why"),
    [
        ((0, 1), lambda x: pyo.log((x - 0.3) ** 2 + 1e-14) - 25 * x**9, "logarithm"),  # at 0.3
        ((0, 1), lambda x: -1e-11 / (x + 1e-12) - x, "denominator|too large"),  # at 0
        ((0, 100), lambda x: x / 100 - 5 * bump(x, 90) * pyo.sin(pyo.exp(x)) ** 2, "may grow"),  # near 90
        ((0, None), lambda x: 100 * x / (1 + x) - 2 * pyo.log(1 + x), "may grow"),  # negative beyond 1e22
    ],
)
def test_a_bound_is_withheld_where_the_best_point_is_out_of_range(bounds, objective, why):
    found = minimum([bounds], objective)
    assert found.bound == -math.inf
    assert any(word in found.doubt for word in why.split("|"))


def test_a_pole_gives_no_bound():
    for objective in (pyo.tan, lambda x: 1e-7 / (x - 1)):
        assert minimum([(0, 2)], objective).bound <= -1e5


def test_a_feasible_point_out_of_range_is_not_called_infeasible():
    assert minimum([(70, 90)], None, lambda x: [0.5 - 1 / (1 + pyo.exp(x))]).bound < math.inf
    assert minimum([(0, 90)] * 2, None, lambda x, y: [x - 60, pyo.exp(y) - pyo.exp(x)]).bound < math.inf
    assert minimum([(70, 90)], None, lambda x: [1 / (1 + pyo.exp(x)) - 0.5]).bound == math.inf


@pytest.mark.parametrize("steps", [1e3, 1e5, 1e7, 1e10])
def test_wide_integers(steps):
    for shape, least in ((lambda t: t - 3 * t**3, -2), (lambda t: -(t**2), -1), (lambda t: -t, -1)):
        found = minimum([(0, steps)], lambda n, shape=shape: shape(n / steps), integer=[0])
        assert found.bound == approx(least, abs=1e-5)
        assert found.points[0][0] == approx(steps)


def test_a_wide_integer_beside_its_square_is_no_switch():
    """With t = n / 1e9, the row leaves −1/4 ≤ t ≤ 1/2."""
    found = minimum(
        [(-1e9, 1e9)],
        lambda n: pyo.sin(9 * n / 1e9) + n / 1e10,
        lambda n: [1 / 8 + n / 4e9 - (n / 1e9) ** 2],
        integer=[0],
    )
    at = -math.acos(-1 / 90)
    assert found.bound == approx(math.sin(at) + at / 90, abs=1e-5)


def test_a_slight_coefficient_over_a_wide_range_is_not_dropped():
    assert minimum([(0, 1e12), (0, 1)], lambda x, y: y - 1e-11 * x).bound == approx(-10)
    assert minimum([(0, None), (0, 1)], lambda x, y: y - 1e-11 * x).bound <= -1e5
    assert minimum([(0, None), (0, 1)], lambda x, y: y + 1e-11 * x).bound == approx(0, abs=1e-6)


@pytest.mark.parametrize("top", [None, 1e13])
def test_a_slight_slope_that_no_coefficient_shows(top):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, top), initialize=0), pyo.Var(bounds=(0, top), initialize=0)
    m.t = pyo.Var(bounds=(0, 6))
    m.cost = pyo.Objective(expr=(m.x - m.y - 2) ** 2 - 1e-10 * m.y + pyo.cos(m.t))
    result = epec.solve(m, time_limit=10)
    assert result.status != "nash" or m.y.value > 1e12


@pytest.mark.parametrize("big", [1e4, 99999, 1e9, 1e20, 1e30])
class TestNumbersThatStandForInfinity:
    def test_a_fixed_charge(self, big):
        for most in (1, 5):
            found = minimum(
                [(0, None), (0, most)],
                lambda x, n: x * x - 2 * x + 0.3 * n,
                lambda x, n: [big * n - x],
                integer=[1],
            )
            assert found.bound == approx(-0.7, abs=1e-5)

    def test_a_switch_in_a_pair(self, big):
        """y = min(2, M·on) is the follower's response, and μ its multiplier."""
        found = minimum(
            [(0, None), (0, None), (0, 1)],
            lambda y, mu, on: (y - 1) ** 2 + 2 * mu - on / 2,
            lambda y, mu, on: [y + mu - 2, 2 - y - mu],
            lambda y, mu, on: [(mu, big * on - y)],
            integer=[2],
        )
        assert found.bound == approx(0.5, abs=1e-5)

    def test_a_far_side_that_only_a_system_of_equations_bounds(self, big):
        """a = b = (x − μ) / 2, and a wrongly positive μ would pay."""

        def rows(x, a, b, mu):
            equations = [a + b - x + mu, a - b]
            return [*equations, *(-row for row in equations)]

        found = minimum(
            [(0, 1), (None, None), (None, None), (0, big)],
            lambda x, a, b, mu: a,
            rows,
            lambda x, a, b, mu: [(mu, big - a)],
        )
        assert found.bound == approx(0, abs=1e-5)

    def test_bounds_and_rows(self, big):
        found = minimum(
            [(-big, big)] * 2, lambda x, y: x * y + x**4 + y**4, lambda x, y: [big - x - y], ceiling=0
        )
        assert found.bound == approx(-1 / 8, abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"presolving/maxrounds": 0}])
def test_pairs_with_switches_against_enumeration(options):
    """Some of SCIP's default cuts and reductions lose the optimum here. y = min(want, M·on), μ = want − y."""
    generator = np.random.default_rng(0)
    for _ in range(20):
        (a, b, c, d), want = generator.uniform(-2, 2, 4).tolist(), int(generator.integers(1, 5))
        big = float(generator.choice([3, 1e4, 1e9]))

        def cost(y, mu, on, a=a, b=b, c=c, d=d):
            return abs(a) * (y - 1) ** 2 + b * y + abs(c) * mu + d * on

        found = minimum(
            [(0, None), (0, None), (0, 1)],
            cost,
            lambda y, mu, on, want=want: [y + mu - want, want - y - mu],
            lambda y, mu, on, big=big: [(mu, big * on - y)],
            integer=[2],
            options=options,
        )
        least = min(cost(y, want - y, on) for y, on in ((0, 0), (min(want, big), 1)))
        assert found.bound == approx(least, abs=1e-4)


def test_a_far_bound_that_binds_gives_no_false_bound():
    assert minimum([(0, 1e9)], lambda x: -1e-5 * x).bound <= -1e4 + 1e-2


@pytest.mark.parametrize("seed", range(25))
def test_no_bound_is_above_a_dense_grid(seed):
    generator = np.random.default_rng(seed)
    width, is_integer = 10.0 ** generator.integers(1, 8), seed % 3 == 0
    shapes = [
        lambda f, t, u: 1 / (1 + f.exp(u)),
        lambda f, t, u: f.tanh(u),
        lambda f, t, u: f.exp(-(u**2)),
        lambda f, t, u: f.log(1 + f.exp(u)) / 100,
        lambda f, t, u: 1 / (1 + u**2),
        lambda f, t, u: t**9,
        lambda f, t, u: f.log(t + 1e-10) / 20,
        lambda f, t, u: t * f.exp(-40 * t) * 40,
    ]
    terms = [
        (shapes[k], *generator.uniform([-2, -600, 0], [2, 600, 1]).tolist()) for k in generator.choice(8, 3)
    ]

    def objective(f, x):
        return sum(a * shape(f, x / width, slope * (x / width - at)) for shape, a, slope, at in terms)

    grid = np.linspace(0, width, 20_001)
    least = objective(np, grid.round() if is_integer else grid).min()
    found = minimum([(0, width)], lambda x: objective(pyo, x), integer=[0] * is_integer)
    assert found.bound <= least + 1e-6
    assert found.bound >= least - 0.02 or found.doubt


@pytest.mark.parametrize(
    "options",
    [{"numerics/feastol": 1e-3}, {"numerics/infinity": 1e10}, {"constraints/nonlinear/assumeconvex": True}],
)
def test_options_that_void_the_proof_are_named(options):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.cost = pyo.Objective(expr=pyo.sin(m.x) + m.x / 10)
    result = epec.solve(m, scip_options=options)
    assert result.status == "stationary"
    assert next(iter(options)) in result.reason


def test_a_wider_gap_leaves_the_bound_valid():
    found = minimum([(0, 20)], lambda x: pyo.sin(x) + x / 10, options={"limits/absgap": 5.0})
    at = 2 * math.pi - math.acos(-0.1)
    assert -math.inf < found.bound <= math.sin(at) + at / 10


def test_a_crash_in_scip_weakens_the_verdict(monkeypatch):
    if sys.platform != "linux" or threading.active_count() > 1:
        pytest.skip("SCIP runs in this process")
    monkeypatch.setattr(scip, "_solve", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.cost = pyo.Objective(expr=pyo.sin(m.x) + m.x / 10)
    result = epec.solve(m)
    assert result.status == "stationary"
    assert "crashed" in result.reason


def test_the_ipopt_inside_scip_never_orders_by_metis(tmp_path):
    (theirs := tmp_path / "theirs.opt").write_text("max_iter 7\nmumps_pivot_order 5\n")
    for options in ({}, {"nlpi/ipopt/optfile": ""}, {"nlpi/ipopt/optfile": str(theirs)}):
        model = pyscipopt.Model()
        with parameters(model, {}, options):
            lines = Path(model.getParam("nlpi/ipopt/optfile")).read_text().splitlines()
        assert [line for line in lines if line.startswith("mumps")] == ["mumps_pivot_order 0"]
    assert "max_iter 7" in lines


@pytest.mark.parametrize("big", [1e6, 1e10, 1e12, 1e20])
@pytest.mark.parametrize("place", ["objective", "row", "function"])
def test_a_coefficient_that_a_big_m_absorbs_gives_no_false_bound(big, place):
    """Only the switch at one lets x earn, and then x = 20 gives 4 − 20."""

    def cost(x, on):
        plain = big * (1 - on) * x - x + 4 * on
        return abs(plain + 30) - 30 if place == "function" else plain

    if place == "row":
        bounds = [(0, 20), (0, 1), (-100, None)]
        found = minimum(bounds, lambda x, on, t: t, lambda x, on, t: [t - cost(x, on)], integer=[1])
    else:
        found = minimum([(0, 20), (0, 1)], cost, integer=[1])
    assert found.bound <= -16 + 1e-5
    assert "big-M" in found.doubt if big > 1e8 else found.bound == approx(-16, abs=1e-3)


@pytest.mark.parametrize("big", [1e10, 1e12, 2.0**36])
def test_coefficients_that_nearly_cancel_give_no_false_nash(big):
    """With y = x the cost is −x, so switching on earns 20 − 4."""
    m = pyo.ConcreteModel()
    m.x, m.y = (pyo.Var(bounds=(0, 20), initialize=0) for _ in range(2))
    m.on, m.t = pyo.Var(domain=pyo.Binary, initialize=0), pyo.Var(initialize=0)
    m.rows = pyo.ConstraintList(rule=[m.t >= (big - 1) * m.x - big * m.y, m.y <= m.x, m.x <= 20 * m.on])
    m.cost = pyo.Objective(expr=m.t + 4 * m.on)
    assert epec.check(m).status in ("stationary", "not_nash")


@pytest.mark.parametrize("unit", [1e-5, 1e-9])
def test_the_farthest_corner_of_a_tiny_square(unit):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, unit), initialize=0)
    distance = pyo.sqrt(sum((x - unit / 4) ** 2 for x in m.x.values()))
    m.cost = pyo.Objective(expr=-distance / unit)
    assert epec.solve(m).status == "nash"
    assert pyo.value(m.cost) == approx(-0.75 * math.sqrt(2))


@pytest.mark.parametrize("small", [1e-6, 1e-10, 1e-14])
@pytest.mark.parametrize("function", [pyo.sqrt, abs])
def test_a_small_argument_of_a_root_or_absolute_value_is_kept(small, function):
    found = minimum([(0, 1)] * 2, lambda x, y: -function(small * (x**2 + 3 * y)) / function(small))
    assert found.bound == approx(-function(4), abs=1e-4)


def test_a_small_argument_is_not_replaced_by_its_middle():
    assert minimum([(0, 1)], lambda x: -1e6 * pyo.sin(5e-9 * x)).bound <= -5e-3 + 1e-6


@pytest.mark.skipif(sys.platform != "linux", reason="SCIP runs in this process")
def test_the_copy_is_silent_and_is_made_beside_a_progress_line():
    script = """if True:
        import io, os
        from rich.console import Console
        from epec.backends.scip.isolation import isolated

        def task(stop):
            os.write(1, b"out"), os.write(2, b"error"), print("python", flush=True)
            return os.getpid()

        with Console(file=io.StringIO(), force_terminal=True).status("working"):
            assert isolated(task, lambda: False) != os.getpid()
    """
    done = subprocess.run([sys.executable, "-W", "ignore", "-c", script], capture_output=True, check=True)
    assert (done.stdout, done.stderr) == (b"", b"")


@pytest.mark.skipif(sys.platform != "linux", reason="SCIP runs in this process")
def test_a_copy_that_ignores_the_time_limit_is_ended():
    script = """if True:
        import time
        from epec.backends.scip import isolation

        isolation._PATIENCE_SECONDS = 0.05
        isolation.isolated(lambda stop: time.sleep(30), lambda: True)
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert "TimeLimitError: SCIP did not stop" in done.stderr
