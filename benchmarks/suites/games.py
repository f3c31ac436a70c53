"""Small games with known answers, for the suites."""

from collections.abc import Callable

import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList, complements

import epec


def _game(model: pyo.ConcreteModel, sides: list, objectives: list) -> epec.Game:
    """Leader k chooses x[k] and minimises, subject to 0 ≤ y ⊥ sides ≥ 0."""
    model.pairs = ComplementarityList()
    for y, side in zip(model.y.values(), sides, strict=True):
        model.pairs.add(complements(y >= 0, side >= 0))
    game = epec.Game(model)
    game.add_equilibrium("lower", model.y, model.pairs)
    for number, objective in enumerate(objectives, 1):
        game.add_leader(str(number), model.x[number], minimize=objective)
    return game


def _model(leaders: int, pairs: int, bounds: tuple | None = None) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(pyo.RangeSet(leaders), bounds=bounds)
    model.y = pyo.Var(pyo.RangeSet(pairs))
    return model


def ex_001() -> epec.Game:
    """From MacEPEC."""
    m = _model(2, 1)
    return _game(m, [m.x[1] + m.x[2] + m.y[1]], [(x + 1) ** 2 for x in m.x.values()])


def pang_fukushima() -> epec.Game:
    """It has no pure equilibrium."""
    m = _model(2, 1, (0, 1))
    return _game(m, [m.y[1] + m.x[1] + m.x[2] - 1], [m.x[1] / 2 + m.y[1], -m.x[2] / 2 - m.y[1]])


def _outrata(own_terms: Callable) -> epec.Game:
    m = _model(4, 4, (0, 10))
    x, y, mean = m.x, m.y, sum(m.x.values()) / 4
    sides = [
        (1 + 0.2 * mean) * y[1] - (3 + 1.333 * mean) - 0.333 * y[3] + 2 * y[1] * y[4],
        (1 + 0.1 * mean) * y[2] - mean + y[3] + 2 * y[2] * y[4],
        0.333 * y[1] - y[2] + 1 - 0.1 * mean,
        9 + 0.1 * mean - y[1] ** 2 - y[2] ** 2,
    ]
    return _game(m, sides, [(y[1] - 3) ** 2 + (y[2] - 4) ** 2 + term for term in own_terms(x, y)])


def outrata3() -> epec.Game:
    """From MacEPEC."""
    return _outrata(lambda x, y: [0, (y[3] - 1) ** 2, 10 * y[4] ** 2, (y[3] - 1) ** 2 + (y[4] - 1) ** 2])


def outrata4() -> epec.Game:
    """From MacEPEC."""
    return _outrata(
        lambda x, y: [
            cost + (y[3] - 1) ** 2 + 10 * y[4] ** 2
            for cost in ((x[1] - 1) ** 2, 1.5 * x[2] ** 2, x[3] ** 2, x[4] ** 2)
        ]
    )


def stackelberg(leaders: int, followers: int) -> epec.Game:
    """The price is 13 - total output, and all unit costs are 1. Each leader makes 12 / (leaders + 1)."""
    m = _model(leaders, followers, (0, 12))
    margin = 12 - sum(m.x.values()) - sum(m.y.values())
    game = epec.Game(m)
    for number, y in m.y.items():
        y.setlb(0)
        game.add_follower(str(number), y, maximize=margin * y)
    for number, x in m.x.items():
        game.add_leader(str(number), x, maximize=margin * x)
    return game
