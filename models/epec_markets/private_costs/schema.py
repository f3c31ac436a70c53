"""The keys of `model = "private-costs"`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, model_validator

from epec.instance import Fault, Number, Row, Section
from epec_markets.rows import Generator, OwnedDemand
from epec_markets.schema import Market, Rules

Design = Literal["pay-as-bid", "nodal", "congestion-contracts", "incentive-compatible"]
DESIGNS: tuple[str, ...] = get_args(Design)
MOST_CLEARINGS = 5_000_000  # in one period; each keeps five numbers in memory
SCRAMBLES = 16  # independent Sobol' sequences, whose spread gives the standard error


class _Beliefs(Section):
    """Keys that a row takes from `[market]` unless it has its own."""

    bid_min: Number | None = None
    bid_max: Number | None = None
    bid_step: Annotated[Number, Field(gt=0)] | None = None
    belief_sd: Annotated[Number, Field(ge=0)] | None = None


class _Private(_Beliefs, Row):
    bid: Number | None = None  # imposed, in place of the best one
    belief_mean: Number | None = None


class Seller(_Private, Generator):
    """With an owner, its cost is private."""


class Buyer(_Private, OwnedDemand):
    """With an owner, its intercept is private."""

    @model_validator(mode="after")
    def _can_bid(self) -> Self:
        if self.curve and not self.curve[1] and math.isinf(self.max - self.min):
            raise ValueError("a flat demand could trade without limit. Give it a finite min and max")
        return self


class PrivateRules(_Beliefs, Rules):
    """The `[market]` table."""

    design: Design = "pay-as-bid"
    expectation: Literal["sobol", "monte-carlo", "enumerate"] = "sobol"
    draws: int = Field(default=4096, ge=2)
    periods: int = Field(default=1, ge=1)


@dataclass(frozen=True)
class Segment:
    """A generator or a demand with an owner: one private number, and one bid."""

    name: str
    owner: str
    unit: str | None
    sign: int  # 1 for a seller, -1 for a buyer
    truth: float
    bid: float | None
    low: float
    high: float
    step: float
    mean: float
    sd: float

    @property
    def worst(self) -> float:
        """The bid at which it trades least."""
        return self.high if self.sign > 0 else self.low

    @property
    def points(self) -> int:
        """The size of the grid, without building it."""
        return math.ceil((_decimal(self.high) - _decimal(self.low)) / _decimal(self.step)) + 1

    def grid(self) -> list[float]:
        """Steps from the lowest bid, then the highest. In decimals, so that equal bids tie exactly."""
        low, step = _decimal(self.low), _decimal(self.step)
        return [*(float(low + index * step) for index in range(self.points - 1)), self.high]

    def choices(self) -> list[float]:
        """What the owner may bid. The truth is always allowed."""
        return sorted({*self.grid(), self.truth}) if self.bid is None else [self.bid]


class PrivateMarket(Market):
    """Owners bid against their beliefs about the others' bids."""

    demands: list[Buyer]  # type: ignore[assignment]
    generators: list[Seller]  # type: ignore[assignment]
    market: PrivateRules = PrivateRules()

    def players(self) -> list[str]:
        return list(dict.fromkeys(row.owner for _, row in self._rows() if row.owner))

    def segments(self) -> list[Segment]:
        """The rows with an owner: generators, then demands."""
        return [self._segment(row) for _, row in self._rows() if row.owner]

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if self.contracts:
            yield Fault(("contracts",), "this model settles no contracts for differences. Remove the table.")
        if not self.players():
            yield Fault(("generators",), "nobody bids. Give a generator or a demand an owner.")
        rules = self.market
        if rules.expectation == "sobol" and (rules.draws < 2 * SCRAMBLES or rules.draws.bit_count() > 1):
            yield Fault(
                ("market", "draws"),
                f"Sobol' points need a power of two, from {2 * SCRAMBLES}. Write "
                f'{max(1 << (rules.draws - 1).bit_length(), 2 * SCRAMBLES)}, or expectation = "monte-carlo".',
            )
        faults = [Fault(place, text) for place, row in self._rows() for text in self._row_faults(row)]
        yield from faults or self._too_large()

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        if self.market.design == "congestion-contracts" and not self.rights:
            yield "Nobody holds rights, so congestion contracts are the same as nodal prices."
        elif self.market.design != "congestion-contracts" and self.rights:
            yield "Rights are paid under the design congestion-contracts only."

    def _rows(self) -> Iterator[tuple[tuple[str, int], Seller | Buyer]]:
        yield from ((("generators", index), row) for index, row in enumerate(self.generators))
        yield from ((("demands", index), row) for index, row in enumerate(self.demands))

    def _setting(self, row: Seller | Buyer, key: str) -> Any:
        return getattr(self.market if getattr(row, key) is None else row, key)

    def _segment(self, row: Seller | Buyer) -> Segment:
        truth = row.cost if isinstance(row, Seller) else (row.curve or (0.0,))[0]
        return Segment(
            name=row.name,
            owner=str(row.owner),
            unit=row.unit if isinstance(row, Seller) else None,
            sign=1 if isinstance(row, Seller) else -1,
            truth=truth,
            bid=row.bid,
            low=self._setting(row, "bid_min"),
            high=self._setting(row, "bid_max"),
            step=self._setting(row, "bid_step"),
            mean=truth if row.belief_mean is None else row.belief_mean,
            sd=self._setting(row, "belief_sd"),
        )

    def _row_faults(self, row: Seller | Buyer) -> Iterator[str]:
        if isinstance(row, Buyer) and row.curve and any(one.name == row.name for one in self.generators):
            yield "a generator has the same name, and results list them together. Rename one."
        if not row.owner:
            keys = [key for key in _Private.model_fields if key != "name" and getattr(row, key) is not None]
            if keys:
                yield f"with no owner it bids the truth. Add an owner, or remove {', '.join(keys)}."
            return
        if missing := [key for key in _Beliefs.model_fields if self._setting(row, key) is None]:
            yield f"it needs {', '.join(missing)}. Give them in this row, or for all rows under [market]."
            return
        if row.min < 0:
            yield "a bidder's min cannot be negative. Split it into a generator and a demand."
        one = self._segment(row)
        inside = {"true cost" if one.sign > 0 else "true value": one.truth, "bid": one.bid}
        inside["belief_mean"] = None if one.sd else row.belief_mean
        for what, value in inside.items():
            if value is not None and not one.low <= value <= one.high:
                yield (
                    f"its {what} {value:g} is not between bid_min {one.low:g} and bid_max {one.high:g}. "
                    "Widen the range."
                )

    def _too_large(self) -> Iterator[Fault]:
        segments, rules, size = self.segments(), self.market, 0
        enumerated = rules.expectation == "enumerate"
        for player in self.players():
            own = math.prod(one.points for one in segments if one.owner == player and one.bid is None)
            rivals = [one.points for one in segments if one.owner != player and one.sd]
            size += own * (math.prod(rivals) if enumerated or not rivals else rules.draws)
        if size > MOST_CLEARINGS:
            way = (
                'Sample the rivals with market.expectation = "sobol"' if enumerated else "Lower market.draws"
            )
            count = f"{size:,}" if size < 10**15 else f"{Decimal(size):.1e}"
            yield Fault(
                ("market",),
                f"the grid is too large: {count} clearings a period, and the limit is {MOST_CLEARINGS:,}. "
                f"{way}, raise bid_step, or fix the bid of rows that you do not study.",
            )


def _decimal(value: float) -> Decimal:
    return Decimal(repr(value))
