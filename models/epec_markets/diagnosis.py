"""Why a market has no answer: islands that cannot balance, lines in the way, or pivotal firms."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import pyomo.environ as pyo

import epec
from epec_markets import tolerances
from epec_markets.clearing import CANNOT_CLEAR, Clearing, record_flows
from epec_markets.network.grid import some
from epec_markets.network.model import Flows
from epec_markets.schema import Market, Rules
from epec_markets.settlement import Outcome, held_by_angle

_SECONDS = 30.0  # for the elastic clearing, a linear program
_MOST_ISLANDS = 5  # described in one message


def why_not_cleared(data: Market) -> str:
    """The places at fault, or general advice if some dispatch is feasible after all."""
    islands = dict(_unbalanced_islands(data))
    causes = list(islands.values())[:_MOST_ISLANDS]
    if len(islands) > _MOST_ISLANDS:
        causes.append(f"{len(islands) - _MOST_ISLANDS} more islands cannot balance.")
    causes += _bottlenecks(data, explained={bus for island in islands for bus in island})
    return " ".join(["The market cannot clear.", *causes]) if causes else CANNOT_CLEAR


def pivotal_firms(names: list[str]) -> str:
    """Why these firms can raise the price without end, and the fix."""
    who = f"Firm {names[0]} is" if len(names) == 1 else f"Firms {', '.join(names)} are each"
    return (
        f"{who} pivotal: needed to serve a fixed load or export, so nothing limits the price. "
        "Set a price cap: market.price_cap, in the file or with --set."
    )


def has_endless_trade(data: Market) -> bool:
    """Whether a flat demand with no maximum outbids a flat supply with no capacity limit."""
    bids = [row.intercept or 0.0 for row in data.demands if row.slope == 0 and row.max == math.inf]
    offers = [row.cost for row in data.generators if not row.cost_slope and row.capacity == math.inf]
    return max(bids, default=-math.inf) > min(offers, default=math.inf)


def _unbalanced_islands(data: Market) -> Iterator[tuple[tuple[str, ...], str]]:
    """Those that would not balance even with unlimited lines."""
    supply: dict[str, list[tuple[float, float]]] = defaultdict(list)
    demand: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for plant in data.generators:
        supply[plant.bus].append((plant.min, plant.capacity))
    for load in data.demands:
        demand[load.bus].append((load.min, load.max) if load.curve else (load.quantity or 0.0,) * 2)
    islands = data.network().islands()
    for island in islands:
        (must_run, capacity), (needed, wanted) = (
            [math.fsum(span[end] for bus in island for span in side[bus]) for end in (0, 1)]
            for side in (supply, demand)
        )
        place = "The system" if len(islands) == 1 else f"The island of {_listed('bus', 'buses', island)}"
        join = "" if len(islands) == 1 else "join it by a line, "
        if data.market.price_cap is None and _exceeds(needed, capacity):
            cause = (
                f"{place} must serve {needed:.10g} with a capacity of {capacity:.10g}: "
                f"{join}add capacity, lower the load, or set market.price_cap."
            )
        elif data.market.price_floor is None and _exceeds(must_run, wanted):
            cause = (
                f"{place} must produce {must_run:.10g} and can use only {wanted:.10g}: "
                f"{join}lower the generators' min, or set market.price_floor."
            )
        else:
            continue
        yield tuple(island), cause


def _bottlenecks(data: Market, explained: set[str]) -> list[str]:
    """The least imbalance that the limits force. A limit with a shadow price there is at fault."""
    occupied = set(data.occupied()) - explained
    if not occupied:
        return []
    elastic, model = _elastic(data), pyo.ConcreteModel()
    game, flows = epec.Game(model), Flows(model, data.network(), occupied)
    clearing = Clearing(
        game, "operator", model, elastic, flows.exports, {}, flows.variables, flows.constraints
    )
    result = epec.solve(game, time_limit=_SECONDS)
    forced = [line.name for line in data.lines if not line.angle_min <= 0 <= line.angle_max]
    if result.status == epec.Status.INFEASIBLE and forced:
        return [
            f"Whatever is traded, the angle limits of {_listed('line', 'lines', forced)} force more round a "
            "loop than its limits allow. Widen angle_min and angle_max there."
        ]
    shifted = [line.name for line in data.lines if line.shift]
    if result.status == epec.Status.INFEASIBLE and shifted:  # with no shift, no flow at all is feasible
        return [
            f"Whatever is traded, the shift on {_listed('line', 'lines', shifted)} drives more round a loop "
            "than its limits allow. Lower the shift, or raise the limits."
        ]
    if result.status != epec.Status.OPTIMAL:
        return [f"The search for the lines at fault ended without an answer ({result.status})."]
    outcome = Outcome()
    clearing.record(outcome)
    record_flows(flows, clearing.follower, outcome)
    short = outcome.backstop if data.market.price_cap is None else {}
    over = outcome.disposal if data.market.price_floor is None else {}
    noise = tolerances.IMBALANCE * max([*short.values(), *over.values(), 0.0])
    gaps = _gap(short, noise, "is missing", "market.price_cap")
    gaps += _gap(over, noise, "is left over", "market.price_floor")
    tight = sorted(outcome.shadow_price, key=lambda key: -outcome.shadow_price[key])
    tight = [key for key in tight if outcome.shadow_price[key] > tolerances.IMBALANCE]
    limits = [
        _listed(table.removesuffix("s"), table, names)
        for table in ("lines", "flowgates")
        if (names := [name for kind, name in tight if kind == table])
    ]
    if not gaps or not limits:
        return []
    amounts, keys = zip(*gaps, strict=True)
    causes = [
        f"Too little can flow on {' and '.join(limits)}: at best, {' and '.join(amounts)}. "
        f"Raise {'that limit' if len(tight) == 1 else 'those limits'}, or set {' and '.join(keys)}."
    ]
    full = [line for line in data.lines if ("lines", line.name) in tight]
    if held := [line.name for line in full if held_by_angle(line, outcome.flow["lines", line.name])]:
        causes.append(f"On {_listed('line', 'lines', held)} the limit to widen is angle_min or angle_max.")
    return causes


def _elastic(data: Market) -> Market:
    """The same market with nothing at stake but imbalance, at 1 a unit unless the rules allow it."""
    worthless = {"intercept": 0.0, "slope": 0.0}
    return data.model_copy(
        update={
            "generators": [
                row.model_copy(update={"cost": 0.0, "cost_slope": 0.0}) for row in data.generators
            ],
            "demands": [row.model_copy(update=worthless) if row.curve else row for row in data.demands],
            "market": Rules.model_construct(
                price_cap=1.0 if data.market.price_cap is None else 0.0,
                price_floor=-1.0 if data.market.price_floor is None else 0.0,
            ),
        }
    )


def _gap(amounts: Mapping[str, float], noise: float, verb: str, key: str) -> list[tuple[str, str]]:
    buses = sorted((bus for bus in amounts if amounts[bus] > noise), key=lambda bus: -amounts[bus])
    total = math.fsum(amounts[bus] for bus in buses)
    return [(f"{total:.6g} {verb} at {_listed('bus', 'buses', buses)}", key)] if buses else []


def _exceeds(one: float, other: float) -> bool:
    return one > other and not math.isclose(one, other, rel_tol=tolerances.CANCELLATION)


def _listed(one: str, several: str, names: list[str]) -> str:
    return f"{one if len(names) == 1 else several} {some(names)}"
