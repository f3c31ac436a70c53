"""The upper tier: suppliers bid for rights, and earn what they then learn to earn in the energy market."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np

import epec
from epec.finite.equilibria import gains, joint
from epec.finite.learning import Learned, StochasticGame
from epec_markets.feasibility import Feasibility
from epec_markets.ftr_auction.problem import Auction
from epec_markets.ftr_auction.schema import AuctionMarket, Quote
from epec_markets.learning.energy import Energy
from epec_markets.learning.schema import LearningMarket

State = tuple[float, ...]  # last epoch's mean output by supplier, then mean spread by path, on their grids
Book = tuple[tuple[int, float, float], ...]  # path, price, quantity

SAMPLES = 32  # epochs drawn for each holding, from which the next state comes


@dataclass(frozen=True)
class Epoch:
    """The energy game, as learned under one holding of rights."""

    learned: Learned
    chances: Any  # of each joint offer
    profit: Any  # a day, by supplier
    gain: Any  # from another markup
    next_states: list[State]


@dataclass(frozen=True)
class AuctionRound:
    """What follows from one joint bid."""

    awards: Any  # by supplier and path
    prices: Any  # by path
    epoch: Epoch
    reward: Any


class Rights:
    """Each auction, and the energy game under each holding, is worked out when play first reaches it."""

    def __init__(
        self, data: LearningMarket, energy: Energy, learn: Callable[[StochasticGame], Learned], seed: int
    ) -> None:
        self._data, self._energy, self._learn, self._seed = data, energy, learn, seed
        settings, self._players = data.learning, len(data.players())
        shares = product(
            np.linspace(0, 1, settings.quantity_levels)[1:], np.linspace(0, 1, settings.price_levels)[1:]
        )
        # By action and path: the shares of output and of spread that are bid. The first is no bid.
        actions = list(product([(0.0, 0.0), *shares], repeat=len(data.paths)))
        self._shares = np.array(actions).reshape(len(actions), len(data.paths), 2)
        self._observed = np.hstack([energy.outputs, energy.spreads])
        levels = [settings.output_levels] * self._players + [settings.spread_levels] * len(data.paths)
        self._spacing = np.maximum(self._observed.max(axis=0), 0.0) / (np.array(levels) - 1)
        self._test = Feasibility(data.network(), [], [*data.paths, *data.rights]) if data.paths else None
        self.remarks: dict[str, None] = {}
        self._epochs: dict[bytes, Epoch] = {}
        self.outcome, self._auction = cache(self._outcome), cache(self._clear)

    def game(self) -> StochasticGame:
        """Play starts after an epoch without auctioned rights."""
        start = self._epoch(np.zeros((self._players, len(self._data.paths)))).next_states[0]
        return StochasticGame((len(self._shares),) * self._players, start, self._step)

    def bids(self, state: State, player: int, action: int) -> list[tuple[float, float]]:
        """The quantity and the price on each path."""
        return [
            (float(quantity * state[player]), float(price * spread))
            for (quantity, price), spread in zip(self._shares[action], state[self._players :], strict=True)
        ]

    def _step(self, state: State, cell: int, chance: float) -> tuple[Any, State]:
        outcome = self.outcome(state, cell)
        return outcome.reward, outcome.epoch.next_states[int(chance * SAMPLES)]

    def _outcome(self, state: State, cell: int) -> AuctionRound:
        """Equal bids on a path enter the auction as one, and share its award in proportion."""
        tied: dict[tuple[int, float], Any] = defaultdict(lambda: np.zeros(self._players))
        for player, action in enumerate(np.unravel_index(cell, (len(self._shares),) * self._players)):
            for path, (quantity, price) in enumerate(self.bids(state, player, int(action))):
                if quantity > 0 and price > 0:
                    tied[path, price][player] = quantity
        book = tuple(sorted((*key, float(asked.sum())) for key, asked in tied.items()))
        won, prices = self._auction(book)
        awards = np.zeros((self._players, len(self._data.paths)))
        for (path, price, quantity), award in zip(book, won, strict=True):
            awards[:, path] += award * tied[path, price] / quantity
        epoch = self._epoch(awards)
        return AuctionRound(awards, prices, epoch, epoch.profit - awards @ prices)

    def _clear(self, book: Book) -> tuple[Any, Any]:
        data = self._data
        asked = np.array([0.0] * len(data.paths) + [right.quantity for right in data.rights])
        for path, _, size in book:
            asked[path] += size
        # Where all bids fit, rights are free. That is common, and spares the linear program.
        if self._test is None or not self._test.overloaded(asked):
            return [size for _, _, size in book], np.zeros(len(data.paths))
        bids = [
            Quote.model_construct(
                name=str(number),
                start=data.paths[path].start,
                end=data.paths[path].end,
                owner="bidders",
                price=price,
                quantity=size,
            )
            for number, (path, price, size) in enumerate(book)
        ]
        shared = {
            key: getattr(data, key) for key in ("model", "name", "lines", "flowgates", "rights", "paths")
        }
        auction = Auction(AuctionMarket.model_construct(buses=self._energy.pool.buses, bids=bids, **shared))
        result = auction.solve(epec.Options(time_limit=None))
        if not result.has_point:
            raise epec.SolverError(f"An auction of rights failed. {result.reason}")
        self.remarks |= dict.fromkeys(f"In some auction of rights: {note}" for note in result.warnings)
        return result.tables["bids"]["award"].to_numpy(), result.tables["paths"]["price"].to_numpy()

    def _epoch(self, holdings: Any) -> Epoch:
        key = holdings.astype(np.float32).tobytes()  # holdings that differ by rounding are one
        if key not in self._epochs:
            energy = self._energy
            learned = self._learn(energy.game(holdings))
            profile, table = learned.policy(0), energy.expected(holdings)
            chances = joint(profile).ravel()
            size = SAMPLES, self._data.learning.epoch_days
            days = np.random.default_rng(self._seed).choice(len(chances), size, p=chances)
            means = np.maximum(self._observed[days].mean(axis=1), 0.0)
            states = np.rint(means / np.where(self._spacing > 0, self._spacing, 1.0)) * self._spacing
            gain = gains(table.T.reshape(-1, *energy.actions), profile)
            self._epochs[key] = Epoch(
                learned, chances, chances @ table, gain, list(map(tuple, states.tolist()))
            )
        return self._epochs[key]
