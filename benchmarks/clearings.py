"""Silva's 300,000 clearings (30 bids × 10,000 draws), beside a loop over scipy.optimize.linprog.

python benchmarks/clearings.py

epec's time is that of a whole `epec.solve`: drawing, clearing, paying and tabulating. The loop is timed on a
random sample of the same clearings and scaled, and must agree with the batch clearing on that sample.
"""

from statistics import median
from time import perf_counter

import numpy as np
from scipy.optimize import linprog
from timing import rounded

import epec
from epec_markets.clearing.pool import BatchPool, Pool
from epec_markets.private_costs.beliefs import scenarios

BIDS, DRAWS, SAMPLE, REPEATS = 30, 10_000, 500, 3
CASES = (("silva-3bus", "limited", "G2"), ("silva-14bus", None, "G6"))


def study(name: str, scenario: str | None, player: str) -> epec.Instance:
    """One player tries 30 bids, its true cost among them. The others' bids are imposed."""
    instance = epec.load(name, scenario)
    overrides = {"market.expectation": "monte-carlo", "market.draws": DRAWS, "market.periods": 1}
    for one in instance.data.segments():
        if one.owner == player:  # 29 on the grid, and the truth between two of them
            overrides[f"generators.{one.name}.bid_step"] = (one.high - one.low) / (BIDS - 2.5)
        else:
            overrides[f"{'generators' if one.sign > 0 else 'demands'}.{one.name}.bid"] = one.truth
    return instance.vary(overrides=overrides)


def sample(data: object, pool: Pool, player: str) -> np.ndarray:
    segments, own = data.segments(), [one.owner for one in data.segments()].index(player)
    rivals = segments[:own] + segments[own + 1 :]
    drawn = scenarios(rivals, np.array([one.mean for one in rivals]), data.market, seed=0).bids
    choices, rng = segments[own].choices(), np.random.default_rng(0)
    assert len(choices) == BIDS
    bids = np.tile(pool.intercept, (SAMPLE, 1))
    bids[:, [one.participant for one in rivals]] = rng.choice(drawn, SAMPLE)
    bids[:, segments[own].participant] = rng.choice(choices, SAMPLE)
    return bids


def program(data: object, pool: Pool) -> dict:
    """The smallest usual form, built once: one balance, and distribution factors for the limited flows."""
    buses = np.array(pool.buses)
    incidence = np.array([1.0 * (buses == line.start) - (buses == line.end) for line in data.lines])
    weighted = incidence / np.array([[line.reactance] for line in data.lines])
    gates = [[gate.factors.get(bus, 0.0) for bus in pool.buses] for gate in data.flowgates]
    factors = np.vstack([weighted @ np.linalg.pinv(incidence.T @ weighted), *gates])
    limits = np.array([row.limit for row in (*data.lines, *data.flowgates)])
    factors, limits = factors[np.isfinite(limits)], limits[np.isfinite(limits)]
    is_load = pool.of_kind("load")
    traders, loads = pool.participants[: (~is_load).sum()], pool.by_bus(pool.low * is_load)
    flows = factors @ np.array([trader.sign * (buses == trader.bus) for trader in traders]).T
    return {
        "A_ub": np.vstack([flows, -flows]),
        "b_ub": np.concatenate([limits + factors @ loads, limits - factors @ loads]),
        "A_eq": pool.sign[None, ~is_load],
        "b_eq": [loads.sum()],
        "bounds": [(trader.low, trader.high) for trader in traders],
    }


def main() -> None:
    print(
        f"The loop is timed on {SAMPLE} clearings and scaled to {BIDS * DRAWS:,}. Medians of {REPEATS} runs."
    )
    print("| Case | epec, s | linprog loop, s | Ratio | Largest difference, MW |\n|---|--:|--:|--:|--:|")
    epec.solve("silva-2bus")  # imports
    for name, scenario, player in CASES:
        instance = study(name, scenario, player)
        pool = Pool(instance.data)
        bids, fixed = sample(instance.data, pool, player), program(instance.data, pool)
        bidders = ~pool.of_kind("load")
        costs, ours, theirs = (pool.sign * bids)[:, bidders], [], []
        for _ in range(REPEATS):  # alternating, so that a busy machine slows both alike
            started = perf_counter()
            assert epec.solve(instance).status == "simulated"
            ours.append(perf_counter() - started)
            started = perf_counter()
            looped = [linprog(row, **fixed).x for row in costs]
            theirs.append((perf_counter() - started) * BIDS * DRAWS / SAMPLE)
        difference = np.abs(BatchPool(pool).clear(bids).quantity[:, bidders] - looped).max()
        assert difference < 1e-6, f"{name}: the dispatches differ by {difference} MW"
        fast, slow = median(ours), median(theirs)
        print(f"| `{name}` | {fast:.2f} | {slow:.0f} | {rounded(slow / fast)} | {difference:.0e} |")


if __name__ == "__main__":
    main()
