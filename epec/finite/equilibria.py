"""One Nash equilibrium, pure or mixed, of a table of payoffs."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from epec import tolerances
from epec.errors import ModelError, SolverError
from epec.finite.homotopy import logit_path, payoffs_and_slopes, split
from epec.tolerances import TABLE_GAIN

_PATHS = 12  # tried before giving up; the first almost always arrives
_NEWTON_STEPS = 15


def equilibrium(payoffs: Any, start: Sequence[Any] | None = None, scale: float = 0.0) -> list[Any]:
    """Each player's probabilities. All maximise, and `payoffs` has the shape (players, n1, ..., nk).

    In order of preference: `start` itself; the pure equilibrium that is likeliest under `start`, then has
    the greatest total payoff, then comes first; a mixed one. No player can gain more than `TABLE_GAIN` of
    the range of its payoffs, nor of the payoffs at stake: those that it gets there and by its best deviation,
    or `scale` if that is more. So a huge penalty in a cell that nobody plays hides no gain. If no such
    profile is found, `SolverError` is raised.
    """
    table = np.asarray(payoffs, dtype=float)
    if table.ndim < 2 or len(table) != table.ndim - 1 or not table.size:
        raise ModelError(f"Payoffs have the shape {table.shape}. Give (players, n1, ..., nk) for k players.")
    if not np.isfinite(table).all():
        raise ModelError("A payoff is infinite or not a number. Remove the strategies that lead to it.")
    if start is not None:
        start = [np.asarray(mix, dtype=float) for mix in start]
        if [mix.shape for mix in start] != [(size,) for size in table.shape[1:]] or not all(
            mix.min() >= 0 and 0 < mix.sum() < np.inf for mix in start
        ):
            raise ModelError(f"The start must hold probability vectors of the lengths {table.shape[1:]}.")
    for candidate in _candidates(table, start, scale):
        if all(mix.sum() > 0 for mix in candidate):
            profile = [mix / mix.sum() for mix in candidate]
            if _is_equilibrium(table, profile, scale):
                return profile
    raise SolverError(f"No equilibrium of a table of shape {table.shape} could be verified.")


def gains(payoffs: Any, profile: Sequence[Any]) -> Any:
    """What each player could gain by deviating alone."""
    expected = (_against(own, player, profile) for player, own in enumerate(payoffs))
    return np.array([max(own.max() - own @ mix, 0.0) for own, mix in zip(expected, profile, strict=True)])


def joint(profile: Sequence[Any]) -> Any:
    """The probability of each cell of the table."""
    chances = np.ones(())
    for mix in profile:
        chances = np.multiply.outer(chances, mix)
    return chances


def _against(own: Any, player: int, profile: Sequence[Any]) -> Any:
    """The expectation of one player's table, by its own strategy."""
    for rival in reversed(range(len(profile))):
        if rival != player:
            own = own.swapaxes(rival, -1) @ profile[rival]
    return own


def _is_equilibrium(table: Any, profile: Sequence[Any], scale: float) -> bool:
    for player, (own, mix) in enumerate(zip(table, profile, strict=True)):
        # Losses against the best replies keep their digits, wherever the payoffs have their origin.
        loss = _against(own.max(axis=player, keepdims=True) - own, player, profile)
        terms = _against(np.abs(own), player, profile)
        at_stake = max(terms @ mix, terms[loss.argmin()], scale)
        if (loss - loss.min()) @ mix > TABLE_GAIN * min(np.ptp(own), at_stake):
            return False
    return True


def _scaled(table: Any) -> Any:
    """Each player's payoffs, from 0 to 1."""
    axes = tuple(range(1, table.ndim))
    ranges = np.ptp(table, axis=axes, keepdims=True)
    return (table - table.min(axis=axes, keepdims=True)) / np.where(ranges > 0, ranges, 1.0)


def _without_penalties(table: Any) -> Iterator[Any]:
    """The table, and then tables in which each player's losses beyond the last wide gap are cut down."""
    yield table
    losses = np.array([own.max(axis=player, keepdims=True) - own for player, own in enumerate(table)])
    while True:
        before = losses.copy()
        for own in losses:
            sizes = np.unique(own[own > 0])
            if (gaps := np.flatnonzero(sizes[1:] > tolerances.TABLE_GAP * sizes[:-1])).size:
                np.minimum(own, tolerances.TABLE_GAP / 2 * sizes[gaps[-1]], out=own)
        if (losses == before).all():
            return
        yield -losses


def _candidates(table: Any, start: Sequence[Any] | None, scale: float) -> Iterator[Sequence[Any]]:
    sizes, total = table.shape[1:], table.sum(axis=0)
    if start is not None:
        yield start
    best = [
        own.max(axis=i, keepdims=True) - own <= TABLE_GAIN * np.clip(np.abs(own), scale, np.ptp(own))
        for i, own in enumerate(table)
    ]
    if (cells := np.flatnonzero(np.all(best, axis=0))).size:
        likelihood = np.zeros(len(cells)) if start is None else joint(start).ravel()[cells]
        cell = cells[np.lexsort((-total.ravel()[cells], -likelihood))[0]]
        yield [1.0 * (np.arange(n) == i) for n, i in zip(sizes, np.unravel_index(cell, sizes), strict=True)]
    if start is not None:
        yield _polished(_scaled(table), np.concatenate(start))
    random = np.random.default_rng(0)
    for _, scaled in product(range(_PATHS), map(_scaled, _without_penalties(table))):
        # A generic prior keeps the path clear of the branch points that symmetric games have.
        for point in logit_path(scaled, random.normal(scale=0.5, size=sum(sizes))):
            yield _polished(scaled, point)


def _polished(table: Any, point: Any) -> list[Any]:
    """Newton's method on min(probability, value - payoff) = 0, with probabilities that sum to 1."""
    sizes, count = table.shape[1:], len(point)
    owner = np.repeat(np.eye(len(sizes)), sizes, axis=0)
    values = None
    for _ in range(_NEWTON_STEPS):
        earned, slopes = payoffs_and_slopes(table, point)
        if values is None:
            values = np.array([own.max() for own in split(earned, sizes)])
        regret = owner @ values - earned
        residual = np.concatenate([np.minimum(point, regret), point @ owner - 1])
        if not tolerances.NEWTON < np.abs(residual).max() <= 1:
            break
        unused = point <= regret
        rows = np.where(unused[:, None], np.eye(count, len(residual)), np.hstack([-slopes, owner]))
        matrix = np.vstack([rows, np.hstack([owner.T, np.zeros((len(sizes), len(sizes)))])])
        step = np.linalg.lstsq(matrix, -residual)[0]
        point, values = point + step[:count], values + step[count:]
    return split(np.where(point > tolerances.ZERO, point, 0.0), sizes)
