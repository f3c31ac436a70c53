"""Compiled rows and their derivatives, against Pyomo's own evaluation and central differences."""

import casadi
import numpy as np
import pyomo.environ as pyo
from pytest import approx

import epec
from epec.numeric.rows import Rows
from epec.numeric.terms import Terms
from epec.reformulation.derive import derive

POINT, STEP = np.array([0.7, 1.3, 0.4]), 1e-5


def test_values_and_derivatives_of_every_kind_of_operation():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    a, b, c = m.x.values()
    shared = pyo.exp(a * b) - 2 / c
    bodies = [
        shared**2 + 3 * a * a - b + 4,
        -shared / (1 + b**2.5) + 2**c + a**b,
        abs(a - b) * pyo.sqrt(c) + pyo.log(b) + pyo.sin(c) + pyo.atan(a) + a * b * c,
        a * c + 2 * a - 1,
    ]
    m.rows = pyo.Constraint(range(3), rule=lambda _, k: bodies[k] >= 0)
    game = epec.Game(m)
    game.add_leader("one", m.x, m.rows, minimize=bodies[3])
    problem = derive(game)
    rows, weights = Rows(problem, Terms.of(problem)), np.array([1.0, -2.0, 0.5, 3.0])

    def expected(z):
        m.x.set_values(dict(enumerate(z.tolist())))
        return np.array([pyo.value(body) for body in bodies])

    def differences(function):
        steps = STEP * np.eye(3)
        return np.column_stack([(function(POINT + d) - function(POINT - d)) / (2 * STEP) for d in steps])

    symbolic = casadi.Function("rows", [rows.z], [rows.symbolic])
    assert rows.values(POINT) == approx(expected(POINT))
    assert symbolic(POINT).full().ravel() == approx(expected(POINT))
    assert rows.jacobian(POINT).toarray() == approx(differences(expected), rel=1e-6)
    assert rows.slopes(POINT).dense() == approx(differences(expected), rel=1e-6)
    assert rows.gradient(1, POINT) == approx(differences(expected)[1], rel=1e-6)
    curvature = differences(lambda z: weights @ rows.jacobian(z))
    assert rows.hessian(POINT, weights).toarray() == approx(curvature, rel=1e-6)
