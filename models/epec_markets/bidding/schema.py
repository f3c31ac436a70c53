"""The keys of `model = "bidding"`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, get_args

from pydantic import field_validator

from epec.instance import Extended, Fault, Number, Row
from epec_markets.network.grid import some
from epec_markets.rows import Generator, OwnedDemand
from epec_markets.schema import Market, Rules

Design = Literal["nodal", "pay-as-bid", "competitive"]
DESIGNS: tuple[str, ...] = get_args(Design)


class _Bidding(Row):
    """What a row with an owner may bid. The range defaults to the market's, and the slope to the true one."""

    bid_min: Extended | None = None
    bid_max: Extended | None = None
    bid_slope: Number | None = None

    @field_validator("bid_slope")
    @classmethod
    def _not_negative(cls, value: float | None) -> float | None:
        if value is not None and value < 0:
            raise ValueError("offers rise and demand bids fall by this slope. Write 0 or more")
        return value


class Seller(_Bidding, Generator):
    """With an owner, it offers price = bid + bid_slope × output."""


class Buyer(_Bidding, OwnedDemand):
    """With an owner, it bids price = bid - bid_slope × demand."""


class BiddingRules(Rules):
    """The `[market]` table."""

    design: Design = "nodal"
    bid_min: Extended = 0.0
    bid_max: Extended = math.inf


@dataclass(frozen=True)
class Bidder:
    """A generator or a demand with an owner, in the terms that they share."""

    place: tuple[str, int]
    name: str
    bus: str
    owner: str
    sign: int  # 1 for a seller, -1 for a buyer
    truthful: float  # the true intercept
    slope: float  # the true slope
    bid_slope: float
    low: float
    high: float

    def area(self, intercept: Any, slope: float, quantity: Any) -> Any:
        """The area under a seller's rising curve or a buyer's falling one."""
        level = intercept * quantity
        return level + (self.sign * slope / 2 * quantity) * quantity if slope else level

    def payment(self, design: str, bid: Any, price: Any, quantity: Any) -> Any:
        """What a seller gets or a buyer pays, in numbers or as an expression."""
        return self.area(bid, self.bid_slope, quantity) if design == "pay-as-bid" else price * quantity

    def profit(self, payment: Any, quantity: Any) -> Any:
        """Payment less true cost, or true benefit less payment."""
        return self.sign * (payment - self.area(self.truthful, self.slope, quantity))


class BiddingMarket(Market):
    """Owners choose the intercepts of their generators' offers and their demands' bids."""

    demands: list[Buyer]  # type: ignore[assignment]
    generators: list[Seller]  # type: ignore[assignment]
    market: BiddingRules = BiddingRules()

    def players(self) -> list[str]:
        return list(dict.fromkeys(bidder.owner for bidder in self.bidders()))

    def bidders(self) -> list[Bidder]:
        """The generators with an owner, and then the demands."""
        rows: list[tuple[tuple[str, int], Seller | Buyer, int, tuple[float, float] | None]] = [
            (("generators", index), row, 1, (row.cost, row.cost_slope))
            for index, row in enumerate(self.generators)
        ]
        rows += [(("demands", index), row, -1, row.curve) for index, row in enumerate(self.demands)]
        return [
            Bidder(
                place,
                row.name,
                row.bus,
                row.owner,
                sign,
                *curve,
                bid_slope=curve[1] if row.bid_slope is None else row.bid_slope,
                low=self.market.bid_min if row.bid_min is None else row.bid_min,
                high=self.market.bid_max if row.bid_max is None else row.bid_max,
            )
            for place, row, sign, curve in rows
            if row.owner and curve
        ]

    def steps(self) -> list[tuple[Bidder, Bidder, float]]:
        """Successive segments of a unit, and the least rise in bid with which they fill in order."""
        last: dict[str, Bidder] = {}
        steps = []
        for bidder in self.bidders():
            if bidder.sign > 0 and (unit := self.generators[bidder.place[1]].unit):
                if before := last.get(unit):
                    capacity = self.generators[before.place[1]].capacity
                    steps.append((before, bidder, before.bid_slope * capacity if before.bid_slope else 0.0))
                last[unit] = bidder
        return steps

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        lowest: dict[str, float] = {}
        for bidder in self.bidders():
            if bidder.name in lowest:
                yield Fault(
                    (*bidder.place, "name"),
                    f"a generator that bids is also called {bidder.name!r}. Give this demand another name.",
                )
            lowest[bidder.name] = bidder.low
            if bidder.low > bidder.high or bidder.low == math.inf or bidder.high == -math.inf:
                yield Fault(
                    bidder.place,
                    f"no bid lies between bid_min {bidder.low:g} and bid_max {bidder.high:g}. "
                    "Lower bid_min or raise bid_max, in this row or in [market].",
                )
        for before, bidder, rise in self.steps():
            least = lowest[bidder.name] = max(bidder.low, lowest[before.name] + rise)
            if rise == math.inf or least > max(bidder.low, bidder.high):
                yield Fault(
                    bidder.place,
                    f"its bid must be at least where the offer of {before.name!r} ends, which bid_max "
                    f"{bidder.high:g} does not allow. Raise bid_max, or lower that row's bid_slope.",
                )

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        if barred := [one.name for one in self.bidders() if not one.low <= one.truthful <= one.high]:
            yield f"The truthful bid lies outside bid_min and bid_max for {some(barred)}."
        rows: list[Seller | Buyer] = [*self.generators, *self.demands]
        if idle := [
            row.name
            for row in rows
            if not row.owner and (row.bid_min, row.bid_max, row.bid_slope) != (None, None, None)
        ]:
            yield f"With no owner there is no bid, so the bid keys have no effect on {some(idle)}."
