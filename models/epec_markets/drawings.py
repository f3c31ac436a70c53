"""Pictures for a report: the network with its prices and congested lines, and a simulation's course."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from epec import Result
from epec.report.canvas import BLUE, GREY, RED, Drawing, label, numbers, panels, plot_series
from epec_markets import tolerances
from epec_markets.network.schema import Flowgate, Line
from epec_markets.network.topology import Network
from epec_markets.settlement.figures import column

_NAMED = 30  # buses, beyond which only the dearest and the cheapest are named
_DRAWN = 1500  # buses, beyond which the layout takes too long
_BARS = 15
_LAYOUT_STEPS = 80


def default_drawings(result: Result, data: Any) -> Iterator[Drawing]:
    """For another package's model, if it has a table `buses` with prices, and perhaps `lines` like ours."""
    rows = data.model_dump(by_alias=True, include={"lines", "flowgates"})
    lines = [Line.model_construct(**row) for row in rows.get("lines", ()) if {"from", "to"} <= row.keys()]
    gates = [Flowgate.model_construct(**row) for row in rows.get("flowgates", ())]
    return network_drawings(result, Network((), lines, gates))


def network_drawings(result: Result, market: Any, when: str = "") -> Iterator[Drawing]:
    """`when` ends the captions. An auction has its flows in the table `limits`."""
    if not (prices := column(result, "buses", "bus", "price")):
        return
    lines, gates = market.lines, market.flowgates
    flows, gate_flows = (column(result, table, "name", "flow") for table in ("lines", "flowgates"))
    loads = {("line", row.name): _load(row.bounds, flows.get(row.name)) for row in lines}
    loads |= {("flowgate", row.name): _load(row.bounds, gate_flows.get(row.name)) for row in gates}
    for row in result.tables["limits"].to_dict("records") if "limits" in result.tables else ():
        key = (row["kind"], row["name"])
        loads[key] = float(np.fmax(loads.get(key, math.nan), _load((row["limit"],) * 2, row["flow"])))
    if any(leader.support for leader in result.leaders.values()):
        when = " In the likeliest outcome."
    if lines and len(prices) <= _DRAWN:
        full = [loads["line", line.name] >= 1 - tolerances.DRAWN_AS_EQUAL for line in lines]
        caption = f"Red lines are at their limit: {sum(full)} of {len(lines)}."
        if not flows and "limits" not in result.tables:
            caption = "This model reports no flows, so congestion shows only in the prices."
        figure = _graph(prices, lines, flows, full)
        yield Drawing(
            "Network", figure, f"Colour is the price. {caption}{when} Positions are not geographic."
        )
    else:
        figure, (axes,) = panels(1)
        if len(prices) <= _NAMED:
            axes.bar(range(len(prices)), list(prices.values()), color=BLUE, width=0.6)
            axes.set_xticks(range(len(prices)), map(label, prices), rotation=30, ha="right")
        else:
            axes.plot(sorted(np.array(list(prices.values()))[np.isfinite(list(prices.values()))]), color=BLUE)
            axes.set_xlabel("buses, from the cheapest")
        axes.set_ylabel("price")
        yield Drawing("Prices", figure, f"The price at each bus.{when}")
    known = sorted((key for key, load in loads.items() if load > 0), key=lambda key: -loads[key])
    if known and (gates or len(prices) > _NAMED):
        shown = known[:_BARS][::-1]
        figure, (axes,) = panels(1, height=0.5 + 0.2 * len(shown))
        colours = [RED if loads[key] >= 1 - tolerances.DRAWN_AS_EQUAL else GREY for key in shown]
        axes.barh(range(len(shown)), [100 * loads[key] for key in shown], color=colours)
        axes.set_yticks(range(len(shown)), [f"{kind} {label(name)}" for kind, name in shown])
        axes.set_xlabel("flow, in percent of the limit")
        yield Drawing("Loading", figure, "The most heavily loaded lines and flowgates. Red is at the limit.")


def _load(bounds: tuple[float, float], flow: float | None) -> float:
    if flow is None:
        return math.nan
    limit = abs(bounds[int(flow >= 0)])
    return abs(flow) / limit if limit else 1.0


def _graph(prices: dict[str, float], lines: list[Line], flows: dict[str, float], full: list[bool]) -> Any:
    buses = list(dict.fromkeys([*prices, *(bus for line in lines for bus in (line.start, line.end))]))
    place = {bus: index for index, bus in enumerate(buses)}
    ends = np.array([[place[line.start], place[line.end]] for line in lines])
    xy, small = _layout(len(buses), ends), len(buses) <= _NAMED
    values = np.array([prices.get(bus, math.nan) for bus in buses])
    figure, (axes,) = panels(1, height=1.8 if len(buses) == 2 else 3.8 if len(buses) < 8 else 6.0)
    for chosen, colour, width in ((~np.array(full), GREY, 1.5 if small else 0.7), (np.array(full), RED, 3.0)):
        axes.add_collection(
            LineCollection(list(xy[ends[chosen]]), colors=colour, linewidths=width, zorder=width)
        )
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    if uniform := high - low <= tolerances.DRAWN_AS_EQUAL * max(
        abs(low), abs(high)
    ):  # rounding gets no colours
        low, high = low - max(0.1 * abs(low), 1), high + max(0.1 * abs(high), 1)
    size = 260 if small else max(8, 8000 / max(len(buses), 100))
    axes.scatter(*xy.T, s=size, c="white", edgecolors=GREY, zorder=4)  # what shows of a bus with no price
    dots = axes.scatter(*xy.T, s=size, c=values, norm=Normalize(low, high), cmap="viridis", zorder=5)
    if not uniform:
        figure.colorbar(dots, ax=axes, label="price", shrink=0.8)
    extremes = {int(np.nanargmin(values)), int(np.nanargmax(values))} if len(finite) else set()
    box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.92}
    style = {"ha": "center", "bbox": box, "zorder": 6}
    shown = numbers(np.round(values, 2) if high >= 1 else values)
    for index in range(len(buses)) if small else extremes:
        text = f"{label(buses[index])}: {shown[index]}"
        axes.annotate(text, xy[index], (0, 12 if small else 7), textcoords="offset points", **style)
    corridors: dict[tuple[int, ...], list[str]] = {}  # parallel lines share a label
    for line, pair, congested in zip(lines, ends, full, strict=True) if small else ():
        flow = flows.get(line.name)
        if congested or (flow is not None and len(buses) < 8):
            start, end = (line.start, line.end)[:: -1 if flow and flow < 0 else 1]
            amount = "" if flow is None else f"{round(abs(flow), 6):,.5g}"
            words = f"{label(start)} → {label(end)}: {amount}" if amount else label(line.name)
            corridors.setdefault(tuple(sorted(pair)), []).append(words)
    for pair, texts in corridors.items():
        axes.text(
            *xy[list(pair)].mean(axis=0), "\n".join(texts), va="center", color="#59636e", size=8, **style
        )
    axes.margins(0.15 if small else 0.03)
    axes.set_axis_off()
    return figure


def _layout(count: int, ends: Any) -> Any:
    """Stress majorisation (Gansner, Koren and North), from classical scaling of the distances in lines."""
    if count == 2:
        return np.array([[0.0, 0.0], [1.0, 0.0]])
    graph = coo_array((np.ones(len(ends)), tuple(ends.T.astype(np.int32))), shape=(count, count))
    hops = shortest_path(graph.tocsr(), directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1  # islands
    squares = hops**2 - (hops**2).mean(axis=0)
    sizes, directions = np.linalg.eigh(-(squares - squares.mean(axis=1, keepdims=True)) / 2)
    xy = directions[:, :-3:-1] * np.sqrt(np.abs(sizes[:-3:-1]))
    xy += np.random.default_rng(0).normal(scale=0.05, size=xy.shape)  # parts buses that start at one spot
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / count)
    for _ in range(_LAYOUT_STEPS):
        pull = weights * hops / np.maximum(cdist(xy, xy), np.finfo(float).eps)
        xy = inverse @ (pull.sum(axis=1, keepdims=True) * xy - pull @ xy)
    return xy


def history_drawings(result: Result, *wanted: tuple[str, str, str]) -> Iterator[Drawing]:
    """Each is a table whose first column counts, the prefix of the columns to draw, and the axis's label."""
    courses = [course for course in wanted if len(result.tables.get(course[0], ())) > 1]
    if not courses:
        return
    figure, all_axes = panels(len(courses))
    first, period = result.summary.get("repeats_from"), result.summary.get("period")
    caption = "The course of the simulation."
    for axes, (name, prefix, words) in zip(all_axes, courses, strict=True):
        table = result.tables[name]
        series = {key.removeprefix("reward "): table[key] for key in table.columns if key.startswith(prefix)}
        plot_series(axes, table.iloc[:, 0], series)
        axes.set(xlabel=table.columns[0], ylabel=words)
        if first is not None and period and period > 1:
            axes.axvspan(first, first + period, color=GREY, alpha=0.25, lw=0)
            caption = f"Shaded is the first lap of the cycle, which takes {period:g} stages."
    yield Drawing("History", figure, caption)
