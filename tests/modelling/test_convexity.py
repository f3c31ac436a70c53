"""What is proved of a follower, what is refused, and when `nash` is withheld."""

import math
import random
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import epec
from epec.reformulation.derive import derive


def bilevel(m, loss, variables=None, constraints=()):
    game = epec.Game(m)
    game.add_follower("f", variables or [m.y], constraints, minimize=loss)
    game.add_leader("l", m.x, maximize=m.x)
    return game


PROVED = {  # the loss, the bounds on y, and the root of the first-order condition at x = 2
    "log utility": (lambda x, y: x * y - 6 * pyo.log(y), (0, None), 3),
    "weighted log": (lambda x, y: y - x * pyo.log(1 + y), (0, None), 1),
    "isoelastic utility": (lambda x, y: x * y - 8 * y**0.5, (0.01, None), 4),
    "isoelastic revenue": (lambda x, y: x * y - y * 8 * y**-0.5, (0.01, None), 4),
    "power cost": (lambda x, y: y**1.5 / 1.5 - x * y, (0, None), 4),
    "cubic cost": (lambda x, y: y**3 / 6 - x * y, (0, None), 2),
    "reciprocal": (lambda x, y: x * y + 8 / y, (0, None), 2),
    "exponential": (lambda x, y: pyo.exp(y) - x * y, (None, None), math.log(2)),
    "entropy": (lambda x, y: y * pyo.log(y) - x * y, (0.5, 5), math.e),
    "cosh": (lambda x, y: pyo.cosh(y) - x * y, (-5, 5), math.asinh(2)),
    "softplus": (lambda x, y: 3 * pyo.log(1 + pyo.exp(y)) - x * y, (-60, 60), math.log(2)),
}


@pytest.mark.parametrize("form", PROVED)
def test_economic_forms_are_proved(m, form):
    loss, m.y.bounds, answer = PROVED[form]
    result = epec.solve(bilevel(m, loss(m.x, m.y)), time_limit=5)
    assert result.status == "nash", result.reason
    assert m.y.value == approx(answer, abs=1e-4)


@pytest.mark.parametrize("name", ["sinh", "cosh", "tanh", "asinh", "acosh", "atanh"])
def test_hyperbolic_slopes_agree_with_differences(m, name):
    function, at = getattr(pyo, name), 1.5 if name == "acosh" else 0.5
    m.c = pyo.Constraint(expr=m.z == 0)  # with an equation, non-convexity is never refuted by sampling
    kkt = epec.reformulate(bilevel(m, function(m.y), [m.y, m.z], m.c))
    kkt.variable["y"].value = at
    slope = (function(at + 1e-6) - function(at - 1e-6)) / 2e-6
    assert pyo.value(kkt.constraint["the optimality of y"].body) == approx(slope)


@pytest.mark.parametrize("top", [45, 400, 900])
@pytest.mark.parametrize(
    "loss", [lambda y: -pyo.exp(y) / (1 + pyo.exp(y)), lambda y: pyo.log(1 + pyo.exp(y)) ** 1.5]
)
def test_rounding_in_a_hessian_is_not_taken_for_negative_curvature(m, loss, top):
    m.y.bounds = (0, top)
    assert "optimality of y" in str(list(epec.reformulate(bilevel(m, loss(m.y))).constraint))


@pytest.mark.parametrize("loss", [lambda y: pyo.log(1 + pyo.exp(-(y**2))), lambda y: pyo.log(9 - pyo.exp(y))])
def test_a_logarithm_of_other_exponentials_is_not_taken_for_convex(m, loss):
    m.y.bounds = (-2, 2)
    with pytest.raises(epec.ModelError, match="'f' is not convex"):
        epec.solve(bilevel(m, loss(m.y)))


@pytest.mark.parametrize("loss", [lambda y: -(y**2), lambda y: y**3, lambda y: (y**2 - 1) ** 2, pyo.sin])
def test_non_convex_followers_are_refused(m, loss):
    m.y.bounds = (-2, 2)
    with pytest.raises(epec.ModelError, match="'f' is not convex"):
        epec.solve(bilevel(m, loss(m.y)))


def test_a_large_curvature_does_not_hide_a_negative_one(m):
    m.w = pyo.Var()
    m.c = pyo.Constraint(expr=m.w == m.x)
    with pytest.raises(epec.ModelError, match="not convex"):
        epec.solve(bilevel(m, 1e10 * m.y**2 - 1e-6 * m.z**2, [m.y, m.z, m.w], m.c))


@pytest.mark.parametrize("penalty", [1e10, 1e12, 1e18])
def test_a_penalty_does_not_hide_a_negative_curvature(m, penalty):
    """The follower's stationary point y = z = 0 is a saddle."""
    m.y.bounds = m.z.bounds = (-1, 1)
    result = epec.solve(bilevel(m, penalty * (m.y - m.z) ** 2 - m.y**2, [m.y, m.z]))
    assert result.status != "nash"
    assert "not proved convex" in result.reason


def test_an_integer_follower_is_refused(m):
    m.y.domain = pyo.Binary
    with pytest.raises(epec.ModelError, match="y of follower 'f' is integer"):
        epec.solve(bilevel(m, m.y))


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (lambda m: m.y**2 <= m.x, None),
        (lambda m: m.y * pyo.exp(m.x) == 1, None),
        (lambda m: m.y**2 <= m.x - 1, "may lack multipliers"),  # a single point at x = 1
        (lambda m: m.y**3 + m.y == m.x, "not proved convex"),
    ],
)
def test_nash_needs_convexity_and_slater_points(m, row, reason):
    m.c = pyo.Constraint(expr=row(m))
    result = epec.solve(bilevel(m, m.y, constraints=m.c), time_limit=5)
    assert (result.status == "nash") == (reason is None), result.reason
    assert reason is None or reason in result.reason


def test_an_equation_cannot_cancel_an_abnormal_multiplier(m):
    """At x = 1 the line only touches the disc."""
    m.disc = pyo.Constraint(expr=m.y**2 + m.z**2 <= 1)
    m.line = pyo.Constraint(expr=-(m.y * m.x * m.x) / 10 == -0.1)
    for sign in (1, -1):
        m.line.set_value(sign * m.line.body == sign * m.line.ub)
        result = epec.solve(bilevel(m, m.z, [m.y, m.z], [m.disc, m.line]), time_limit=5)
        assert result.status != "nash"
        assert "may lack multipliers" in result.reason


def random_function(rng, depth):
    """A function of (x, y, z) and of the library that supplies exp and the like."""
    if not depth:
        j, a, b = rng.choice([0, 1, 1, 2]), rng.choice([1, 1, -1, 2]), rng.choice([0, 0, 1, -1, 3])
        return lambda v, lib: a * v[j] + b
    f, g = random_function(rng, depth - 1), random_function(rng, rng.randrange(depth))
    power, name = rng.choice([-2, -1, -0.5, 0.5, 1.5, 2, 2, 3, 4]), rng.choice(["exp", "log", "sqrt", "cosh"])
    return rng.choice(
        [
            lambda v, lib: f(v, lib) + g(v, lib),
            lambda v, lib: f(v, lib) * g(v, lib),
            lambda v, lib: f(v, lib) / g(v, lib),
            lambda v, lib: 1 - f(v, lib),
            lambda v, lib: 0.5 ** f(v, lib),
            *[lambda v, lib: f(v, lib) ** power, lambda v, lib: getattr(lib, name)(f(v, lib))] * 2,
        ]
    )


def test_monomials_are_proved_exactly_where_their_hessians_allow(m):
    m.y.bounds = m.z.bounds = (0.1, None)
    for a, b, sign in product([-2, -0.5, 0.25, 0.75, 1.5, 3], [-1, -0.5, 0.25, 0.5, 2], [1, -1]):
        hessian = sign * np.array([[a * (a - 1), a * b], [a * b, b * (b - 1)]])  # up to a congruence
        try:
            proved = not derive(bilevel(m, sign * m.x * m.y**a * m.z**b, [m.y, m.z])).kkt_not_sufficient
        except epec.ModelError:
            proved = False
        assert proved == (np.linalg.eigvalsh(hessian)[0] > -1e-12), (a, b, sign)


def test_whatever_is_proved_convex_lies_below_its_chords(m, monkeypatch):
    """Second differences, which unlike Hessians also see a pole or a gap in the domain."""
    monkeypatch.setattr("epec.reformulation.convexity._MOST_BOXES", 12)
    rng, sampler, proved = random.Random(0), np.random.default_rng(0), 0
    for case in range(400):
        function = random_function(rng, rng.choice([1, 2, 2, 3]))
        box = [rng.choice([(-2, 2), (0, 2), (0.5, 3), (-3, -0.5), (-2, 0)]) for _ in range(3)]
        m.x.bounds, m.y.bounds, m.z.bounds = box
        try:
            problem = derive(bilevel(m, function([m.x, m.y, m.z], pyo), [m.y, m.z]))
        except epec.ModelError:
            continue
        if problem.kkt_not_sufficient:
            continue
        proved += 1
        a, b = sampler.uniform(*np.transpose(box), (2, 300, 3)).transpose(0, 2, 1)
        b[0] = a[0]
        with np.errstate(all="ignore"):
            left, middle, right = (function(v, np) for v in (a, (a + b) / 2, b))
            below = middle <= (left + right) / 2 + 1e-7 * (1 + abs(left) + abs(right))
            assert below[np.isfinite(left + right)].all(), case
    assert proved > 60
