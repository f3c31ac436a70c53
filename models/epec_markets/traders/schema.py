"""What `model = "traders"` makes of a market's keys."""

from collections.abc import Iterator
from typing import Literal, Self, get_args

from epec.instance import Fault, Row, suggest
from epec_markets.instruments import SpreadBid, path_faults
from epec_markets.schema import Cartel, Market, Rules

__all__ = ["DESIGNS", "Bid", "Cartel", "TradersMarket"]  # pickles of release 1 look for Bid and Cartel
Bid = SpreadBid

Design = Literal["open", "traders-only"]
DESIGNS: tuple[str, ...] = get_args(Design)
DIVESTED = "(divested)"  # the holder of the existing rights that generators may not keep


class TradersRules(Rules):
    """The `[market]` table."""

    design: Design = "open"
    """Whether the owners of generators may hold rights."""


class TradersMarket(Market):
    """Generating companies choose outputs, and they and traders bid for the rights that move power."""

    has_cartels = True
    strategy_keys = {"market": {"reading"}, "": {"bids"}}  # noqa: RUF012

    bids: list[SpreadBid]
    """Bids for rights."""
    market: TradersRules = TradersRules()

    def players(self) -> list[str]:
        return list(dict.fromkeys([*super().players(), *(row.owner for row in self.bids)]))

    def as_played(self) -> Self:
        """The market once the design has barred whom it bars, and cartels have replaced their members."""
        barred = set(super().players()) if self.market.design == "traders-only" else set()
        cartel = {member: row.name for row in self.cartels for member in row.members}
        holder = cartel | dict.fromkeys(barred, DIVESTED)

        def renamed(row: Row, names: dict[str, str], *keys: str) -> Row:
            return row.model_copy(update={k: names.get(getattr(row, k), getattr(row, k)) for k in keys})

        return self.model_copy(
            update={
                "generators": [renamed(row, cartel, "owner") for row in self.generators],
                "bids": [renamed(row, cartel, "owner") for row in self.bids if row.owner not in barred],
                "rights": [renamed(row, holder, "owner") for row in self.rights],
                "contracts": [renamed(row, cartel, "seller", "buyer") for row in self.contracts],
                "cartels": [],
            }
        )

    def faults(self) -> Iterator[Fault]:
        if found := list(super().faults()) or list(path_faults("bids", self.bids, self.network())):
            yield from found
            return
        yield from self._unsupported()
        yield from self._unpriced()
        yield from self._broken_cartels()
        if self.rights:
            from epec_markets.feasibility import existing_faults  # needs NumPy

            yield from existing_faults(self.network(), [], self.rights)

    def _unsupported(self) -> Iterator[Fault]:
        for key in ("price_cap", "price_floor"):
            if getattr(self.market, key) is not None:
                yield Fault(("market", key), "here the demand curves alone set prices. Remove the key.")
        if not self.generators:
            yield Fault(("generators",), "the market has no generator. Add a row.")
        for index, row in enumerate(self.generators):
            if row.owner is None:
                yield Fault(("generators", index), "nobody dispatches price takers here. Give it an owner.")
        for table, paths in (("bids", self.bids), ("rights", self.rights)):
            for index, path in enumerate(paths):
                if path.kind == "option":
                    yield Fault(
                        (table, index, "kind"),
                        "here rights move power, so none is an option. Remove the key.",
                    )

    def _unpriced(self) -> Iterator[Fault]:
        priced: set[str] = set()
        for index, row in enumerate(self.demands):
            if row.curve is None:
                yield Fault(("demands", index), "a fixed load sets no price. Give intercept and slope.")
            elif row.bus in priced:
                yield Fault(
                    ("demands", index), f"bus {row.bus!r} has a demand already. Merge the two curves."
                )
            priced.add(row.bus)
        uses = [(("generators", index, "bus"), row.bus) for index, row in enumerate(self.generators)]
        uses += [(("contracts", index, "bus"), row.bus) for index, row in enumerate(self.contracts)]
        for table, paths in (("bids", self.bids), ("rights", self.rights)):
            for index, path in enumerate(paths):
                uses += [((table, index, "from"), path.start), ((table, index, "to"), path.end)]
        for place, bus in uses:
            if bus not in priced:
                yield Fault(place, f"bus {bus!r} has no demand curve, and so no price. Add one to demands.")

    def _broken_cartels(self) -> Iterator[Fault]:
        players, taken = self.players(), dict[str, str]()
        outsiders = {*players, *(row.owner for row in self.rights)}
        outsiders |= {name for row in self.contracts for name in (row.seller, row.buyer)}
        for index, row in enumerate(self.cartels):
            if row.name in outsiders and row.name not in row.members:
                yield Fault(("cartels", index, "name"), "a party outside it has this name. Choose another.")
            for member in row.members:
                place = ("cartels", index, "members")
                if member not in players:
                    yield Fault(place, f"unknown player {member!r}. {suggest(member, players)}")
                elif member in taken:
                    yield Fault(place, f"{member!r} is already in {taken[member]!r}. List each player once.")
                taken[member] = row.name
