"""Logistic forms and their slopes are evaluated without overflow, and intervals hold what they should."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.special import expit

import epec
from epec.numeric.rows import Rows
from epec.numeric.terms import Terms
from epec.reformulation import intervals
from epec.reformulation.factorable import evaluate
from epec.reformulation.function import Function, subtract_gradient
from epec.reformulation.problem import System


def bell(u):
    return expit(u) * expit(-u)


FORMS = {  # as written, its value and its slope
    "falling": (lambda u: 3 / (1 + pyo.exp(u)), lambda u: 3 * expit(-u), lambda u: -3 * bell(u)),
    "share": (lambda u: pyo.exp(u) / (1 + pyo.exp(u)), expit, bell),
    "two shares": (
        lambda u: pyo.exp(u) / (pyo.exp(u) + pyo.exp(-u)),
        lambda u: expit(2 * u),
        lambda u: 2 * bell(2 * u),
    ),
    "odd": (lambda u: (pyo.exp(u) - 1) / (pyo.exp(u) + 1), lambda u: np.tanh(u / 2), lambda u: 2 * bell(u)),
    "softplus": (lambda u: pyo.log(1 + pyo.exp(u)), lambda u: np.logaddexp(0, u), expit),
    "log share": (
        lambda u: pyo.log(1 / (1 + pyo.exp(u))),
        lambda u: -np.logaddexp(0, u),
        lambda u: -expit(u),
    ),
    "revenue": (
        lambda u: u * pyo.exp(u) / (1 + pyo.exp(u)),
        lambda u: u * expit(u),
        lambda u: expit(u) + u * bell(u),
    ),
    "tanh": (pyo.tanh, np.tanh, lambda u: 4 * bell(2 * u)),
    "nested": (
        lambda u: pyo.asinh(u + pyo.tanh(u)),
        lambda u: np.arcsinh(u + np.tanh(u)),
        lambda u: (1 + 4 * bell(2 * u)) / np.hypot(1, u + np.tanh(u)),
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_values_and_slopes_far_out(name):
    written, value, slope = FORMS[name]
    system = System()
    function, derived = Function(rest=written(system.symbols[system.add_variable("u")])), Function()
    subtract_gradient(
        {0: derived}, function, (), system.symbols, factor=-1.0
    )  # as in a follower's conditions
    system.add_row(function, "f")
    system.add_row(derived, "slope")
    rows = Rows(system, Terms.of(system))
    for u in (-5000.0, -40.0, -1.5, 0.0, 0.3, 40.0, 5000.0):
        z = np.array([u])
        assert rows.values(z) == approx([value(u), slope(u)], abs=1e-11)
        curvature = (slope(u + 1e-5) - slope(u - 1e-5)) / 2e-5
        assert rows.jacobian(z).toarray().ravel() == approx([slope(u), curvature], abs=1e-8)
        assert rows.hessian(z, np.array([1.0, 0.0])).toarray().item() == approx(curvature, abs=1e-8)


def test_a_follower_with_a_saturating_benefit():
    """It buys y with tanh′(y) = price, so the revenue y / cosh² y is greatest where 2 y tanh y = 1."""
    m = pyo.ConcreteModel()
    m.price, m.y = pyo.Var(bounds=(0.1, 1)), pyo.Var(bounds=(0, 1000))
    game = epec.Game(m)
    game.add_follower("buyer", [m.y], maximize=pyo.tanh(m.y) - m.price * m.y)
    game.add_leader("seller", [m.price], maximize=m.price * m.y)
    assert epec.solve(game).status == "nash"
    assert 2 * m.y.value * math.tanh(m.y.value) == approx(1, abs=1e-4)


def test_intervals_hold_every_sampled_value():
    generator = np.random.default_rng(0)

    def holds(interval, value):
        return interval[0] - 1e-9 * (1 + abs(value)) <= value <= interval[1] + 1e-9 * (1 + abs(value))

    for _ in range(500):
        low, x, high = np.sort(generator.normal(size=3) * generator.choice([0.3, 3.0])).tolist()
        for name in ("exp", "log", "xlogx", "logistic", "softplus", "tanh", "abs", "sin", "cos"):
            if x > 0 or name not in ("log", "xlogx"):
                y = evaluate(name, x)
                assert holds(intervals.image(name, (low, high)), y)
                assert holds(intervals.preimage(name, (y - 1e-3, y + 1e-3), (low, high)), x)
        for p in (-3.0, -2.0, -1.0, -0.5, 0.3, 2.0, 3.0):
            if x > 0 or p % 1 == 0:
                assert holds(intervals.power((low, high), p), x**p)
                assert holds(intervals.root((x**p - 0.1, x**p + 0.1), p, (low, high)), x)
        assert holds(intervals.quotient((2 * x - 0.1, 2 * x + 0.1), (low, high)), 2.0)
