"""The keys of `model = "repeated"`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, field_validator

from epec.instance import Fault, Number, Row
from epec_markets.network.schema import Line
from epec_markets.rows import Generator, Owner
from epec_markets.schema import Market, Rules

Design = Literal["active", "nodal"]
DESIGNS: tuple[str, ...] = get_args(Design)
OPERATOR = "operator"
_MOST_STAGES = 100_000


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError("bids rise by this step. Write a positive number, such as 0.1")
    return value


Step = Annotated[Number, AfterValidator(_positive)]


class _Bidding(Row):
    """The grid of a row with an owner. Each key defaults to the market's."""

    bid_min: Number | None = None
    bid_max: Number | None = None
    bid_step: Step | None = None


class Seller(_Bidding, Generator):
    """With an owner, it offers price = bid + cost_slope × output."""


class OwnedLine(_Bidding, Line):
    """Under the active design, its owner bids a price for each unit carried."""

    owner: Owner = None


class RepeatedRules(Rules):
    """The `[market]` table."""

    design: Design = "nodal"
    order: Literal["simultaneous", "in-turn"] = "simultaneous"
    stages: int = 25
    bid_min: Number | None = None  # each bidder's cost, unless given
    bid_max: Number | None = None
    bid_step: Step | None = None

    @field_validator("stages", mode="before")
    @classmethod
    def _countable(cls, value: Any) -> Any:
        if isinstance(value, bool) or value not in range(1, _MOST_STAGES + 1):
            raise ValueError(f"write a whole number from 1 to {_MOST_STAGES}")
        return value


@dataclass(frozen=True)
class Bidder:
    """A generator or a line that bids, in the terms that they share."""

    place: tuple[str, int]
    name: str
    owner: str
    cost: float
    low: float
    high: Any  # None only in an instance that is refused
    step: Any


class RepeatedMarket(Market):
    """Owners bid on grids, stage after stage."""

    generators: list[Seller]  # type: ignore[assignment]
    lines: list[OwnedLine] = []  # type: ignore[assignment]  # noqa: RUF012
    market: RepeatedRules = RepeatedRules()

    def bidders(self) -> list[Bidder]:
        """The generators with an owner, then the line if it bids."""
        rules = self.market
        rows: list[tuple[tuple[str, int], Seller | OwnedLine, float]]
        rows = [(("generators", index), row, row.cost) for index, row in enumerate(self.generators)]
        if rules.design == "active":
            rows += [(("lines", index), row, 0.0) for index, row in enumerate(self.lines)]
        return [
            Bidder(
                place,
                row.name,
                row.owner,
                cost,
                _first(row.bid_min, rules.bid_min, cost),
                _first(row.bid_max, rules.bid_max),
                _first(row.bid_step, rules.bid_step),
            )
            for place, row, cost in rows
            if row.owner
        ]

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        for key, instead in (("price_cap", "bid_max"), ("price_floor", "bid_min")):
            if getattr(self.market, key) is not None:
                yield Fault(("market", key), f"this model has no backstop. To limit bids, use {instead}.")
        for key in ("rights", "contracts"):
            if getattr(self, key):
                yield Fault((key,), f"this model does not settle {key}. Remove the table.")
        if not self.generators or not self.bidders():
            yield Fault(("generators",), "no generator bids. Give at least one an owner.")
        for table in ("generators", "lines"):
            for index, row in enumerate(getattr(self, table)):
                if not row.owner and (row.bid_min, row.bid_max, row.bid_step) != (None,) * 3:
                    yield Fault((table, index), "it has a grid of bids, but no owner. Add one.")
        yield from self._broken_grids()
        if self.market.design == "active":
            yield from self._beyond_two_buses()

    def _broken_grids(self) -> Iterator[Fault]:
        bidders = self.bidders()
        for key, values in (("bid_max", [b.high for b in bidders]), ("bid_step", [b.step for b in bidders])):
            if None in values:
                yield Fault(("market",), f"bids lie on a grid. Set {key} here, or on every row that bids.")
        for bidder in bidders:
            if bidder.high is not None and bidder.low > bidder.high:
                yield Fault(
                    bidder.place,
                    f"its bids would start at {bidder.low:g}, above bid_max {bidder.high:g}. "
                    "Raise bid_max, or set a lower bid_min.",
                )
            if bidder.owner in (OPERATOR, "stage") or "[" in bidder.owner:
                yield Fault((*bidder.place, "owner"), "the results use such names. Choose another.")
            if bidder.place[0] == "lines" and bidder.low < 0:
                yield Fault(bidder.place, "a line's bid cannot be negative. Give it a bid_min of 0 or more.")
            if bidder.place[0] == "lines" and any(row.name == bidder.name for row in self.generators):
                yield Fault((*bidder.place, "name"), "a generator has this name too. Rename one of them.")

    def _beyond_two_buses(self) -> Iterator[Fault]:
        place, way_out = ("market", "design"), 'Set market.design = "nodal", which works on any network.'
        buses = len({*self.buses, *self.occupied(), *self._on_lines()})
        if (buses, len(self.lines), len(self.flowgates)) != (2, 1, 0):
            yield Fault(
                place,
                "the price rule of the active design is defined for two nodes and one line only "
                f"(buses: {buses}, lines: {len(self.lines)}, flowgates: {len(self.flowgates)}). {way_out}",
            )
        elif not self.lines[0].owner:
            yield Fault(("lines", 0), 'the active design needs an owner to bid. Add one, or use "nodal".')
        if any(row.curve for row in self.demands):
            yield Fault(place, f"the price rule of the active design is for fixed loads only. {way_out}")


def _first(*values: float | None) -> Any:
    return next((value for value in values if value is not None), None)
