"""Equilibria of payoff tables, against closed forms and a sum over every cell."""

import math

import numpy as np
import pytest

from epec import ModelError
from epec.finite.equilibria import equilibrium, gains


def largest_gain(payoffs, profile):
    worth = [np.zeros(len(mix)) for mix in profile]
    for cell in np.ndindex(payoffs.shape[1:]):
        for i, own in enumerate(cell):
            others = math.prod(profile[j][action] for j, action in enumerate(cell) if j != i)
            worth[i][own] += others * payoffs[i][cell]
    return max(own.max() - own @ mix for own, mix in zip(worth, profile, strict=True))


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_weighted_rock_paper_scissors(unit):
    table = unit * np.array([[0, -1, 2], [1, 0, -3], [-2, 3, 0]])
    for mix in equilibrium([table, -table]):
        assert mix == pytest.approx([3 / 6, 2 / 6, 1 / 6])


def test_three_player_matching_pennies():
    a, b, c = np.indices((2, 2, 2))
    assert np.array(equilibrium([a == b, b == c, c != a])) == pytest.approx(0.5)


def test_selection():
    table = np.diag([1.0, 2.0])
    assert equilibrium([table, table])[0].tolist() == [0, 1]
    assert equilibrium([table, table], [[0.9, 0.1]] * 2)[0].tolist() == [1, 0]
    assert equilibrium([table, table], [[2 / 3, 1 / 3]] * 2)[0] == pytest.approx([2 / 3, 1 / 3])


@pytest.mark.parametrize("sizes", [(4,), (6, 6), (2, 9), (3, 1, 4), (3, 3, 3), (2, 3, 1, 2, 2, 2)])
@pytest.mark.parametrize("ties", [False, True])
def test_random_tables(sizes, ties):
    random = np.random.default_rng(0)
    for _ in range(8):
        shape = (len(sizes), *sizes)
        payoffs = 1.0 * random.integers(3, size=shape) if ties else random.normal(size=shape)
        payoffs -= payoffs.mean(axis=0)  # zero sums make pure equilibria rare
        profile = equilibrium(payoffs)
        assert all(mix.min() >= 0 and mix.sum() == pytest.approx(1) for mix in profile)
        assert largest_gain(payoffs, profile) < 1e-8
        other = [random.dirichlet(np.ones(size)) for size in sizes]
        assert gains(payoffs, other).max() == pytest.approx(largest_gain(payoffs, other))


@pytest.mark.parametrize(
    ("payoffs", "start"),
    [(np.zeros((3, 2, 2)), None), ([[1, np.nan]], None), (np.zeros((1, 0)), None), ([[1, 2]], [[1]])],
)
def test_bad_input(payoffs, start):
    with pytest.raises(ModelError):
        equilibrium(payoffs, start)


@pytest.mark.parametrize("penalty", [1e9, 1e20])
def test_a_penalty_that_nobody_pays_hides_no_gain(penalty):
    """Each player's third strategy is never worth playing. The rest is matching pennies, at 3 to 1."""
    table = np.zeros((2, 3, 3))
    table[0, :2, :2] = [[0.3, 0.0], [0.0, 0.1]]
    table[1, :2, :2] = -table[0, :2, :2]
    table[0, 2, :] = table[1, :, 2] = -penalty
    for start in (None, [[1, 0, 0], [1, 0, 0]]):
        assert np.array(equilibrium(table, start)) == pytest.approx(np.array([[0.25, 0.75, 0]] * 2))
