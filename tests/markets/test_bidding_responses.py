"""Best responses in random bidding games, against an enumeration of every active set of the clearing.

The enumeration uses distribution factors and NumPy alone. An active set makes quantities and prices affine in
a firm's bids on a closed polygon, so the best over all sets gives the firm the ties that it likes best.
"""

import json
from itertools import combinations

import numpy as np
import pytest
from pytest import approx

import epec

TOP = 60.0
SLACK = 1e-8


def random_market(seed, offers, design):
    """Odd seeds have round numbers, which make offers tie and constraints bind together."""
    rng = np.random.default_rng(seed)

    def draw(low, high):
        value = rng.uniform(low, high)
        return float(max(1, round(value / low)) * low if seed % 2 else value)

    def slope():
        return 0.0 if offers == "flat" or (offers == "mixed" and rng.random() < 0.5) else draw(0.5, 2)

    size = int(rng.integers(2, 5))
    ends = [(int(rng.integers(bus)), bus) for bus in range(1, size)]
    ends.append(tuple(rng.choice(size, 2, replace=False).tolist()))
    lines = [{"from": a, "to": b, "reactance": draw(1, 3)} for a, b in ends]
    for index in rng.choice(size, 2, replace=False):
        lines[index]["limit"] = draw(2, 8)
    generators = [
        {
            "name": f"g{n}",
            "owner": owner,
            "cost": draw(10, 30),
            "cost_slope": slope(),
            "capacity": draw(4, 16),
        }
        for n, owner in enumerate(["A", "B", "AC"[rng.integers(2)]])
    ]
    demands = [
        {"name": f"d{n}", "intercept": draw(10, 30) + 20, "slope": slope(), "max": draw(4, 20)}
        for n in (0, 1)
    ]
    if rng.random() < 0.6:
        demands[0]["owner"] = "BD"[rng.integers(2)]
    for row in generators + demands:
        row["bus"] = int(rng.integers(size))
    bids = {row["name"]: draw(10, 50) for row in generators + demands if "owner" in row}
    market = {"design": design, "bid_max": TOP}
    data = {"buses": list(range(size)), "lines": lines, "generators": generators, "demands": demands}
    return {**data, "market": market}, bids


def distribution_factors(data):
    incidence = np.zeros((len(data["lines"]), len(data["buses"])))
    for row, line in zip(incidence, data["lines"], strict=True):
        row[[line["from"], line["to"]]] = 1, -1
    flows = incidence / np.array([[line["reactance"]] for line in data["lines"]])
    return flows @ np.linalg.pinv(incidence.T @ flows)


def best_on_polygon(form, rows):
    """max (a, 1)·form·(a, 1) where rows·(a, 1) ≥ 0, from the stationary points of all faces."""
    size, best = len(form) - 1, -np.inf
    form = form + form.T
    for count in range(size + 1):
        faces = list(combinations(range(len(rows)), count))
        active = rows[np.array(faces, dtype=int).reshape(len(faces), count)]
        systems = np.zeros((len(faces), size + count, size + count + 1))
        systems[:, :size, :size], systems[:, :size, -1] = form[:-1, :-1], form[:-1, -1]
        systems[:, size:, :size], systems[:, size:, -1] = active[..., :-1], active[..., -1]
        systems[:, :size, size:-1] = active[..., :-1].transpose(0, 2, 1)
        systems = systems[np.abs(np.linalg.det(systems[..., :-1])) > 1e-10]
        points = np.ones((len(systems), size + 1))
        points[:, :-1] = np.linalg.solve(systems[..., :-1], -systems[..., -1:])[:, :size, 0]
        points = points[(points @ rows.T >= -SLACK).all(axis=1)]
        best = max(best, ((points @ form) * points).sum(axis=1).max(initial=-np.inf) / 2)
    return best


def best_profit(data, bids, owner):
    """The unknowns are injections, so that a consumer's are negative and its benefit is a negative cost."""
    units = data["generators"] + data["demands"]
    true = np.array([row.get("cost", row.get("intercept")) for row in units])
    slopes = np.array([row.get("cost_slope", row.get("slope")) for row in units])
    own, size = [n for n, row in enumerate(units) if row.get("owner") == owner], len(units)
    declared = np.zeros((size, len(own) + 1))  # as are all that follow, affine in (own bids, 1)
    declared[:, -1] = [bids.get(row["name"], value) for row, value in zip(units, true, strict=True)]
    declared[own], one = np.eye(len(own), len(own) + 1), np.eye(len(own) + 1)[-1]

    factors = distribution_factors(data)[:, [row["bus"] for row in units]]
    limited = [n for n, line in enumerate(data["lines"]) if "limit" in line]
    matrix = np.vstack([np.eye(size), -np.eye(size), factors[limited], -factors[limited]])
    limits = [row.get("capacity", 0) for row in units] + [row.get("max", 0) for row in units]
    limits = np.array(limits + 2 * [data["lines"][n]["limit"] for n in limited], dtype=float)
    box = np.vstack([declared[own], TOP * one - declared[own]])

    best = -np.inf
    for count in range(size):
        sets = list(combinations(range(len(matrix)), count))
        sets = np.array(sets, dtype=int).reshape(len(sets), count)
        systems = np.zeros((len(sets), size + 1 + count, size + 1 + count))
        systems[:, size, :size], systems[:, size + 1 :, :size] = 1.0, matrix[sets]
        systems += systems.transpose(0, 2, 1)
        systems[:, :size, :size] = np.diag(slopes)
        sides = np.zeros((*systems.shape[:2], len(one)))
        sides[:, :size], sides[:, size + 1 :, -1] = -declared, limits[sets]
        regular = np.abs(np.linalg.det(systems)) > 1e-10
        solutions = np.linalg.solve(systems[regular], sides[regular])
        sides = np.concatenate(
            [np.outer(limits, one) - matrix @ solutions[:, :size], solutions[:, size + 1 :]], 1
        )
        possible = (TOP * sides[..., :-1].clip(0).sum(axis=2) + sides[..., -1] >= -SLACK).all(axis=1)
        for active, solution, rows in zip(
            sets[regular][possible], solutions[possible], sides[possible], strict=True
        ):
            injection, on_lines = solution[:size], active >= 2 * size
            paid = -solution[size] - matrix[active[on_lines]].T @ solution[size + 1 :][on_lines]
            if data["market"]["design"] == "pay-as-bid":
                paid = declared + slopes[:, None] * injection / 2
            margin = paid - np.outer(true, one) - slopes[:, None] * injection / 2
            rows = np.vstack([rows[np.abs(rows[:, :-1]).max(axis=1) > 1e-10], box])
            best = max(best, best_on_polygon(margin[own].T @ injection[own], rows))
    return best


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def load(write, data):
    lines = [f"{key} = {toml(value)}" for key, value in {"model": "bidding", **data}.items()]
    return epec.load(write("random.toml", "\n".join(lines)))


@pytest.mark.parametrize("design", ["nodal", "pay-as-bid"])
@pytest.mark.parametrize("offers", ["sloped", "flat", "mixed"])
@pytest.mark.parametrize("seed", range(6))
def test_best_responses_match_the_enumeration_and_money_balances(write, seed, offers, design):
    data, bids = random_market(seed, offers, design)
    result = epec.check(load(write, data), bids)
    assert result.status in ("nash", "not_nash")
    for owner, leader in result.leaders.items():
        best = approx(best_profit(data, bids, owner), rel=1e-6, abs=1e-5)
        assert leader.objective + leader.gain == best
        assert leader.objective + leader.gain_bound == best

    summary, bidders, buses = result.summary, result.tables["bidders"], result.tables["buses"]
    profits = {owner: leader.objective for owner, leader in result.leaders.items()}
    assert bidders.groupby("owner")["profit"].sum().to_dict() == approx(profits, abs=1e-6)
    assert result.tables["firms"].set_index("owner")["profit"].to_dict() == approx(profits, abs=1e-6)
    sells = bidders["side"] == "sells"
    price = dict(zip(buses["bus"], buses["price"], strict=True))
    paid_in = buses["price"] @ buses["demand"] + sum(
        row.payment - price[row.bus] * row.quantity for row in bidders[~sells].itertuples()
    )
    kept = summary["congestion_rent"] + summary.get("operator_margin", 0.0)
    assert paid_in - bidders["payment"][sells].sum() == approx(kept, abs=1e-6)
    assert summary["consumer_surplus"] + summary["producer_surplus"] + kept == approx(
        summary["welfare"], abs=1e-6
    )
