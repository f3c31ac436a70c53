"""What `model = "learning"` makes of a market's keys."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Literal

from epec.instance import Fault
from epec_markets.instruments import path_faults
from epec_markets.rows import Demand
from epec_markets.schema import LearningSettings, Market, Rules

RandomDemand, Settings = Demand, LearningSettings  # pickles of release 1 look for these names

_MOST_CLEARINGS = 2_000_000
_MOST_CELLS = 1_000_000


class LearningRules(Rules):
    """The `[market]` table."""

    design: Literal["strategic", "competitive"] = "strategic"
    """Under `competitive`, suppliers offer energy at cost."""


class LearningMarket(Market):
    """An energy market with an auction of rights on `paths` before each epoch."""

    has_random_demand = True
    strategy_keys = {"market": {"markups"}, "": {"paths", "learning"}}  # noqa: RUF012

    market: LearningRules = LearningRules()

    def markups(self) -> list[float]:
        """What a supplier may add to its costs."""
        return sorted(set(self.market.markups)) if self.market.design == "strategic" else [0.0]

    def faults(self) -> Iterator[Fault]:
        if not self.players():
            yield Fault(("generators",), "no generator has an owner, so nobody learns. Give one an owner.")
        if self.paths and not (self.lines or self.flowgates):
            yield Fault(("paths",), "rights need a network. Add lines or flowgates, or remove the paths.")
        # Each stage relies on those before it.
        for stage in (super().faults, self._path_faults, self._size_faults, self._flow_faults):
            if faults := list(stage()):
                yield from faults
                return

    def _path_faults(self) -> Iterator[Fault]:
        yield from path_faults("paths", self.paths, self.network())
        ends = [(path.start, path.end) for path in self.paths]
        for index, path in enumerate(self.paths):
            if path.kind == "option":
                yield Fault(("paths", index, "kind"), "suppliers bid for obligations only. Remove the key.")
            if ends[index] in ends[:index]:
                yield Fault(("paths", index), "this path is listed twice. Remove one.")

    def _size_faults(self) -> Iterator[Fault]:
        settings, players, paths = self.learning, len(self.players()), len(self.paths)
        offers = len(self.markups()) ** players
        bids = (1 + (settings.quantity_levels - 1) * (settings.price_levels - 1)) ** (paths * players)
        states = settings.output_levels**players * settings.spread_levels**paths if paths else 1
        if (clearings := offers * (settings.draws + 1)) > _MOST_CLEARINGS:
            yield Fault(
                ("market", "markups"),
                f"{_size(offers)} joint offers need {_size(clearings)} clearings, and the most is "
                f"{_MOST_CLEARINGS:,}. Use fewer markups, fewer owners or fewer learning.draws.",
            )
        elif states * bids > _MOST_CELLS:
            yield Fault(
                ("learning",),
                f"{_size(states)} states × {_size(bids)} joint bids make {_size(states * bids)} cells, and "
                f"the most is {_MOST_CELLS:,}. Use fewer levels, fewer paths or fewer owners.",
            )
        else:
            for key, steps, cells in (("days", settings.days, offers), ("epochs", settings.epochs, bids)):
                if steps < cells:
                    yield Fault(
                        ("learning", key),
                        f"{steps:,} {key} cannot try each of {cells:,} joint actions once. "
                        "Raise it, or use a smaller grid.",
                    )

    def _flow_faults(self) -> Iterator[Fault]:
        from epec_markets.feasibility import existing_faults  # NumPy is slow to import

        if self.paths:
            yield from existing_faults(self.network(), [], self.rights)


def _size(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"{Decimal(count):.1e}"
