from itertools import product

import numpy as np
import pytest

import epec
from epec.finite.dynamics import Grid, GridGame, judge, play


@pytest.mark.parametrize("seed", range(5))
def test_verdicts_agree_with_a_table_full_of_ties(seed):
    table = np.random.default_rng(seed).integers(0, 4, (3, 2, 3, 2))  # three variables, then the player
    grids = {"one": {"a": Grid(0, 1, 0.5), "b": Grid(0, 0.5, 0.5)}, "two": {"c": Grid(0, 1, 0.5)}}
    game = GridGame(grids, lambda rows: 1.0 * table[tuple((2 * rows).astype(int).T)])

    def is_nash(profile):
        a, b, c = (int(2 * value) for value in profile)
        return table[a, b, c, 0] == table[:, :, c, 0].max() and table[a, b, c, 1] == table[a, b, :, 1].max()

    def stage(profile, in_turn):
        """argmax gives the lowest of the best responses."""
        a, b, c = (int(2 * value) for value in profile)
        first = divmod(table[:, :, c, 0].argmax(), 2)
        second = table[(*(first if in_turn else (a, b)), ..., 1)].argmax()
        return tuple(index / 2 for index in (*first, second))

    for profile in product([0, 0.5, 1], [0, 0.5], [0, 0.5, 1]):  # whole numbers come as int
        assert judge(game, profile, epec.Options()).status == ("nash" if is_nash(profile) else "not_nash")
        for in_turn in (False, True):
            history = play(game, profile, 20, epec.Options(), in_turn)
            path = [stage(profile, in_turn)]
            while len(path) < 20:
                path.append(stage(path[-1], in_turn))
            assert history.path == path
            assert history.result.status == ("nash" if path[-1] == path[-2] else "simulated")


def test_a_tie_does_not_stretch_the_least_tolerance():
    payoffs = np.array([0, 0.9e-10, 1.8e-10])  # 1e-10 is allowed
    game = GridGame({"one": {"a": Grid(0, 2, 1)}}, lambda rows: payoffs[rows.astype(int)])
    result = judge(game, (0.0,), epec.Options(tolerance=1e-8))
    assert result.status == "not_nash" and result.leaders["one"].deviation.strategy == {"a": 2}
