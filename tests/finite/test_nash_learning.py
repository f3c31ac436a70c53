"""The learner on small stochastic games whose equilibria are known in closed form."""

import numpy as np
import pytest

from epec import Options
from epec.finite.learning import Learned, StochasticGame, assess, learn
from epec.instance import Budget


def run(game, steps, seed=0):
    with Budget(Options()) as budget:
        learned = learn(game, steps, seed, budget)
        return learned, assess(game, learned, 10, budget)


def invest(state, cell, chance):
    """Each takes 1 now, or adds 0.4 to the chance of a day that pays both 10. Investing is dominant."""
    if state == "rich":
        return np.array([10.0, 10.0]), "poor"
    invests = np.array(divmod(cell, 2))
    return 1.0 - invests, "rich" if chance < 0.4 * invests.sum() else "poor"


INVEST = StochasticGame((2, 2), "poor", invest)


@pytest.mark.parametrize("seed", range(3))
def test_forgoes_todays_reward(seed):
    learned, assessment = run(INVEST, 4000, seed)
    assert np.array(learned.policy("poor")).tolist() == [[0, 1], [0, 1]]
    assert learned.curve[-1].average_reward == pytest.approx([8 / 1.8] * 2, rel=0.02)
    assert assessment.average_reward == pytest.approx([8 / 1.8] * 2)
    assert assessment.gain.tolist() == [0, 0]


def test_gain_against_myopic_policies():
    with Budget(Options()) as budget:
        assessment = assess(INVEST, Learned((2, 2)), 10, budget)
    assert assessment.average_reward == pytest.approx([1, 1])
    assert assessment.gain == pytest.approx([4 / 1.4 - 1] * 2)


def test_mixing_that_depends_on_the_future():
    """Zero sum. The first cell leads to a day that pays 3, so the relative table is [[3 - g, 0], [0, 1]].

    Its value (3 - g) / (4 - g) equals g where g² - 5g + 3 = 0.
    """

    def step(state, cell, chance):
        reward = (3.0 if state else float(cell == 3)) + 0.2 * (chance - 0.5)
        return np.array([reward, -reward]), int(not state and cell == 0)

    learned, assessment = run(StochasticGame((2, 2), 0, step), 4000)
    g = (5 - 13**0.5) / 2
    assert learned.curve[-1].average_reward == pytest.approx([g, -g], abs=0.01)
    assert [mix[0] for mix in learned.policy(0)] == pytest.approx([1 / (4 - g)] * 2, abs=0.01)
    assert assessment.gain.max() < 0.01


def test_three_players_on_a_periodic_chain():
    """Matching pennies in a ring pays each 1/2, and every other day pays 2."""

    def step(state, cell, chance):
        a, b, c = np.unravel_index(cell, (2, 2, 2))
        return np.full(3, 2.0) if state else np.array([a == b, b == c, c != a], float), 1 - state

    learned, _ = run(StochasticGame((2, 2, 2), 0, step), 400)
    assert np.array(learned.policy(0)) == pytest.approx(0.5)
    assert learned.curve[-1].average_reward == pytest.approx([1.25] * 3)
