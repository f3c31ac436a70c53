import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import epec


@pytest.fixture
def duopoly():
    """Cournot with price 100 - d and cost 10: each makes 30, and the price is 40."""
    m = pyo.ConcreteModel()
    m.q = pyo.Var(["north", "south"], bounds=(0, 100))
    m.d = pyo.Var(bounds=(0, None))
    m.balance = pyo.Constraint(expr=m.d == m.q["north"] + m.q["south"])
    game = epec.Game(m)
    iso = game.add_follower("iso", [m.d], [m.balance], maximize=100 * m.d - m.d**2 / 2)
    for firm in m.q:
        game.add_leader(firm, [m.q[firm]], maximize=(iso.dual(m.balance) - 10) * m.q[firm])
    return game


@pytest.fixture
def mpec():
    """The point on the axes nearest to (1, 2) is (0, 2), at a squared distance of 1."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 5), initialize=4), pyo.Var(bounds=(0, 5))
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - 2) ** 2)
    return m


@pytest.fixture
def wavy():
    """Needs Ipopt and SCIP. The least of sin(x) + x/10 on [0, 20] is where cos(x) = -0.1, near 4.6."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 20), initialize=17)
    m.cost = pyo.Objective(expr=pyo.sin(m.x) + m.x / 10)
    return m
