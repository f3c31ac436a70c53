"""The figures by which market outcomes are compared."""

import math

import epec
from epec.instance import Figures
from epec_markets import tolerances


def market_figures(result: epec.Result, competitive: epec.Result | None) -> Figures:
    """Totals, prices, mark-ups over the competitive price, and profits."""
    if not result.tables:
        return {}
    prices, base = _prices(result), _prices(competitive)
    zero = tolerances.ZERO_PRICE * max(map(abs, base.values()), default=0.0)
    markups = {bus: price - base[bus] for bus, price in prices.items() if bus in base}
    firms = result.tables["firms"]
    return {
        "summary": result.summary,
        "prices": {**prices},
        "markups": {**markups},
        "markups_in_percent": {
            bus: 100 * markup / base[bus] if base[bus] > zero else None for bus, markup in markups.items()
        },
        "profits": dict(zip(firms["owner"], firms["profit"], strict=True)),
    }


def _prices(result: epec.Result | None) -> dict[str, float]:
    if result is None or not result.tables:
        return {}
    buses = result.tables["buses"]
    return {
        bus: price for bus, price in zip(buses["bus"], buses["price"], strict=True) if not math.isnan(price)
    }
