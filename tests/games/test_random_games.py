"""Verdicts on random games against a fine grid, with the follower's response in closed form."""

import numpy as np
import pyomo.environ as pyo
import pytest

import epec

WIDTH = 4.0
GRID = np.linspace(0, WIDTH, 400_001)
GRID_ERROR = 2e-4  # the spacing times a bound on the slopes
SEEDS = range(6)


class RandomGame:
    """Two leaders with polynomial costs of degree 2 to 4, of any curvature, and a follower who clips."""

    def __init__(self, seed):
        generator = np.random.default_rng(seed)
        self.costs = generator.uniform(-1, 1, (2, 2 + seed % 3))
        self.couplings = generator.uniform(-2, 2, (2, 3))
        self.slopes = generator.uniform(-1, 1, 2)
        self.cap = generator.uniform(0.5, 2)
        self.point = generator.uniform(0, WIDTH, 2)
        self.odd_units = 10.0 ** generator.integers(-4, 5, 8)

    def wish(self, x):
        return self.slopes[0] * (x[0] - 2) + self.slopes[1] * (x[1] - 2) + 0.5

    def objective(self, i, x, y=None):
        y = np.clip(self.wish(x), 0, self.cap) if y is None else y
        own, (a, b, c) = x[i] - 2, self.couplings[i]
        cost = sum(weight / k * own**k for k, weight in enumerate(self.costs[i], 1))
        return cost + a * own * y + b * y + c * own * (x[1 - i] - 2)

    def gain(self, i, x):
        return self.objective(i, x) - self.objective(i, (GRID, x[1]) if i == 0 else (x[0], GRID)).min()

    def build(self, units):
        """The units are of x0, x1, the two objectives, y, the follower's objective and its two rows."""
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var([0, 1], bounds=lambda m, i: (0, WIDTH / units[i])), pyo.Var()
        x, y = [units[i] * m.x[i] for i in m.x], units[4] * m.y
        m.floor = pyo.Constraint(expr=units[6] * y >= 0)
        m.cap = pyo.Constraint(expr=units[7] * y <= units[7] * self.cap)
        game = epec.Game(m)
        game.add_follower("follower", m.y, [m.floor, m.cap], minimize=units[5] * (y - self.wish(x)) ** 2)
        for i in m.x:
            game.add_leader(str(i), m.x[i], minimize=units[2 + i] * self.objective(i, x, y))
        return m, game

    def judge(self, units, point=None):
        """Solve, or check the point, and hold everything that is reported to the grid."""
        m, game = self.build(units)
        if point is not None:
            m.x.set_values(dict(enumerate(point / units[:2])))
        result = epec.solve(game, starts=2) if point is None else epec.check(game)
        x = np.array([m.x[0].value, m.x[1].value]) * units[:2]
        assert m.y.value * units[4] == pytest.approx(np.clip(self.wish(x), 0, self.cap), abs=1e-6)
        gains = [self.gain(i, x) for i in m.x]
        assert result.status == ("nash" if max(gains) < GRID_ERROR else "not_nash"), result.reason
        for i, leader in enumerate(result.leaders.values()):
            unit = units[2 + i]
            assert leader.objective / unit == pytest.approx(self.objective(i, x), abs=1e-6)
            assert leader.gain / unit == pytest.approx(gains[i], abs=GRID_ERROR)
            assert leader.gain_bound / unit >= gains[i] - 1e-6
            if leader.deviation:
                moved = x.copy()
                moved[i] = leader.deviation.strategy[f"x[{i}]"] * units[i]
                assert leader.deviation.objective / unit == pytest.approx(self.objective(i, moved), abs=1e-6)
        return result.status, x


@pytest.mark.parametrize("seed", SEEDS)
def test_a_solve_agrees_with_the_grid_in_any_units(seed):
    game = RandomGame(seed)
    status, x = game.judge(np.ones(8))
    assert game.judge(game.odd_units, x)[0] == status
    assert game.judge(game.odd_units)[0] == status


@pytest.mark.parametrize("seed", SEEDS)
def test_a_check_agrees_with_the_grid_in_any_units(seed):
    game = RandomGame(seed)
    for units in (np.ones(8), game.odd_units):
        assert game.judge(units, game.point)[0] == "not_nash"
