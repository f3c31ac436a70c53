"""What every energy market's file holds: a network, demands, generators, and limits on the price."""

import math
from collections.abc import Iterator
from typing import ClassVar, Self

from pydantic import Field, model_validator

from epec.instance import Fault, Number, Section, suggest
from epec_markets import tolerances
from epec_markets.instruments import Contract, Right, path_faults
from epec_markets.network.grid import BusUse, Grid, some
from epec_markets.network.topology import in_order
from epec_markets.rows import Demand, Generator


class Rules(Section):
    """The `[market]` table: unlimited backstop supply at the cap, and disposal at the floor, at every bus."""

    price_cap: Number | None = None
    price_floor: Number | None = None

    @model_validator(mode="after")
    def _floor_below_cap(self) -> Self:
        if self.price_cap is not None and self.price_floor is not None and self.price_floor >= self.price_cap:
            raise ValueError(f"price_floor {self.price_floor:g} must be below price_cap {self.price_cap:g}")
        return self


class Market(Grid):
    """An energy market on a network."""

    has_fixed_costs: ClassVar[bool] = False

    demands: list[Demand]
    generators: list[Generator]
    rights: list[Right] = Field(default_factory=list)
    contracts: list[Contract] = Field(default_factory=list)
    market: Rules = Rules()

    def players(self) -> list[str]:
        """Those whose objectives count their rights and contracts."""
        return list(dict.fromkeys(row.owner for row in self.generators if row.owner))

    def occupied(self) -> list[str]:
        """The buses with a demand or a generator."""
        return list(
            dict.fromkeys([*(row.bus for row in self.demands), *(row.bus for row in self.generators)])
        )

    def faults(self) -> Iterator[Fault]:
        if not self.demands:
            yield Fault(("demands",), "the market has no demand. Add a row.")
        yield from super().faults()
        for index, row in enumerate(() if self.has_fixed_costs else self.generators):
            if row.fixed_cost:
                yield Fault(("generators", index, "fixed_cost"), "this model has no fixed costs. Remove it.")
            if row.capacity < 0:
                yield Fault(("generators", index, "capacity"), "it cannot be negative. Write 0 or more.")
        yield from self._broken_units()
        yield from self._broken_hedges()

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        if not self.generators:
            yield "The table of generators is empty."
        owners: dict[str, str] = {}
        for owner in dict.fromkeys(row.owner for row in self.generators if row.owner):
            if (other := owners.setdefault(owner.casefold(), owner)) != owner:
                yield f"The owners {other!r} and {owner!r} differ only in case, and count as two firms."
        holders = [*(row.owner for row in self.rights), *(row.seller for row in self.contracts)]
        holders += [row.buyer for row in self.contracts if "buyer" in row.model_fields_set]
        players = set(self.players())
        if outsiders := [name for name in dict.fromkeys(holders) if name not in players]:
            yield f"No player is named {some(outsiders)}, so those positions are settled but sway nobody."
        if self.buses:
            return
        if self.flowgates and not self.lines:
            named = {bus for gate in self.flowgates for bus in gate.factors}
            if unnamed := [bus for bus in self.occupied() if bus not in named]:
                yield f"No flowgate names bus {some(unnamed)}, so its factors are 0, like the reference's."
        elif len(islands := self.network().islands()) > 1:
            firsts = some([island[0] for island in islands])
            yield f"The network has {len(islands)} islands, which cannot trade: those of buses {firsts}."

    def _known_buses(self) -> list[str]:
        """A bus that one row names alone, off every line, is more likely a slip than an island."""
        if self.buses:
            return self.buses
        occupied = self.occupied()
        if not self.lines and (self.flowgates or len(occupied) == 1):
            return occupied
        supplied = {row.bus for row in self.generators}
        return in_order([*self._on_lines(), *(row.bus for row in self.demands if row.bus in supplied)])

    def _bus_uses(self) -> Iterator[BusUse]:
        yield from super()._bus_uses()
        yield from ((("demands", index, "bus"), row.bus) for index, row in enumerate(self.demands))
        yield from ((("generators", index, "bus"), row.bus) for index, row in enumerate(self.generators))

    def _broken_hedges(self) -> Iterator[Fault]:
        if not (self.rights or self.contracts):
            return
        if self.buses and not set(self._on_lines()) <= set(self.buses):
            return  # reported already, and there is no network to test against
        network, players = self.network(), set(self.players())
        yield from path_faults("rights", self.rights, network)
        flexible = {row.bus for row in self.generators} | {row.bus for row in self.demands if row.curve}
        unpriced = {bus for island in network.islands() if flexible.isdisjoint(island) for bus in island}
        no_price = "has no price, since its island has no generator or demand curve. Choose another bus."
        for index, right in enumerate(self.rights):
            if right.start in unpriced:
                yield Fault(("rights", index, "from"), f"bus {right.start!r} {no_price}")
            if right.kind == "option" and right.owner in players:
                yield Fault(
                    ("rights", index, "kind"),
                    f"an option would put a kink in the objective of {right.owner!r}. "
                    "Players can hold obligations only: remove the key.",
                )
        known = set(network.buses)
        for index, row in enumerate(self.contracts):
            if row.bus not in known:
                advice = suggest(row.bus, network.buses)
                yield Fault(("contracts", index, "bus"), f"unknown bus {row.bus!r}. {advice}")
            elif row.bus in unpriced:
                yield Fault(("contracts", index, "bus"), f"bus {row.bus!r} {no_price}")

    def _broken_units(self) -> Iterator[Fault]:
        """Segments fill in order only if marginal cost never falls from one to the next."""
        last: dict[str, Generator] = {}
        for index, row in enumerate(self.generators):
            if row.unit is None:
                continue
            before, last[row.unit] = last.get(row.unit), row
            if before is None:
                continue
            reached = before.cost + (before.cost_slope * before.capacity if before.cost_slope else 0.0)
            if (row.bus, row.owner) != (before.bus, before.owner):
                yield Fault(
                    ("generators", index, "unit"),
                    f"{before.name!r} is also in unit {row.unit!r}, with another bus or owner. "
                    "Make them agree, or use two units.",
                )
            elif row.cost < reached and not math.isclose(row.cost, reached, rel_tol=tolerances.SEGMENT_COST):
                yield Fault(
                    ("generators", index, "cost"),
                    f"marginal cost falls along unit {row.unit!r}, from {reached:.10g} at the end of "
                    f"{before.name!r} to {row.cost:.10g}, so this segment would run first. "
                    "List a unit's segments by rising cost, or raise this cost.",
                )
