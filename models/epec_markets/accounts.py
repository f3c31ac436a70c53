"""Two settlements on plain data: day-ahead and real-time energy, rights, and contracts for differences."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import ValidationError

from epec import InstanceError
from epec.instance import Name, Number, Row, Section, suggest, to_name, to_number
from epec_markets.instruments import Contract, Right
from epec_markets.settlement.payments import prorated

_Record = TypeVar("_Record", bound=Section)


class Position(Section):
    """What a party injects at a bus. A load is negative."""

    owner: Name
    bus: Name
    day_ahead: Number
    real_time: Number | None = None  # the metered total; as scheduled, unless given


@dataclass
class Account:
    """What one party receives. A payment is negative."""

    day_ahead: float = 0.0
    real_time: float = 0.0
    rights: float = 0.0
    contracts: float = 0.0

    @property
    def total(self) -> float:
        """All four together."""
        return self.day_ahead + self.real_time + self.rights + self.contracts


@dataclass(frozen=True)
class Statement:
    """One period's money. The accounts' totals and the operator's surplus sum to zero."""

    accounts: dict[str, Account]
    congestion_rent: float  # day-ahead
    real_time_rent: float
    rights_due: float
    rights_paid: float
    funding: float  # the share that was paid of each positive claim

    @property
    def surplus(self) -> float:
        """What the operator keeps."""
        return self.congestion_rent + self.real_time_rent - self.rights_paid


def settle_accounts(
    positions: Iterable[Position | Mapping[str, Any]],
    day_ahead: Mapping[Any, float],
    real_time: Mapping[Any, float] | None = None,
    *,
    rights: Iterable[Right | Mapping[str, Any]] = (),
    contracts: Iterable[Contract | Mapping[str, Any]] = (),
    prorate: bool = True,
) -> Statement:
    """Settle one period at prices by bus. Rights and contracts settle at the day-ahead prices."""
    ahead, spot = _Prices("day_ahead", day_ahead), _Prices("real_time", real_time or {})
    accounts: dict[str, Account] = defaultdict(Account)
    for place, position in _records("positions", Position, positions):
        account, bus = accounts[position.owner], position.bus
        account.day_ahead += position.day_ahead * ahead.at(place, bus)[bus]
        if position.real_time is not None and (deviation := position.real_time - position.day_ahead):
            account.real_time += deviation * spot.at(place, bus)[bus]
    rent = -math.fsum(account.day_ahead for account in accounts.values())

    held = _records("rights", Right, rights)
    claims = [right.payment(ahead.at(place, right.start, right.end)) for place, right in held]
    payments, funding = prorated(claims, rent) if prorate else (claims, 1.0)
    for (_, right), payment in zip(held, payments, strict=True):
        accounts[right.owner].rights += payment

    for place, contract in _records("contracts", Contract, contracts):
        payment = contract.payment(ahead.at(place, contract.bus))
        accounts[contract.seller].contracts -= payment
        accounts[contract.buyer].contracts += payment
    return Statement(
        accounts=dict(accounts),
        congestion_rent=rent,
        real_time_rent=-math.fsum(account.real_time for account in accounts.values()),
        rights_due=math.fsum(claims),
        rights_paid=math.fsum(payments),
        funding=funding,
    )


class _Prices:
    """One market's prices. A result gives NaN for a bus with no price, so each is checked on use."""

    def __init__(self, market: str, prices: Mapping[Any, float]) -> None:
        self._market = market
        self._prices: dict[str, Any] = {}
        for bus, price in prices.items():
            try:
                name = to_name(bus)
            except ValueError as error:
                raise InstanceError(f"{market}: {bus!r}: {error}.") from None
            if name in self._prices:
                raise InstanceError(f"{market}: bus {name!r} has two prices. Give one.")
            self._prices[name] = price

    def at(self, place: str, *buses: str) -> dict[str, float]:
        found = {}
        for bus in buses:
            if bus not in self._prices:
                advice = suggest(bus, self._prices) if self._prices else "Give them by bus."
                raise InstanceError(f"{place}: the {self._market} prices have no bus {bus!r}. {advice}")
            try:
                found[bus] = to_number(self._prices[bus])
            except ValueError as error:
                raise InstanceError(f"{place}: the {self._market} price at bus {bus!r}: {error}.") from None
        return found


def _records(table: str, kind: type[_Record], rows: Iterable[Any]) -> list[tuple[str, _Record]]:
    """Each row with its place. A mapping has the keys of an instance file, and needs no name."""
    records = []
    for number, row in enumerate(rows, 1):
        place = f"{table} row {number}"
        if not isinstance(row, kind):
            named = {"name": place, **row} if issubclass(kind, Row) and isinstance(row, Mapping) else row
            try:
                row = kind.model_validate(named)
            except ValidationError as error:
                faults = [
                    ": ".join([place, *map(str, fault["loc"]), fault["msg"].removeprefix("Value error, ")])
                    for fault in error.errors()
                ]
                raise InstanceError("\n".join([*faults, f"The keys are {', '.join(kind.keys())}."])) from None
        records.append((place, row))
    return records
