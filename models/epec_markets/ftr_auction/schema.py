"""The keys of `model = "ftr-auction"`."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from pydantic import Field, field_validator

from epec.instance import Fault, Name, Number, Section, suggest, to_name
from epec_markets import tolerances
from epec_markets.instruments import Path, Right, path_faults
from epec_markets.network.grid import PowerSystem, some

Holding = tuple[str, str, str, str]  # owner, from, to, kind


class Quote(Right):
    """A bid to buy up to this right, or an offer to sell up to it, at a price per unit."""

    price: Number
    """The most that a buyer pays for each unit, or the least that a seller takes."""


class AuctionRules(Section):
    """The `[market]` table."""

    outages: list[Name] | bool = False
    """The lines that may fail, one at a time: a list of names, or `true` for all."""

    @field_validator("outages", mode="plain")
    @classmethod
    def _lines_or_all(cls, value: Any) -> list[str] | bool:
        if isinstance(value, list):
            return list(dict.fromkeys(map(to_name, value)))
        if not isinstance(value, bool):
            raise ValueError('outages is true for every line, false for none, or a list such as ["A-B"]')
        return value


class AuctionMarket(PowerSystem):
    """Quotes for rights on a network where some are held already."""

    strategy_keys = {"": {"bids", "paths"}}  # noqa: RUF012

    rights: list[Right] = Field(default_factory=list)
    """The rights that are held before the auction."""
    bids: list[Quote] = Field(default_factory=list)
    """Quotes that each buy up to `quantity`, at `price` or less."""
    offers: list[Quote] = Field(default_factory=list)
    """Quotes that each sell up to `quantity`, at `price` or more."""
    paths: list[Path] = Field(default_factory=list)
    """Further paths to price."""
    market: AuctionRules = AuctionRules()
    """The auction's rules."""

    def outages(self) -> list[int]:
        """The positions of the lines whose loss the rights must survive."""
        if isinstance(named := self.market.outages, list):
            return [index for index, line in enumerate(self.lines) if line.name in named]
        return sorted(set(range(len(self.lines))) - self.network().bridges()) if named else []

    def holdings(self) -> dict[Holding, float]:
        """The existing rights, with like rows added up."""
        held: dict[Holding, float] = defaultdict(float)
        for right in self.rights:
            held[holding(right)] += right.quantity
        return held

    def faults(self) -> Iterator[Fault]:
        if not (self.lines or self.flowgates):
            yield Fault(("lines",), "the auction has no network. Add lines or flowgates.")
            return
        if not (self.bids or self.offers):
            yield Fault(("bids",), "the auction has no bids or offers. Add a row.")
        # Each stage relies on those before it.
        for stage in (super().faults, self._unknown_names, self._flow_faults):
            if faults := list(stage()):
                yield from faults
                return

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        if self.market.outages is True and (bridges := self.network().bridges()):
            names = some([self.lines[index].name for index in sorted(bridges)])
            yield f"Outages that would split the network are not tested: {names}."
        if self.market.outages and self.flowgates:
            yield "Outages do not change the flows on flowgates, whose factors are fixed."

    def _unknown_names(self) -> Iterator[Fault]:
        network = self.network()
        for table in ("rights", "bids", "offers", "paths"):
            yield from path_faults(table, getattr(self, table), network)
        yield from self._uncovered_sales()
        if isinstance(self.market.outages, list):
            lines, bridges = {line.name: index for index, line in enumerate(self.lines)}, network.bridges()
            for name in self.market.outages:
                if name not in lines:
                    yield Fault(("market", "outages"), f"unknown line {name!r}. {suggest(name, lines)}")
                elif lines[name] in bridges:
                    yield Fault(
                        ("market", "outages"),
                        f"losing line {name!r} would split the network, and no right could cross it. "
                        "Remove it from the list, or give it a limit of 0.",
                    )

    def _uncovered_sales(self) -> Iterator[Fault]:
        held = self.holdings()
        offered: dict[Holding, float] = defaultdict(float)
        for index, row in enumerate(self.offers):
            key = holding(row)
            offered[key] += row.quantity
            if offered[key] > held[key] * (1 + tolerances.HOLDING):
                yield Fault(
                    ("offers", index),
                    f"{row.owner!r} offers {offered[key]:.10g} in all of {row.kind}s from {row.start!r} to "
                    f"{row.end!r}, but holds {held[key]:.10g}. Offer less, or add the holding to rights.",
                )

    def _flow_faults(self) -> Iterator[Fault]:
        from epec_markets.feasibility import existing_faults  # NumPy is slow to import

        return existing_faults(self.network(), self.outages(), self.rights)


def holding(right: Right) -> Holding:
    """Rights that agree in these are interchangeable."""
    return right.owner, right.start, right.end, right.kind
