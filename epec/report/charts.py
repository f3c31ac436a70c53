"""Profit curves, histories and comparisons."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epec import tolerances
from epec.report.canvas import BLUE, GREY, RED, Drawing, label, legend, panels, plot_series
from epec.result import Comparison, Equilibria, Result

if TYPE_CHECKING:
    from epec.report.curves import Curve

_BARS = 14  # rows of a comparison, beyond which it is drawn as sorted curves
_MOST_PANELS = 12


def profit_drawing(curves: Sequence[Curve], result: Result) -> Drawing:
    mixed = any(leader.support for leader in result.leaders.values())
    figure, all_axes = panels(len(curves), 2 if len(curves) == 4 else 3)
    marks = {}
    for axes, curve in zip(all_axes, curves, strict=True):
        axes.plot(curve.x, curve.y, "." if curve.discrete else "-", color=BLUE, ms=4)
        here = "likeliest strategy" if mixed else "present point"
        (marks[here],) = axes.plot(*curve.present, "o", color="black")
        if curve.deviation:
            (marks["best deviation"],) = axes.plot(*curve.deviation, "*", color=RED, ms=12)
        for point in curve.played:
            (marks["also played"],) = axes.plot(*point, "o", color="black", mfc="white")
        (low, high), least = axes.get_ylim(), result.leaders[curve.leader].scale
        if high - low < result.tolerance * max(abs(high), least):  # rounding is no shape
            axes.set_ylim(low - max(0.1 * abs(low), least), high + max(0.1 * abs(high), least))
        axes.set(title=label(curve.leader), xlabel=label(curve.variable) if curve.variable else curve.axis)
        axes.locator_params(nbins=5)
    all_axes[0].set_ylabel(("expected " if mixed else "") + ("profit" if result.model else "objective"))
    figure.legend(marks.values(), marks, loc="outside upper right", ncols=3)
    caption = (
        "One player moves, its rivals stay, and the followers respond afresh at each sample. "
        "A curve is one slice of the player's choices, cut to the part that matters. It is no proof."
    )
    if any(np.isnan(curve.y).any() for curve in curves):
        caption += " A gap is a strategy at which no feasible response was found in the time allowed."
    if len(curves) < len(result.leaders):
        caption += f" Shown are {len(curves)} of {len(result.leaders)} players, those who gain most first."
    return Drawing("Profits" if result.model else "Objectives", figure, caption)


def search_drawings(result: Result) -> Iterator[Drawing]:
    steps = [
        step for step in result.history if step.relative_gain is not None and np.isfinite(step.relative_gain)
    ]
    if not steps:
        return
    figure, (axes,) = panels(1, height=2.6 if len(steps) > 2 else 1.5)
    floor = tolerances.LEAST_GAIN / 10
    iterations = range(1, result.history[-1].iteration + 1)
    series: dict[str, Any] = {}
    for step in steps:
        gains = series.setdefault(step.phase, np.full(len(iterations), np.nan))
        gains[step.iteration - 1] = max(step.relative_gain or 0.0, floor)
    handles = [axes.plot(iterations, gains, ".-", lw=1)[0] for gains in series.values()]
    legend(axes, [*handles, axes.axhline(result.tolerance, color=GREY, ls="--")], [*series, "tolerance"])
    axes.set(yscale="log", xlabel="iteration", ylabel="largest relative gain")
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    caption = f"The most that a player gained by responding, over all starts. Zero is drawn at {floor:g}."
    yield Drawing("History", figure, caption)


def cycle_drawings(result: Result) -> Iterator[Drawing]:
    if not result.cycle:
        return
    state = {name: value for move in result.cycle for name, value in move.strategy.items()}
    states = [state] + [state := state | move.strategy for move in result.cycle]
    ranges = {name: np.ptp([one[name] for one in states]) for name in state}
    moving = sorted(ranges, key=lambda name: -ranges[name])[:10]
    figure, (axes,) = panels(1)
    plot_series(axes, range(len(states)), {name: [one[name] for one in states] for name in moving})
    axes.set(xlabel="move", ylabel="strategy")
    if len(result.cycle) <= _MOST_PANELS:
        axes.set_xticks(range(1, len(states)), [label(move.leader) for move in result.cycle], rotation=20)
        axes.set_xlabel("who moves")
    yield Drawing("Cycle", figure, "One lap of best responses, in the variables that move most.")


def comparison_drawings(comparison: Comparison) -> Iterator[Drawing]:
    names = [f"{name}: {result.status}" for name, result in comparison.results.items()]
    for name, whole in comparison.tables.items():
        table = whole.dropna(how="all")
        if (
            name == "summary" or not table.fillna(0).to_numpy().any()
        ):  # each row of a summary has its own unit
            continue
        figure, (axes,) = panels(1)
        columns, places = table.to_numpy().T, np.arange(len(table))
        if len(table) <= _BARS:
            width = 0.8 / len(columns)
            handles = [
                axes.bar(places - 0.4 + width * (k + 0.5), one, width) for k, one in enumerate(columns)
            ]
            axes.set_xticks(places, map(label, table.index), rotation=20 if len(table) > 5 else 0)
        else:
            handles = [axes.plot(np.sort(one))[0] for one in columns]
            axes.set_xlabel("rank within each column, from the least")
        if len(handles) <= 10:
            shown = [f"{label(key)} ({one.status})" for key, one in comparison.results.items()]
            axes.legend(handles, shown, loc="upper left", bbox_to_anchor=(1, 1))
        caption = "" if len(handles) <= 10 else f"In order: {', '.join(names)}."
        yield Drawing(name.replace("_", " ").capitalize(), figure, caption)


def equilibria_drawings(found: Equilibria) -> Iterator[Drawing]:
    if sum(len(one.points) for one in found.sets) < 2:
        return
    variables = list(found.sets[0].ranges)[:_MOST_PANELS]
    figure, all_axes = panels(len(variables), 3, height=2.0)
    for axes, name in zip(all_axes, variables, strict=True):
        for number, one in enumerate(found.sets, 1):
            axes.plot([number, number], one.ranges[name], "o-", color=BLUE)
        axes.set(title=label(name), xlabel="equilibrium", xlim=(0.5, len(found.sets) + 0.5))
        axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    which = "selected point" if found.selected else "first equilibrium"
    yield Drawing(
        "Equilibria", figure, f"A bar is the range of a continuum. The next figures show the {which}."
    )
