"""What every energy market's file holds: a network, demands, generators, and limits on the price."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from epec.instance import Extended, Fault, Name, Number, Row, Section, suggest
from epec_markets import tolerances
from epec_markets.instruments import Contract, Right, path_faults
from epec_markets.network.grid import BusUse, Grid, some
from epec_markets.network.topology import in_order

_FORMS = ({"intercept", "slope"}, {"quantity", "price", "elasticity"}, {"quantity"})
_NO_OWNER = {"none", "null", "nan", "na", "n/a", "#n/a", "-"}


class Demand(Row):
    """price = intercept - slope × demand, the same curve through a point, or a fixed load."""

    named_after = ("bus",)

    bus: Name
    intercept: Number | None = None
    slope: Number | None = None
    quantity: Number | None = None
    price: Number | None = None
    elasticity: Number | None = None
    min: Extended = 0.0
    max: Extended = math.inf

    @field_validator("slope", "elasticity")
    @classmethod
    def _falling(cls, value: float | None) -> float | None:
        if value is not None and value < 0:
            raise ValueError(
                f"a negative value makes demand rise with the price. For a falling curve write {-value:g}"
            )
        return value

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = [
            key
            for key in type(self).model_fields
            if key in _FORMS[0] | _FORMS[1] and getattr(self, key) is not None
        ]
        if set(given) not in _FORMS:
            raise ValueError(
                f"it has {' and '.join(given) or 'no curve'}. Give intercept and slope; or quantity, price "
                "and elasticity; or quantity alone, for a fixed load"
            )
        if self.elasticity and not (self.quantity and self.price and self.quantity > 0 and self.price > 0):
            raise ValueError("an elasticity needs a positive quantity and price. Or give intercept and slope")
        if (
            self.curve is None
            and not self.min <= (self.quantity or 0) <= self.max
            and {"min", "max"} & self.model_fields_set
        ):
            raise ValueError("this fixed load lies outside its min and max. Remove them, or give a curve")
        if self.min > self.max or self.min == math.inf or self.max == -math.inf:
            raise ValueError(
                f"no demand lies between min {self.min:g} and max {self.max:g}. Lower min or raise max"
            )
        return self

    @property
    def curve(self) -> tuple[float, float] | None:
        """The intercept and the slope, or None for a fixed load."""
        if self.intercept is not None and self.slope is not None:
            return self.intercept, self.slope
        if self.elasticity and self.price and self.quantity:
            return self.price * (1 + 1 / self.elasticity), self.price / (self.elasticity * self.quantity)
        return None

    def benefit(self, amount: float) -> float:
        """The area under the curve. A fixed load has no curve, and counts as zero."""
        intercept, slope = self.curve or (0.0, 0.0)
        return intercept * amount - slope * amount**2 / 2


class Generator(Row):
    """marginal cost = cost + cost_slope × output. With no owner it is a price taker."""

    bus: Name
    owner: Name | None = None
    unit: Name | None = None
    cost: Number
    cost_slope: Number = 0.0
    fixed_cost: Number = 0.0  # borne at any output
    min: Number = 0.0
    capacity: Extended

    @field_validator("capacity")
    @classmethod
    def _capacity_sign(cls, value: float, info: ValidationInfo) -> float:
        if value < 0 and info.data.get("min", 0.0) >= 0:  # below a negative min, it is a unit that must buy
            raise ValueError("it cannot be negative. Write 0 or more, or inf for no limit")
        return value

    @field_validator("owner", mode="before")
    @classmethod
    def _real_owner(cls, value: Any) -> Any:
        if isinstance(value, str) and value.strip().casefold() in _NO_OWNER:
            raise ValueError("that would be a firm of this name. For a price taker, leave the owner out")
        return None if value == "" else value

    @field_validator("cost_slope")
    @classmethod
    def _rising(cls, value: float) -> float:
        if value < 0:
            raise ValueError("marginal cost cannot fall with output. Write 0 or more")
        return value

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.min > self.capacity:
            raise ValueError(
                f"min {self.min:g} exceeds capacity {self.capacity:g}. Lower min or raise capacity"
            )
        return self

    def total_cost(self, output: float) -> float:
        """The area under the marginal cost, and the fixed cost."""
        return self.fixed_cost + self.cost * output + self.cost_slope * output**2 / 2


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
        for index, row in enumerate(self.contracts):
            if row.bus not in network.buses:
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
