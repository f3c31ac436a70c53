"""The verifier's values and derivatives, against Pyomo's own evaluation and central differences."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx

from epec.certify.verifier.intervals import ONE, IntervalEvaluator, total
from epec.reformulation.expressions import FUNCTIONS

STEP = 1e-6


def model():
    m = pyo.ConcreteModel()
    m.a, m.b, m.fixed = pyo.Var(initialize=0.3), pyo.Var(initialize=1.7), pyo.Var(initialize=2)
    m.fixed.fix()
    m.p = pyo.Param(initialize=1.5, mutable=True)
    m.named = pyo.Expression(expr=m.a * m.b - 1)
    return m


def unary(name):
    function = abs if name == "abs" else getattr(pyo, name)
    return lambda m: function(m.a + m.b if name == "acosh" else m.a / m.b)


@pytest.mark.parametrize(
    "write",
    [
        *map(unary, sorted(FUNCTIONS)),
        lambda m: m.a,
        lambda m: 2.5 * m.a - 0.5 * m.b,
        lambda m: 2.5 * m.a + 3.0 * m.a,
        lambda m: m.a + m.p * m.b + m.fixed * m.a - 4,
        lambda m: -(m.named**3) + m.named / (1 + m.b),
        lambda m: m.a**m.b + 2**m.a + (-m.b) ** m.fixed,
        lambda m: pyo.Expr_if(m.fixed >= 1, m.a**2, m.b) + pyo.floor(m.fixed) * m.b,
    ],
)
def test_values_and_slopes(write):
    m = model()
    expression, slopes = write(m), {id(m.a): [], id(m.b): []}
    at = IntervalEvaluator({id(v): (v.value, 0.0) for v in (m.a, m.b)})
    assert at.add_slopes(slopes, expression, ONE)[0] == approx(pyo.value(expression), rel=1e-14)
    for variable in (m.a, m.b):
        here, ends = variable.value, []
        for step in (STEP, -STEP):
            variable.value = here + step
            ends.append(pyo.value(expression))
        variable.value = here
        assert total(slopes[id(variable)])[0] == approx((ends[0] - ends[1]) / (2 * STEP), rel=1e-7, abs=1e-9)


def test_a_radius_is_made_of_the_terms_at_the_point():
    m = model()
    at = IntervalEvaluator({id(m.a): (0.0, 0.0), id(m.b): (3.0, 1e-3)})
    assert at.value(1e20 * m.a + 2 * m.b) == approx((6, 2e-3))
    assert at.value(m.b**2)[1] == approx(6e-3, rel=1e-3)


def test_an_overflow_saturates_and_a_pole_is_undefined():
    m = model()
    at = IntervalEvaluator({id(m.a): (0.0, 0.0), id(m.b): (800.0, 1e-6)})
    assert at.value(1 / (1 + pyo.exp(m.b))) == (0, 0)
    assert all(math.isnan(at.value(one)[0]) for one in (1 / m.a, pyo.log(m.a), pyo.sqrt(m.a - m.b)))


def test_a_deep_expression_needs_no_recursion():
    m = model()
    deep = m.a
    for _ in range(5000):
        deep = (deep + m.b) / 2
    assert IntervalEvaluator({id(m.a): (0.0, 0.0), id(m.b): (4.0, 0.0)}).value(deep)[0] == 4
