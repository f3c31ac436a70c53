"""Transmission rights, bids for them and contracts for differences, as an instance file gives them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from epec.instance import Fault, Name, Number, Row, suggest
from epec_markets.network.topology import Network
from epec_markets.rows import not_negative

Kind = Literal["obligation", "option"]


Quantity = Annotated[
    Number, not_negative("a quantity cannot be negative. For the opposite position, swap the two sides")
]


class Path(Row):
    """From a source bus to a sink bus, which no single line need join."""

    named_after = ("from", "to")

    start: Name = Field(alias="from")
    """The source bus."""
    end: Name = Field(alias="to")
    """The sink bus."""
    kind: Kind = "obligation"
    """An obligation pays the price spread, of either sign. An option pays only a positive one."""

    @model_validator(mode="after")
    def _two_ends(self) -> Self:
        if self.start == self.end:
            raise ValueError(f"from and to are both {self.start!r}. A path must join two buses")
        return self


class Right(Path):
    """Pays its owner quantity × (price at to - price at from). An option pays only where that is positive."""

    quantity: Quantity
    """The amount of the right."""
    owner: Name
    """Its holder."""

    def payment(self, prices: Mapping[str, Any]) -> Any:
        """What the owner is due. For an obligation, the prices may be expressions."""
        spread = prices[self.end] - prices[self.start]
        return self.quantity * (max(spread, 0.0) if self.kind == "option" else spread)


class SpreadBid(Path):
    """Its owner offers factor × spread for each unit of the right, up to `quantity`."""

    owner: Name
    """The bidder. One with no generator is a trader."""
    quantity: Quantity
    """The most that it buys."""
    min_factor: Number = 0.0
    """The least share of the spread that it may bid."""
    max_factor: Number = 1.0
    """The greatest share. Equal values fix the bid."""

    @model_validator(mode="after")
    def _has_range(self) -> Self:
        if not 0 <= self.min_factor <= self.max_factor:
            raise ValueError(
                f"the factor ranges from {self.min_factor:g} to {self.max_factor:g}. "
                "Keep 0 ≤ min_factor ≤ max_factor"
            )
        return self


class Contract(Row):
    """The seller pays the buyer quantity × (price at the bus - strike)."""

    named_after = ("seller", "bus")

    seller: Name
    """The party that pays when the price is above the strike."""
    buyer: Name = "consumers"
    """The other party."""
    bus: Name
    """The bus whose price counts."""
    quantity: Quantity
    """The amount contracted."""
    strike: Number
    """The agreed price."""

    @model_validator(mode="after")
    def _two_parties(self) -> Self:
        if self.seller == self.buyer:
            raise ValueError(f"seller and buyer are both {self.seller!r}. Name two parties")
        return self

    def payment(self, prices: Mapping[str, Any]) -> Any:
        """What the buyer is due. The prices may be expressions."""
        return self.quantity * (prices[self.bus] - self.strike)


def path_faults(table: str, paths: Sequence[Path], network: Network) -> Iterator[Fault]:
    """Paths that the network does not have."""
    if not paths:
        return
    island = {bus: number for number, buses in enumerate(network.islands()) for bus in buses}
    for index, path in enumerate(paths):
        unknown = {key: bus for key, bus in (("from", path.start), ("to", path.end)) if bus not in island}
        for key, bus in unknown.items():
            yield Fault((table, index, key), f"unknown path: there is no bus {bus!r}. {suggest(bus, island)}")
        if not unknown and island[path.start] != island[path.end]:
            yield Fault(
                (table, index),
                f"unknown path: no lines lead from {path.start!r} to {path.end!r}. "
                "Join the two islands by a line, or remove the row.",
            )
