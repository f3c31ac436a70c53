"""The path of logit equilibria, which tends to a Nash equilibrium as the players' precision grows.

    log probability = prior + precision × payoff - a constant for each player

After Turocy, "A dynamic homotopy interpretation of the logistic quantal response equilibrium correspondence".
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from epec.tolerances import PATH_RESIDUAL

_STEPS = 2000
_CORRECTIONS = 6
_FIRST_REPORT, _GROWTH, _LAST_REPORT = 20.0, 2.0, 1e9  # precisions
_STRAIGHT = 0.95  # the least cosine between successive tangents


def split(vector: Any, sizes: Sequence[int]) -> list[Any]:
    """One part for each player."""
    return [vector[first:last] for first, last in pairwise(accumulate(sizes, initial=0))]


def payoffs_and_slopes(table: Any, point: Any) -> tuple[Any, Any]:
    """Each strategy's payoff against the others' probabilities, and its derivatives in them."""
    sizes = table.shape[1:]
    profile, edges = split(point, sizes), list(accumulate(sizes, initial=0))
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
            slopes[rows, edges[rival] : edges[rival + 1]] = weights @ stages.pop().reshape(
                size, -1, sizes[rival]
            )
            weights = np.outer(weights, profile[rival]).ravel()
    return earned, slopes


def logit_path(table: Any, prior: Any) -> Iterator[Any]:
    """All players' probabilities in one vector, each time that the precision has doubled."""
    sizes, count = table.shape[1:], len(prior)
    owner = np.repeat(np.eye(len(sizes)), sizes, axis=0)
    firsts = np.array(list(accumulate(sizes[:-1], initial=0)))
    # Each strategy is compared with its player's first, whose own row sums the probabilities instead.
    contrast = np.eye(count) - np.eye(count)[np.repeat(firsts, sizes)]

    def linearised(at: Any, tangent: Any) -> tuple[Any, Any]:
        point, precision = np.exp(np.minimum(at[:-1], 1.0)), at[-1]
        earned, slopes = payoffs_and_slopes(table, point)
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
            if np.abs(residual).max() < PATH_RESIDUAL * (1 + abs(trial[-1])):
                ahead = ahead / np.linalg.norm(ahead)
                # A change of orientation means a jump to another branch.
                accepted = ahead @ tangent > _STRAIGHT and np.linalg.slogdet(matrix)[0] == orientation
                break
        if accepted:
            at, tangent, length = trial, ahead, 1.6 * length
        else:
            length /= 3
        if length < PATH_RESIDUAL or not 0 <= at[-1] < _LAST_REPORT:
            break
        if at[-1] >= report:
            report = _GROWTH * at[-1]
            yield np.exp(at[:-1])
    yield np.exp(at[:-1])
