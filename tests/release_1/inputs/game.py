"""Two Cournot firms with a cost of 10 face the price 100 - d. Each makes 30."""

import pyomo.environ as pyo

import epec


def build():
    m = pyo.ConcreteModel()
    m.q = pyo.Var(["north", "south"], bounds=(0, 100))
    m.d = pyo.Var(bounds=(0, None))
    m.balance = pyo.Constraint(expr=m.d == m.q["north"] + m.q["south"])
    game = epec.Game(m)
    iso = game.add_follower("iso", [m.d], [m.balance], maximize=100 * m.d - m.d**2 / 2)
    for firm in m.q:
        game.add_leader(firm, [m.q[firm]], maximize=(iso.dual(m.balance) - 10) * m.q[firm])
    return game


def interrupted():
    raise KeyboardInterrupt
