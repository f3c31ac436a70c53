"""One Nash equilibrium, pure or mixed, of a table of payoffs."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from epec import tolerances
from epec.errors import ModelError, SolverError
from epec.finite.homotopy import logit_path, payoffs_and_slopes, split
from epec.tolerances import TABLE_GAIN

_PATHS = 12  # tried before giving up; the first almost always arrives
_NEWTON_STEPS = 15


def equilibrium(payoffs: Any, start: Sequence[Any] | None = None) -> list[Any]:
    """Each player's probabilities. All maximise, and `payoffs` has the shape (players, n1, ..., nk).

    In order of preference: `start` itself; the pure equilibrium that is likeliest under `start`, then has
    the greatest total payoff, then comes first; a mixed one. No player can gain more than `TABLE_GAIN` of
    the range of its payoffs, or else `SolverError` is raised.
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
    axes = tuple(range(1, table.ndim))
    scaled = table - table.min(axis=axes, keepdims=True)
    ranges = scaled.max(axis=axes, keepdims=True)
    scaled /= np.where(ranges > 0, ranges, 1.0)
    for candidate in _candidates(scaled, table.sum(axis=0), start):
        if all(mix.sum() > 0 for mix in candidate):
            profile = [mix / mix.sum() for mix in candidate]
            if gains(scaled, profile).max() <= TABLE_GAIN:
                return profile
    raise SolverError(f"No equilibrium of a table of shape {table.shape} could be verified.")


def gains(payoffs: Any, profile: Sequence[Any]) -> Any:
    """What each player could gain by deviating alone."""
    found = []
    for player, mix in enumerate(profile):
        own = payoffs[player]
        for rival in reversed(range(len(profile))):
            if rival != player:
                own = own.swapaxes(rival, -1) @ profile[rival]
        found.append(max(own.max() - own @ mix, 0.0))
    return np.array(found)


def joint(profile: Sequence[Any]) -> Any:
    """The probability of each cell of the table."""
    chances = np.ones(())
    for mix in profile:
        chances = np.multiply.outer(chances, mix)
    return chances


def _candidates(table: Any, total: Any, start: Sequence[Any] | None) -> Iterator[Sequence[Any]]:
    sizes = table.shape[1:]
    if start is not None:
        yield start
    best = [own >= own.max(axis=i, keepdims=True) - TABLE_GAIN for i, own in enumerate(table)]
    if (cells := np.flatnonzero(np.all(best, axis=0))).size:
        likelihood = np.zeros(len(cells)) if start is None else joint(start).ravel()[cells]
        cell = cells[np.lexsort((-total.ravel()[cells], -likelihood))[0]]
        yield [1.0 * (np.arange(n) == i) for n, i in zip(sizes, np.unravel_index(cell, sizes), strict=True)]
    if start is not None:
        yield _polished(table, np.concatenate(start))
    random = np.random.default_rng(0)
    for _ in range(_PATHS):
        # A generic prior keeps the path clear of the branch points that symmetric games have.
        for point in logit_path(table, random.normal(scale=0.5, size=sum(sizes))):
            yield _polished(table, point)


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
