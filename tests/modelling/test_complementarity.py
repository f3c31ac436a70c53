"""The forms of `pyomo.mpec`, read and written."""

import math
from itertools import product

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, ComplementarityList, complements
from pytest import approx

import epec

# With F = y - x, each condition clips x to an interval.
FORMS = {
    "pair": (lambda y, f: (y >= 0, f >= 0), 0, math.inf),
    "shifted": (lambda y, f: (2 * y >= 2, f + 3 >= 3), 1, math.inf),
    "turned": (lambda y, f: (-y <= 0, -f <= 0), 0, math.inf),
    "upper": (lambda y, f: (y <= 1, f <= 0), -math.inf, 1),
    "variables on both sides": (lambda y, f: (2 * y >= y, f + y >= y), 0, math.inf),
    "range": (lambda y, f: (pyo.inequality(-1, y, 1), f), -1, 1),
    "negated range": (lambda y, f: (pyo.inequality(-1, -y, 2), -f), -2, 1),
    "closed range": (lambda y, f: (pyo.inequality(1, y, 1), f), 1, 1),
    "half-open range": (lambda y, f: (pyo.inequality(-math.inf, y, 1), f), -math.inf, 1),
    "open range": (lambda y, f: (pyo.inequality(-math.inf, y, math.inf), f), -math.inf, math.inf),
    "equation": (lambda y, f: (f == 0, y), -math.inf, math.inf),
    "equation and range": (lambda y, f: (f == 0, pyo.inequality(-9, y, 9)), -math.inf, math.inf),
}


@pytest.mark.parametrize(
    ("form", "layout"),
    [*product(FORMS, ["list", "plain"]), *product(["pair", "range"], ["scalar", "indexed"])],
)
def test_forms(m, form, layout):
    make, low, high = FORMS[form]
    m.x.bounds = (-3, 3)
    m.target = pyo.Param(initialize=0, mutable=True)
    pair = complements(*make(m.y, m.y - m.x)[:: -1 if layout in ("indexed", "plain") else 1])
    m.b = pyo.Block()
    if layout == "indexed":
        m.b.c = Complementarity([0, 1], rule=lambda _, i: pair if i else Complementarity.Skip)
    elif layout == "scalar":
        m.b.c = Complementarity(expr=pair)
    else:
        m.b.c = ComplementarityList()
        m.b.c.add(pair)
    m.loss = pyo.Objective(expr=m.target * m.x)
    game = epec.Game(m)
    game.add_leader("l", m.x, minimize=m.loss)
    game.add_equilibrium("e", m.y, m.b.c)
    for m.target, x in [(1, -3), (-1, 3)]:
        assert epec.solve(m if layout == "plain" else game).status == "nash"
        assert (m.x.value, m.y.value) == approx((x, min(max(x, low), high)), abs=1e-5)


def test_one_bound_is_refused(m):
    m.c = Complementarity(expr=complements(m.y >= 0, m.x))
    m.loss = pyo.Objective(expr=m.x)
    with pytest.raises(epec.ModelError, match="c needs exactly two"):
        epec.solve(m)


@pytest.mark.parametrize("form", ["kkt", "mpec", "penalty", "price-consistent"])
def test_exported_duopoly(m, form, tmp_path):
    """With price 100 - x - z and cost 10, each makes 30, and the best reply to 20 is 35."""
    m.x.bounds = m.z.bounds = (0, 100)
    m.y.setlb(-1)  # at a bound of zero, making nothing would be stationary too
    m.x.value = m.z.value = 20
    m.balance = pyo.Constraint(expr=m.y == m.x + m.z)
    game = epec.Game(m)
    price = game.add_follower("iso", m.y, m.balance, maximize=100 * m.y - m.y**2 / 2).dual(m.balance)
    for q in (m.x, m.z):
        game.add_leader(q.name, q, maximize=(price - 10) * q)
    arguments, outputs = {
        "kkt": ({}, [20, 40, 20]),
        "mpec": ({"form": "mpec", "leader": "x"}, [35, 55, 20]),
        "penalty": ({"form": "penalty"}, [30, 60, 30]),
        # One multiplier on the demand curve for both is right here, by symmetry.
        "price-consistent": ({"form": "penalty", "price_consistent": True}, [30, 60, 30]),
    }[form]
    exported = epec.reformulate(game, **arguments)
    if form == "kkt":
        exported.objective = pyo.Objective(expr=0)
    for transformation in ("mpec.nl", "mpec.simple_nonlinear"):
        written, path = exported.clone(), tmp_path / f"{transformation}.nl"
        pyo.TransformationFactory(transformation).apply_to(written)
        written.write(str(path))
        assert path.read_text().startswith("g3")
    assert epec.solve(exported, time_limit=2).has_point
    assert [exported.variable[name].value for name in "xyz"] == approx(outputs, abs=1e-3)
