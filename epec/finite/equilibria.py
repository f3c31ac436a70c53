"""One Nash equilibrium, pure or mixed, of a table of payoffs with the shape (players, n1, ..., nk).

A profile has one vector of probabilities for each player, and a `point` has them all in one vector, of shape
(n1 + ... + nk,). If no pure cell is an equilibrium, the path of logit equilibria is followed,

    log probability = prior + precision × payoff − a constant for each player,

which tends to a Nash equilibrium as the precision grows. Newton's method makes its points exact, and each is
verified on the table. After Turocy, "A dynamic homotopy interpretation of the logistic quantal response
equilibrium correspondence".
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np

from epec import tolerances
from epec.errors import ModelError, SolverError

_PATHS = 12  # tried before giving up; the first almost always arrives
_NEWTON_STEPS = 15

_STEPS = 2000
_CORRECTIONS = 6
_FIRST_REPORT, _GROWTH, _LAST_REPORT = 20.0, 2.0, 1e9  # precisions
_STRAIGHT = 0.95  # the least cosine between successive tangents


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
        if (loss - loss.min()) @ mix > tolerances.TABLE_GAIN * min(np.ptp(own), at_stake):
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
    """Profiles that may be equilibria, in the order of preference."""
    sizes, total = table.shape[1:], table.sum(axis=0)
    if start is not None:
        yield start
    best = [
        own.max(axis=i, keepdims=True) - own
        <= tolerances.TABLE_GAIN * np.clip(np.abs(own), scale, np.ptp(own))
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
        for point in _logit_path(scaled, random.normal(scale=0.5, size=sum(sizes))):
            yield _polished(scaled, point)


def _polished(table: Any, point: Any) -> list[Any]:
    """Newton's method on min(probability, value - payoff) = 0, with probabilities that sum to 1."""
    sizes, count = table.shape[1:], len(point)
    owner = np.repeat(np.eye(len(sizes)), sizes, axis=0)
    values = None
    for _ in range(_NEWTON_STEPS):
        earned, slopes = _payoffs_and_slopes(table, point)
        if values is None:
            values = np.array([own.max() for own in _split(earned, sizes)])
        regret = owner @ values - earned
        residual = np.concatenate([np.minimum(point, regret), point @ owner - 1])
        if not tolerances.NEWTON < np.abs(residual).max() <= 1:
            break
        unused = point <= regret
        rows = np.where(unused[:, None], np.eye(count, len(residual)), np.hstack([-slopes, owner]))
        matrix = np.vstack([rows, np.hstack([owner.T, np.zeros((len(sizes), len(sizes)))])])
        step = np.linalg.lstsq(matrix, -residual)[0]
        point, values = point + step[:count], values + step[count:]
    return _split(np.where(point > tolerances.ZERO, point, 0.0), sizes)


def _split(vector: Any, sizes: Sequence[int]) -> list[Any]:
    """One part for each player."""
    return [vector[first:last] for first, last in pairwise(accumulate(sizes, initial=0))]


def _payoffs_and_slopes(table: Any, point: Any) -> tuple[Any, Any]:
    """Each strategy's payoff against the others' probabilities, and its derivatives in them."""
    sizes = table.shape[1:]
    profile, edges = _split(point, sizes), list(accumulate(sizes, initial=0))
    earned, slopes = np.empty(len(point)), np.zeros((len(point), len(point)))
    for player, size in enumerate(sizes):
        rows = slice(edges[player], edges[player + 1])
        rivals = [rival for rival in range(len(sizes)) if rival != player]
        # Average out the rivals from the last, then pass the weights back through each stage.
        stages = [np.moveaxis(table[player], player, 0).reshape(size, -1)]
        for rival in reversed(rivals):
            stages.append(stages[-1].reshape(size, -1, sizes[rival]) @ profile[rival])
        earned[rows] = stages.pop()[:, 0]
        weights = np.ones(1)
        for rival in rivals:
            stage = stages.pop().reshape(size, -1, sizes[rival])
            slopes[rows, edges[rival] : edges[rival + 1]] = weights @ stage
            weights = np.outer(weights, profile[rival]).ravel()
    return earned, slopes


def _logit_path(table: Any, prior: Any) -> Iterator[Any]:
    """The point each time that the precision has doubled, by a predictor-corrector method.

    Its unknowns `at` are the logarithms of the probabilities, and then the precision.
    """
    sizes, count = table.shape[1:], len(prior)
    owner = np.repeat(np.eye(len(sizes)), sizes, axis=0)
    firsts = np.array(list(accumulate(sizes[:-1], initial=0)))
    # Each strategy is compared with its player's first, whose own row sums the probabilities instead.
    contrast = np.eye(count) - np.eye(count)[np.repeat(firsts, sizes)]

    def linearised(at: Any, tangent: Any) -> tuple[Any, Any]:
        point, precision = np.exp(np.minimum(at[:-1], 1.0)), at[-1]
        earned, slopes = _payoffs_and_slopes(table, point)
        residual = contrast @ (at[:-1] - prior - precision * earned)
        matrix = contrast @ np.column_stack([np.eye(count) - precision * slopes * point, -earned])
        residual[firsts], matrix[firsts, :-1] = point @ owner - 1, owner.T * point
        return np.append(residual, 0.0), np.vstack([matrix, tangent])

    last = np.eye(count + 1)[-1]
    at = np.append(prior - owner @ np.log(np.exp(prior) @ owner), 0.0)
    matrix = linearised(at, last)[1]
    tangent, orientation = np.linalg.solve(matrix, last), np.linalg.slogdet(matrix)[0]
    tangent /= np.linalg.norm(tangent)
    length, report = 1.0, _FIRST_REPORT
    for _ in range(_STEPS):
        trial, accepted = at + length * tangent, False
        for _ in range(_CORRECTIONS):
            residual, matrix = linearised(trial, tangent)
            try:
                step, ahead = np.linalg.solve(matrix, np.column_stack([-residual, last])).T
            except np.linalg.LinAlgError:
                break
            if not np.linalg.norm(step) < length / 2:
                break
            trial = trial + step
            if np.abs(residual).max() < tolerances.PATH_RESIDUAL * (1 + abs(trial[-1])):
                ahead = ahead / np.linalg.norm(ahead)
                # A change of orientation means a jump to another branch.
                accepted = ahead @ tangent > _STRAIGHT and np.linalg.slogdet(matrix)[0] == orientation
                break
        if accepted:
            at, tangent, length = trial, ahead, 1.6 * length
        else:
            length /= 3
        if length < tolerances.PATH_RESIDUAL or not 0 <= at[-1] < _LAST_REPORT:
            break
        if at[-1] >= report:
            report = _GROWTH * at[-1]
            yield np.exp(at[:-1])
    yield np.exp(at[:-1])
