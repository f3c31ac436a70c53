"""Average-reward Nash learning in a stochastic game that is known only by playing it.

R(s, a) is the mean, over the visits to state s and joint action a, of reward - G + Val(next state). Val is
the payoff in an equilibrium of the table R(s), and G is the average reward. Gupte takes each term with the G
and Val of its day, so early errors fade very slowly. Here the mean is taken anew after each round of play.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np

from epec import tolerances
from epec.finite.equilibria import equilibrium, joint
from epec.runtime.budget import Budget
from epec.tolerances import VALUES_SETTLED

_ROUNDS = 20
_SWEEPS = 30  # of value iteration after a round
_LAST_EXPLORATION = 0.05
_DAMPING = 0.5  # makes value iteration settle on periodic chains too
_HORIZON = 20_000  # the most iterations for a best response
_SQUARINGS = 40  # of a transition matrix, to reach its limit


@dataclass(frozen=True)
class StochasticGame:
    """`step(state, cell, chance)` gives the players' rewards and the next state.

    `cell` is the joint action, as a flat index into a table of shape `actions`. `chance` is uniform on
    [0, 1) and is the only source of randomness, so actions can be compared on the same luck.
    """

    actions: tuple[int, ...]
    start: Hashable
    step: Callable[[Any, int, float], tuple[Any, Hashable]]


@dataclass(frozen=True)
class Round:
    """One point of the learning curve, with an entry for each player."""

    steps: int
    exploration: float
    average_reward: Any  # G
    earned: Any  # the round's mean reward, exploration included


@dataclass
class Learned:
    """Each player's probabilities in the states that were visited."""

    actions: tuple[int, ...]
    policies: dict[Hashable, list[Any]] = field(default_factory=dict)
    curve: list[Round] = field(default_factory=list)

    def policy(self, state: Hashable) -> list[Any]:
        """In a state that was never visited, all take their first action."""
        return self.policies.get(state) or [1.0 * (np.arange(size) == 0) for size in self.actions]


@dataclass(frozen=True)
class Assessment:
    """The long run from the start, under the learned policies."""

    shares: dict[Hashable, float]  # of the time, by state
    average_reward: Any
    gain: Any  # from a player's best policy against the others' learned ones


class _Experience:
    """What has been seen in one state."""

    def __init__(self, actions: tuple[int, ...]) -> None:
        self.visits = np.zeros(prod(actions))
        self.rewards = np.zeros((prod(actions), len(actions)))
        self.moves: dict[Hashable, Any] = defaultdict(lambda: np.zeros(prod(actions)))
        self.value = np.zeros(len(actions))


def learn(game: StochasticGame, steps: int, seed: int, budget: Budget, phase: str | None = None) -> Learned:
    """Play so many steps, or until the budget is spent. With a `phase`, report each round's progress."""
    random, learned = np.random.default_rng(seed), Learned(game.actions)
    seen: dict[Hashable, _Experience] = defaultdict(lambda: _Experience(game.actions))
    state, average, done = game.start, np.zeros(len(game.actions)), 0
    rounds = min(_ROUNDS, steps)
    for number, exploration in enumerate(np.linspace(1.0, _LAST_EXPLORATION, rounds).tolist(), 1):
        count, earned = steps * number // rounds - done, np.zeros(len(game.actions))
        cumulative = {known: joint(profile).cumsum() for known, profile in learned.policies.items()}
        for _ in range(count):
            if budget.spent():
                return learned
            explore, pick, chance = random.random(3).tolist()
            here = seen[state]
            cell = int(here.visits.argmin())
            if here.visits[cell] and explore >= exploration and state in cumulative:
                cell = int(cumulative[state].searchsorted(pick * cumulative[state][-1], side="right"))
            rewards, state = game.step(state, cell, chance)
            here.visits[cell] += 1
            here.rewards[cell] += rewards
            here.moves[state][cell] += 1
            earned += rewards
        done += count
        average = _revalue(seen, learned, average, budget)
        learned.curve.append(Round(done, exploration, average, earned / count))
        if phase:
            budget.count(phase)
    return learned


def _revalue(seen: dict[Hashable, _Experience], learned: Learned, average: Any, budget: Budget) -> Any:
    """Relative value iteration on all that has been seen. Updates the policies, and returns G."""
    weights = np.array([here.visits.sum() for here in seen.values()])
    size = max(np.abs(here.rewards / np.maximum(here.visits, 1)[:, None]).max() for here in seen.values())
    for _ in range(_SWEEPS):
        changes = []
        for state, here in seen.items():
            if budget.spent():
                return average
            ahead = sum(np.outer(count, seen[to].value) for to, count in here.moves.items() if to in seen)
            visits = here.visits[:, None]
            table = (here.rewards - visits * average + ahead) / np.maximum(visits, 1)  # 0 where untried
            # The table is net of the average reward, so its entries say nothing of their own rounding.
            payoffs, scale = table.T.reshape(-1, *learned.actions), max(size, np.ptp(table))
            profile = equilibrium(payoffs, learned.policies.get(state), scale)
            learned.policies[state] = profile
            changes.append(joint(profile).ravel() @ table - here.value)
        drift = np.average(changes, axis=0, weights=weights)
        average = average + drift
        for here, change in zip(seen.values(), changes, strict=True):
            here.value = here.value + _DAMPING * (change - drift)
        if np.abs(changes).max() <= VALUES_SETTLED * size:
            break
    return average


def assess(game: StochasticGame, learned: Learned, samples: int, budget: Budget) -> Assessment | None:
    """Judge the policies on fresh play: every lone deviation, in every state that deviations can reach.

    Each is played at the same `samples` evenly spaced chances. None if the budget runs out.
    """
    chances = ((np.arange(samples) + 0.5) / samples).tolist()
    states, players = [game.start], range(len(game.actions))
    rewards: list[list[Any]] = [[] for _ in players]  # by player, state and own action
    moves: list[Counter[tuple[int, int, int]]] = [Counter() for _ in players]
    for row, state in enumerate(states):  # which grows on the way
        profile = learned.policy(state)
        for player, size in enumerate(game.actions):
            rewards[player].append(np.zeros(size))
            weights = joint([np.ones(size) if i == player else mix for i, mix in enumerate(profile)])
            for cell in np.flatnonzero(weights).tolist():
                if budget.spent():
                    return None
                own, weight = int(np.unravel_index(cell, game.actions)[player]), weights.flat[cell] / samples
                for chance in chances:
                    earned, to = game.step(state, cell, chance)
                    if to not in states:
                        states.append(to)
                    rewards[player][row][own] += weight * earned[player]
                    moves[player][row, own, states.index(to)] += weight
    average, best = np.zeros((2, len(players)))
    for player, size in enumerate(game.actions):
        reward, transition = np.array(rewards[player]), np.zeros((len(states), size, len(states)))
        for place, weight in moves[player].items():
            transition[place] = weight
        policy = np.array([learned.policy(state)[player] for state in states])
        shares = _long_run(np.einsum("sa,sat->st", policy, transition))
        average[player] = shares @ (policy * reward).sum(axis=1)
        best[player] = _best_average(reward, transition)
    visited = {state: share for state, share in zip(states, shares, strict=True) if share > tolerances.ZERO}
    gain = np.where(best - average > VALUES_SETTLED * np.abs(average), best - average, 0.0)
    return None if budget.spent() else Assessment(visited, average, gain)


def _long_run(transition: Any) -> Any:
    """The share of time in each state, from the first."""
    power = (transition + np.eye(len(transition))) / 2
    for _ in range(_SQUARINGS):
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return power[0]


def _best_average(reward: Any, transition: Any) -> float:
    """One player's best average reward from the first state. States need not all communicate."""
    values, rates = np.zeros((2, len(reward)))
    for _ in range(_HORIZON):
        worth = reward + _DAMPING * (transition @ values - values[:, None])
        rates = worth.max(axis=1)
        values = values + rates
        if np.ptp(rates) <= VALUES_SETTLED * np.abs(reward).max():
            break
    rows, choice = np.arange(len(reward)), worth.argmax(axis=1)
    return float(_long_run(transition[rows, choice]) @ reward[rows, choice])
