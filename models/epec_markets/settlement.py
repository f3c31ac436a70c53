"""Who pays and earns what at nodal prices.

welfare = consumer surplus + producer surplus + congestion rent, since backstop supply and disposal
trade only at their own price and so earn nothing. Rights and contracts are transfers: they change
the firms' profits, and none of those three.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from epec_markets import tolerances
from epec_markets.accounts import prorated
from epec_markets.hedges import hedge_income
from epec_markets.network.grid import some
from epec_markets.network.schema import Corridor, Line
from epec_markets.schema import Market


@dataclass
class Outcome:
    """A cleared market, as numbers. A bus in an empty island is absent."""

    price: dict[str, float] = field(default_factory=dict)  # by bus
    export: dict[str, float] = field(default_factory=dict)
    backstop: dict[str, float] = field(default_factory=dict)
    disposal: dict[str, float] = field(default_factory=dict)
    output: dict[str, float] = field(default_factory=dict)  # by generator
    demand: dict[str, float] = field(default_factory=dict)  # by demand
    flow: dict[tuple[str, str], float] = field(default_factory=dict)  # by table and name
    shadow_price: dict[tuple[str, str], float] = field(default_factory=dict)


def settle(data: Market, outcome: Outcome) -> tuple[dict[str, float | None], dict[str, pd.DataFrame]]:
    """The summary and the tables of a result."""
    generators = _generators(data, outcome)
    tables = {
        "buses": _buses(data, outcome),
        "firms": _firms(generators),
        "generators": generators,
        "lines": _corridors("lines", data.lines, outcome),
    }
    tables["lines"].insert(1, "from", [line.start for line in data.lines])
    tables["lines"].insert(2, "to", [line.end for line in data.lines])
    if data.flowgates:
        tables["flowgates"] = _corridors("flowgates", data.flowgates, outcome)
    summary = _summary(data, outcome, math.fsum(generators["profit"]))
    if data.rights or data.contracts:
        firms = tables["firms"]
        income = [hedge_income(data, owner, outcome.price) for owner in firms["owner"]]
        firms.insert(list(firms).index("profit"), "hedge_income", income)
        firms["profit"] += income
    for name, rows in (("rights", data.rights), ("contracts", data.contracts)):
        if rows:
            tables[name] = pd.DataFrame(
                [{**row.model_dump(by_alias=True), "payment": row.payment(outcome.price)} for row in rows]
            )
    if data.rights:
        claims = tables["rights"]["payment"].tolist()
        tables["rights"]["prorated"], _ = prorated(claims, summary["congestion_rent"] or 0.0)
        summary["rights_payments"] = math.fsum(claims)
    return summary, tables


def funding_remarks(summary: Mapping[str, float | None]) -> list[str]:
    """A remark if the rights, which players count on in full, are due more than the congestion rent."""
    due, rent = summary.get("rights_payments"), summary["congestion_rent"] or 0.0
    turnover = abs((summary["average_price"] or 0.0) * (summary["demand"] or 0.0))
    if due is None or due - rent <= tolerances.FUNDING * max(abs(due), turnover):
        return []
    return [
        f"The rights are paid {due:.6g} in full, though the congestion rent is only {rent:.6g}. "
        "The rights table shows what proration would leave them."
    ]


def held_by_angle(line: Line, flow: float) -> bool:
    """Whether the bound that is nearest to this flow comes from an angle limit."""
    side = int(line.bounds[1] - flow <= flow - line.bounds[0])
    return line.bounds[side] != line.ratings[side]


def angle_remarks(data: Market, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """A remark if a shadow price belongs to an angle limit, where a higher `limit` would change nothing."""
    lines = tables["lines"]
    rows = zip(data.lines, lines["flow"], lines["shadow_price"], strict=True)
    noise = tolerances.ZERO_PRICE * tables["buses"]["price"].abs().max()
    held = [line.name for line, flow, price in rows if price > noise and held_by_angle(line, flow)]
    if not held:
        return []
    return [
        f"An angle limit holds the flow on {some(held)}, and the shadow price there is that of min_flow or "
        "max_flow. To move those, change the line's angle_min or angle_max."
    ]


def _summary(data: Market, outcome: Outcome, profit: float) -> dict[str, float | None]:
    rules = data.market
    bought = [(outcome.price.get(row.bus, 0.0), outcome.demand[row.name]) for row in data.demands]
    consumed = math.fsum(amount for _, amount in bought if amount > 0)
    benefit = math.fsum(row.benefit(outcome.demand[row.name]) for row in data.demands)
    cost = math.fsum(row.total_cost(outcome.output[row.name]) for row in data.generators)
    backstop, disposal = math.fsum(outcome.backstop.values()), math.fsum(outcome.disposal.values())
    summary = {
        "average_price": math.fsum(p * amount for p, amount in bought if amount > 0) / consumed
        if consumed
        else None,
        "demand": math.fsum(amount for _, amount in bought),
        "cost": cost,
        "consumer_surplus": benefit - math.fsum(price * amount for price, amount in bought),
        "producer_surplus": profit,
        "congestion_rent": -math.fsum(price * outcome.export[bus] for bus, price in outcome.price.items()),
        "welfare": benefit
        - cost
        - (rules.price_cap or 0.0) * backstop
        + (rules.price_floor or 0.0) * disposal,
    }
    if rules.price_cap is not None:
        summary["backstop"] = backstop
    if rules.price_floor is not None:
        summary["disposal"] = disposal
    return summary


def _buses(data: Market, outcome: Outcome) -> pd.DataFrame:
    demand: dict[str, float] = defaultdict(float)
    generation: dict[str, float] = defaultdict(float)
    for load in data.demands:
        demand[load.bus] += outcome.demand[load.name]
    for generator in data.generators:
        generation[generator.bus] += outcome.output[generator.name]
    quantities = {"demand": demand, "generation": generation, "export": outcome.export}
    if data.market.price_cap is not None:
        quantities["backstop"] = outcome.backstop
    if data.market.price_floor is not None:
        quantities["disposal"] = outcome.disposal
    buses = data.network().buses
    table = pd.DataFrame(
        {
            "bus": buses,
            "price": [outcome.price.get(bus, math.nan) for bus in buses],
            **{name: [values.get(bus, 0.0) for bus in buses] for name, values in quantities.items()},
        }
    )
    rising = table["price"].dropna().sort_values(kind="stable").index.tolist()
    extremes = dict.fromkeys(row for pair in zip(rising, reversed(rising), strict=True) for row in pair)
    return ranked(table, "the lowest and highest prices", list(extremes))


def _generators(data: Market, outcome: Outcome) -> pd.DataFrame:
    rows = []
    for row in data.generators:
        output = outcome.output[row.name]
        profit = outcome.price[row.bus] * output - row.total_cost(output)
        rows.append((row.name, row.bus, row.owner, row.unit, output, row.capacity, profit))
    table = pd.DataFrame(rows, columns=["name", "bus", "owner", "unit", "output", "capacity", "profit"])
    return ranked(table, "the largest outputs", descending(table["output"]))


def _firms(generators: pd.DataFrame) -> pd.DataFrame:
    return generators.groupby("owner", sort=False)[["output", "capacity", "profit"]].sum().reset_index()


def _corridors(kind: str, corridors: Sequence[Corridor], outcome: Outcome) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "name": [row.name for row in corridors],
            "flow": [outcome.flow[kind, row.name] for row in corridors],
            "limit": [row.limit if row.limit < math.inf else math.nan for row in corridors],
            "shadow_price": [outcome.shadow_price[kind, row.name] for row in corridors],
        }
    )
    loading = table["flow"].abs() / table["limit"]
    if any(row.bounds != row.ratings for row in corridors):
        for side, column in enumerate(("min_flow", "max_flow")):
            ends = [row.bounds[side] if math.isfinite(row.bounds[side]) else math.nan for row in corridors]
            table.insert(len(table.columns) - 1, column, ends)
        loading = table["flow"] / table["max_flow"].where(table["flow"] >= 0, table["min_flow"])
        loading = loading.mask(table["shadow_price"] > 0, 1.0)  # a bound may also force a flow
    return ranked(table, "the most heavily loaded", descending(loading))


def descending(values: Any) -> list[int]:
    """The positions of a column's values, from the largest."""
    return values.sort_values(ascending=False, kind="stable").index.tolist()


def ranked(table: pd.DataFrame, description: str, positions: list[int]) -> pd.DataFrame:
    """Say which rows to keep where the table is too long to print."""
    table.attrs["ranking"] = (description, tuple(positions))
    return table
