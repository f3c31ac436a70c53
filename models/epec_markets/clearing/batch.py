"""Welfare-maximising clearing of one network for very many sets of bids. See docs/markets/batch-clearing.md.

It is the program of model.py, with the flows written by distribution factors:

    min   Σ (sign × intercept × q + slope × q² / 2)    over q, of shape (traders,)
    s.t.  Σ export = 0 on each island,   least ≤ PTDF × export ≤ greatest,   low ≤ q ≤ high

Among equally good dispatches it takes those with the most consumption, and of these the one that shares
in proportion to capacity: the least Σ (quantity - low)² / (high - low).

Among valid prices it takes those with the highest sum over the buses; where that has no limit, the lowest
sum. `lowest_prices` reverses that preference. Of these it takes the least sum of squares.

Each rule is a further program on the optimal face of the one before, and the last is strictly convex. So
a result depends neither on the basis that found it, nor on the rest of the batch.

Every dispatch that is returned has passed, with its prices, the clearing's optimality conditions.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epec import ModelError
from epec_markets.clearing.cleared import Cleared, Floats
from epec_markets.clearing.pivoting import margin
from epec_markets.clearing.programs import UNCONFIRMED, BatchProgram, Solutions
from epec_markets.network.factors import DistributionFactors, SingularNetworkError
from epec_markets.network.topology import Network
from epec_markets.tolerances import BATCH_RESIDUAL, CANCELLATION, WIDTH_RATIO

_CHUNK = 8192  # clearings at a time, so that the work stays in the processor's cache


@dataclass(frozen=True)
class Trader:
    """A seller (sign 1) or a buyer (sign -1). The marginal bid is intercept + sign × slope × quantity."""

    bus: str
    sign: int
    low: float
    high: float
    slope: float = 0.0


class BatchClearing:
    """A network and its traders. Keep it between calls: it remembers the optimal bases.

    Inside, each clearing is a column: bids and quantities are (traders, batch). The *network's rows* are each
    island's balance, and then each limited flow divided by its largest factor.

        _injection   (buses, traders)      each trader's sign, at its bus
        _ptdf        (corridors, buses)    flows from net exports
        _rows        (rows, buses)         the network's rows in net exports, within `_limits`, (rows, 2)
        _matrix      (traders + rows, traders)   the identity, above the network's rows in quantities
    """

    def __init__(self, network: Network, traders: Sequence[Trader], *, lowest_prices: bool = False) -> None:
        self.buses = list(network.buses)
        self._preference = 1.0 if lowest_prices else -1.0
        _check(traders, self.buses)
        self._sign, self._low, self._high, self._slope = (
            np.array([[getattr(trader, key)] for trader in traders], dtype=float)
            for key in ("sign", "low", "high", "slope")
        )
        self._injection = np.array([[t.sign * (t.bus == bus) for t in traders] for bus in self.buses], float)
        islands = network.islands()
        reference = {bus: island[0] for island in islands for bus in island}
        try:
            self._ptdf = DistributionFactors(network).ptdf([(bus, reference[bus]) for bus in self.buses])
        except SingularNetworkError:
            raise ModelError(
                "lines: the reactances cancel, so flows are not determined. Check their signs."
            ) from None
        bounds = np.array([row.bounds for row in (*network.lines, *network.flowgates)]).reshape(-1, 2)
        limited = np.isfinite(bounds).any(axis=1)
        members = np.array([[reference[bus] == island[0] for bus in self.buses] for island in islands], float)
        self._unpriced = members.T @ members @ np.abs(self._injection).sum(axis=1) == 0

        # The network's rows, on net exports by bus: each island's balance, then each limited flow.
        largest = np.abs(self._ptdf[limited]).max(axis=1, keepdims=True)
        largest[largest == 0] = 1.0  # dividing by it takes a flowgate's own unit out of its row
        self._rows = np.vstack([members, self._ptdf[limited] / largest])
        self._limits = np.vstack([np.zeros((len(islands), 2)), bounds[limited] / largest])
        # From the multipliers of those rows to the shadow prices of all lines and flowgates.
        self._limited, self._row_sizes = limited, largest
        self._least_limit = _least(np.concatenate([self._limits.ravel(), self._low.ravel()]))
        rows = self._rows @ self._injection
        self._matrix = matrix = np.vstack([np.eye(len(traders)), rows])
        self._welfare = BatchProgram(np.diagflat(self._slope), matrix)
        self._volume = BatchProgram(np.zeros((len(traders),) * 2), matrix)
        self._sharing = lru_cache(maxsize=64)(
            lambda widths: BatchProgram(np.diag(1 / _narrowed(widths)), matrix)
        )
        # Prices are posed in the multipliers of the network's rows.
        conditions = np.vstack([rows.T, np.eye(len(rows))])
        self._price_level = BatchProgram(np.zeros((len(rows),) * 2), conditions)
        self._price_spread = BatchProgram(self._rows @ self._rows.T, conditions)

    def clear(
        self, intercepts: ArrayLike, loads: ArrayLike | None = None, high: ArrayLike | None = None
    ) -> Cleared:
        """Clear each row of intercepts. Fixed loads by bus and upper limits are shared, or given by row.

        Raises `ArithmeticError` if rounding keeps some row's answer from being confirmed.
        """
        bids, traders = np.asarray(intercepts, dtype=float), len(self._sign)
        if bids.ndim != 2 or bids.shape[1] != traders:
            raise ModelError(f"intercepts has shape {bids.shape}. Give (batch, {traders}).")
        count = len(bids)
        fixed = _by_row(
            "loads", np.zeros(len(self.buses)) if loads is None else loads, count, len(self.buses)
        )
        tops = _by_row("high", self._high[:, 0] if high is None else high, count, traders)
        if not (np.isfinite(bids).all() and np.isfinite(fixed).all() and (tops > -np.inf).all()):
            raise ModelError("intercepts and loads must be finite, and high must be a number or inf.")
        quantity, price = np.empty(bids.shape), np.empty(fixed.shape)
        (flow, shadow), feasible = np.zeros((2, count, len(self._ptdf))), np.empty(count, dtype=bool)
        for start in range(0, count, _CHUNK):
            part = slice(start, start + _CHUNK)
            amounts, prices, duals, feasible[part] = self._clear(bids[part].T, fixed[part].T, tops[part].T)
            quantity[part], price[part] = amounts.T, prices.T
            shadow[part, self._limited] = (
                np.abs(duals[len(duals) - len(self._row_sizes) :]) / self._row_sizes
            ).T
            flows = self._ptdf @ (self._injection @ amounts - fixed[part].T)
            flow[part] = (flows * (np.abs(flows) > margin(amounts, 0.0))).T
        quantity[~feasible] = price[~feasible] = flow[~feasible] = shadow[~feasible] = np.nan
        price[:, self._unpriced] = np.nan
        return Cleared(quantity, price, flow, feasible, shadow)

    def _clear(self, bids: Floats, loads: Floats, high: Floats) -> tuple[Floats, Floats, Floats, Any]:
        """The quantities, the prices, the multipliers of the network's rows, and whether each is feasible."""
        shift, low = self._rows @ loads, np.broadcast_to(self._low, high.shape)
        load_terms = np.abs(self._rows) @ np.abs(loads)
        lower, upper = (
            np.vstack([own, _without_noise(limit[:, None] + shift, load_terms)])
            for own, limit in zip((low, high), self._limits.T, strict=True)
        )
        found = self._welfare.solve(self._sign * bids, lower, upper, *self._units(bids, loads, high))
        if found.unbounded.any():
            raise ModelError("Flat bids with no limit would trade without end. Limit those traders.")
        quantity, multipliers = found.point, found.multipliers[len(bids) :].copy()
        if (tied := np.flatnonzero(found.other_points)).size:
            quantity[:, tied] = self._break_ties(found, tied)
        if (open_prices := np.flatnonzero(found.other_multipliers)).size:
            multipliers[:, open_prices] = self._choose_prices(found, open_prices)
        near = margin(quantity, found.unit)  # so that an idle trader's quantity is exactly its limit
        quantity = quantity * (np.abs(quantity) > near)
        quantity = np.where(quantity <= low + near, low, np.where(quantity >= high - near, high, quantity))
        return quantity, *self._confirmed_prices(found, quantity, multipliers, load_terms), found.optimal

    def _units(self, bids: Floats, loads: Floats, high: Floats) -> tuple[Floats, Floats]:
        """A quantity and a price for each clearing. Each is a load or a least value, so no placeholder."""
        sloped, power = np.flatnonzero(self._slope), np.abs(loads).max(axis=0)
        if not power.all():
            sizes = np.vstack([high, bids[sloped] / self._slope[sloped]])
            power = np.where(power > 0, power, np.minimum(_least(sizes), self._least_limit))
            power[np.isinf(power)] = 1.0
        money = np.minimum(_least(bids), _least(self._slope) * power)
        return power, np.where(np.isinf(money), 1.0, money)

    def _confirmed_prices(
        self, found: Solutions, quantity: Floats, multipliers: Floats, load_terms: Floats
    ) -> tuple[Floats, Floats]:
        """The prices and the rows' multipliers, if with this dispatch they meet the optimality conditions.

        Only a limit that is reached keeps its multiplier, so the duality gap closes once every trader is
        content at its bus's price. `load_terms` holds the loads' terms in the network's rows.
        """
        count = len(quantity)
        rows, lower, upper = self._matrix[count:], found.lower[count:], found.upper[count:]
        values, allowed = rows @ quantity, BATCH_RESIDUAL * (np.abs(rows) @ np.abs(quantity) + load_terms)
        above, below = values - lower, upper - values
        multipliers = multipliers * (np.where(multipliers > 0, above, below) <= allowed)
        largest = np.abs(multipliers).max(axis=0) + found.cost_unit
        prices = _without_noise(self._rows.T @ multipliers, largest)

        earned, rise = self._injection.T @ prices, self._slope * quantity
        surplus = earned - found.cost - rise
        slight = BATCH_RESIDUAL * (np.abs(earned) + np.abs(found.cost) + np.abs(rise))
        content = (surplus <= slight) | (quantity == found.upper[:count])
        content &= (surplus >= -slight) | (quantity == found.lower[:count])
        holds = content.all(axis=0) & (np.minimum(above, below) >= -allowed).all(axis=0)
        if not holds[found.optimal].all():
            raise ArithmeticError(UNCONFIRMED)
        return prices, _without_noise(multipliers, largest)

    def _break_ties(self, found: Solutions, columns: Any) -> Floats:
        """The dispatch in these columns: on the optimal face the most consumption, and then even shares."""
        quantity, (lower, upper) = found.point[:, columns], found.face(columns)
        sloped = np.flatnonzero(self._slope)
        lower[sloped] = upper[sloped] = quantity[sloped]
        consuming, unit = np.minimum(self._sign, 0.0), found.unit[columns]
        if consuming[self._slope == 0].any():
            most = self._volume.solve(np.broadcast_to(consuming, quantity.shape), lower, upper, unit, 1.0)
            lower, upper = most.face(slice(None))

        widths = np.where(self._slope == 0, found.upper[: len(quantity), columns] - self._low, 0.0)
        ordinary = np.isfinite(widths) & (widths > 0)
        widest = np.where(ordinary, widths, 0.0).max(axis=0)
        widths = np.where(ordinary, widths, np.where(widest > 0, widest, 1.0))
        origin = np.where(np.isfinite(self._low), self._low, 0.0)
        alike = (widths == widths[:, :1]).all()  # as is usual, and then nothing need be sorted
        kinds = np.zeros(len(columns)) if alike else np.unique(widths, axis=1, return_inverse=True)[1]
        for kind in np.unique(kinds):
            group = np.flatnonzero(kinds == kind)
            program = self._sharing(tuple(widths[:, group[0]]))
            narrowed = _narrowed(widths[:, group[0]])[:, None]
            # Where it is `low` that makes a trader so wide, that is narrowed with it.
            cost = -origin / np.where(np.abs(origin) <= narrowed, narrowed, widths[:, group])
            shared = program.solve(
                cost, lower[:, group], upper[:, group], unit[group], unit[group] / narrowed.max()
            )
            quantity[:, group] = _sure(shared).point
        return quantity

    def _choose_prices(self, found: Solutions, columns: Any) -> Floats:
        """The multipliers in these columns: of the valid ones the preferred sum, and then least squares."""
        quantity, traders = found.point[:, columns], len(self._sign)
        values, near = self._matrix @ quantity, margin(quantity, found.unit[columns])
        at_lower, at_upper = (
            values <= found.lower[:, columns] + near,
            values >= found.upper[:, columns] - near,
        )
        least, most = np.where(at_upper, -np.inf, 0.0), np.where(at_lower, np.inf, 0.0)  # of each multiplier
        marginal = found.cost[:, columns] + self._slope * quantity
        lower = np.vstack([marginal - most[:traders], least[traders:]])
        upper = np.vstack([marginal - least[:traders], most[traders:]])

        total = np.repeat(self._rows[:, ~self._unpriced].sum(axis=1)[:, None], len(columns), axis=1)
        unit = found.cost_unit[columns]
        preferred = self._price_level.solve(self._preference * total, lower, upper, unit, 1.0)
        lower, upper = preferred.face(slice(None))
        if (scarce := np.flatnonzero(preferred.unbounded)).size:
            other = self._price_level.solve(
                -self._preference * total[:, scarce], lower[:, scarce], upper[:, scarce], unit[scarce], 1.0
            )
            lower[:, scarce], upper[:, scarce] = other.face(slice(None))
        return _sure(self._price_spread.solve(np.zeros(total.shape), lower, upper, unit, unit)).point


def _sure(found: Solutions) -> Solutions:
    if not found.optimal.all():
        raise ArithmeticError(UNCONFIRMED)
    return found


def _least(values: Floats) -> Any:
    """The least size other than zero in each column, or inf."""
    return np.where(values == 0, np.inf, np.abs(values)).min(axis=0)


def _without_noise(sums: Floats, terms: Floats) -> Floats:
    return np.where(np.abs(sums) > CANCELLATION * terms, sums, 0.0)


def _narrowed(widths: ArrayLike) -> Floats:
    """Widths whose steps from one to the next are at most `WIDTH_RATIO`, which a solve can resolve."""
    sizes, place = np.unique(widths, return_inverse=True)
    excess = np.maximum(sizes[1:] / sizes[:-1] / WIDTH_RATIO, 1.0)
    return (sizes / np.cumprod([1.0, *excess]))[place]


def _by_row(name: str, given: ArrayLike, count: int, width: int) -> Floats:
    values = np.asarray(given, dtype=float)
    if values.shape not in ((width,), (count, width)):
        raise ModelError(f"{name} has shape {values.shape}. Give ({width},) or ({count}, {width}).")
    return np.broadcast_to(values, (count, width))


def _check(traders: Sequence[Trader], buses: list[str]) -> None:
    if not traders:
        raise ModelError("A clearing needs at least one trader.")
    for trader in traders:
        if trader.bus not in buses:
            raise ModelError(f"{trader}: the network has no such bus. Use one of its names.")
        if trader.sign not in (1, -1) or not 0 <= trader.slope < np.inf:
            raise ModelError(f"{trader}: give a sign of 1 or -1, and a finite slope of 0 or more.")
        if not trader.low <= trader.high or trader.low == np.inf or trader.high == -np.inf:
            raise ModelError(f"{trader}: no quantity lies between low and high. Lower low or raise high.")
