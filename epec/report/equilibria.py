"""Several equilibria of one game."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from epec.result import RESULT_FORMAT, Displayed, Result, Stopped, plain_data

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class EquilibriumSet:
    """An isolated equilibrium, or a continuum: the first point stands for it, and all of them span it.

    They are mostly its ends and corners, but any may lie inside. Every one is proved. That the points
    between them are equilibria too is sampled, not proved.
    """

    points: tuple[Result, ...]
    dimension: int

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Of each leader's variables over the points. A continuum reaches at least this far."""
        strategies = [strategies_of(point) for point in self.points]
        return {
            name: (min(s[name] for s in strategies), max(s[name] for s in strategies))
            for name in strategies[0]
        }


@dataclass(frozen=True)
class Equilibria(Displayed):
    """What a search from many starts found. There may be more."""

    sets: tuple[EquilibriumSet, ...]
    stationary: tuple[Result, ...]  # B-stationary points that are refuted, or not proved
    starts: int
    stopped: Stopped
    seconds: float
    closest: Result | None = None  # what `auto` reaches, if no set was found
    selected: Result | None = None  # the best or the worst point, if that was asked for
    warnings: tuple[str, ...] = ()
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # "spread", for an instance

    @property
    def results(self) -> list[Result]:
        """One proved equilibrium of each set."""
        return [found.points[0] for found in self.sets]

    @property
    def _featured(self) -> Result | None:
        """The point that a report draws."""
        return self.selected or self.closest or next(iter(self.results), None)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON."""

        def continuum(found: EquilibriumSet) -> dict[str, Any] | None:
            if len(found.points) == 1:
                return None
            points = [strategies_of(point) for point in found.points]
            return {"dimension": found.dimension, "ranges": found.ranges, "points": points}

        return plain_data(
            {
                "format": RESULT_FORMAT,
                "exhaustive": False,
                "starts": self.starts,
                "stopped": self.stopped.value,
                "seconds": self.seconds,
                "warnings": self.warnings,
                "results": [{**one.points[0].to_dict(), "continuum": continuum(one)} for one in self.sets],
                "stationary": [result.to_dict() for result in self.stationary],
                "closest": self.closest and self.closest.to_dict(),
                "selected": self.selected and self.selected.to_dict(),
                "tables": {name: table.to_dict("records") for name, table in self.tables.items()},
            }
        )


def strategies_of(result: Result) -> dict[str, float]:
    return {name: value for leader in result.leaders.values() for name, value in leader.strategy.items()}
