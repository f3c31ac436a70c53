"""A point with three kinds of value: outputs, bid factors and awards."""

from collections.abc import Mapping
from dataclasses import replace

from epec import InstanceError
from epec.instance import Point
from epec_markets.network.grid import some
from epec_markets.traders.schema import TradersMarket

_TABLES = {"output": "generators", "factor": "bids", "award": "bids"}


def read_values(point: Point, data: TradersMarket) -> dict[str, dict[str, float]]:
    """By kind and name. A value stands in its kind's table, under `KIND[NAME]`, or in a result."""
    names = {kind: [row.name for row in getattr(data, table)] for kind, table in _TABLES.items()}
    labels = {f"{kind}[{name}]": (kind, name) for kind in names for name in names[kind]}
    entries, rest = [], point.content
    if isinstance(rest, Mapping):
        rest = dict(rest)
        for kind, table in _TABLES.items():
            parts = [rest.pop(key) for key in (kind, f"{kind}s") if key in rest]
            for part in [*parts, point.column(table, "name", kind)]:
                found = replace(point, content={"strategy": part}).values(kind, table, names[kind], ())
                entries += [(kind, name, value) for name, value in found.items()]
        rest.pop("tables", None)
    flat = replace(point, content=rest).values("value", "outputs, factors and awards", labels, ())
    entries += [(*labels[label], value) for label, value in flat.items()]

    values: dict[str, dict[str, float]] = {kind: {} for kind in names}
    for kind, name, value in entries:
        if (before := values[kind].setdefault(name, value)) != value:
            raise InstanceError(
                f"{point.origin}: {kind}[{name}] is given as {before!r} and as {value!r}. Make them agree."
            )
    needed = {
        "output": names["output"],
        "factor": [row.name for row in data.bids if row.min_factor < row.max_factor],
        "award": names["award"] if values["award"] else [],
    }
    for kind, wanted in needed.items():
        if missing := [name for name in wanted if name not in values[kind]]:
            raise InstanceError(
                f"{point.origin}: no {kind} is given for {some(missing)}. "
                "Add a value for each, even if it is 0."
            )
    for row in data.bids:
        if row.min_factor == row.max_factor != (factor := values["factor"].get(row.name, row.min_factor)):
            raise InstanceError(
                f"{point.origin}: factor[{row.name}] is {factor:g}, but the instance fixes it at "
                f"{row.min_factor:g}. Make them agree."
            )
    return values
