"""Seeded synthetic markets of 2 to 6 buses and 2 or 3 firms, in round numbers so that exact ties occur."""

import random

from .cournot_oracle import Infeasible, clear, firms

FEATURES = (
    "parallel_lines",
    "series_lines",
    "identical_units",
    "flat_strategic_costs",
    "flat_fringe_costs",
    "zero_demand_slopes",
    "fixed_loads",
    "net_demand",
    "equal_intercepts",
    "kinks_at_limits",
    "price_cap",
    "price_floor",
)
PRICE_CAPS = (30, 40, 60)  # the lowest equals the highest flat demand, so welfare stays bounded
INTERCEPTS = (10, 20, 20, 30, 40)


def random_case(seed, features=None):
    """(data, firm, outputs): a market, one of its firms, and outputs of all firms at which it clears."""
    data = random_market(seed, features)
    return data, random.Random(f"firm {seed}").choice(firms(data)), random_outputs(data, seed)


def random_market(seed, features=None):
    """An instance as a dict, with exactly the named FEATURES; by default, each with probability 0.35."""
    rng = random.Random(f"market {seed}")
    on = {f for f in FEATURES if rng.random() < 0.35} if features is None else set(features)
    if on - set(FEATURES):
        raise ValueError(f"unknown features {sorted(on - set(FEATURES))}: choose from {FEATURES}")
    while True:
        data = _draw(rng, on) | {"name": f"random-{seed}"}
        # Fixed loads may be out of reach, so ask for one point at which the market clears.
        strategic = [g for g in data["generators"] if "owner" in g]
        if _clears(data, _anchor(strategic, 0)) or _clears(data, _anchor(strategic, 0.5)):
            return data


def random_outputs(data, seed):
    """Outputs of all strategic units at which a market of random_market clears, often round or at bounds."""
    rng = random.Random(f"outputs {seed}")
    strategic = [g for g in data["generators"] if "owner" in g]
    for attempt in range(40):
        outputs = {}
        for unit in strategic:
            top = unit["capacity"] / 2 ** (attempt // 10)
            whole = rng.randint(0, int(top))
            outputs[unit["name"]] = float(rng.choice([0, top, top / 2, whole, whole, rng.uniform(0, top)]))
        if _clears(data, outputs):
            return outputs
    for share in (0, 0.5):
        if _clears(data, _anchor(strategic, share)):
            return _anchor(strategic, share)
    raise Infeasible("found no outputs at which the market clears")


def _anchor(units, share):
    return {unit["name"]: float(share * unit["capacity"]) for unit in units}


def _clears(data, outputs):
    try:
        clear(data, outputs)
    except Infeasible:
        return False
    return True


def _draw(rng, on):
    transit = rng.randint(1, 2) if "series_lines" in on else 0
    buses = [f"b{i}" for i in range(rng.randint(2, 6 - transit))]
    lines = _lines(rng, on, buses, transit)
    demands = _demands(rng, on, buses)
    generators = _generators(rng, on, buses)
    if "kinks_at_limits" in on:
        _align_kinks(rng, lines, demands, generators)
    if "identical_units" in on:
        owners = firms({"generators": generators})
        for unit in rng.sample(generators, 2):
            generators.append(unit | {"owner": rng.choice(owners)} if "owner" in unit else dict(unit))
    if "parallel_lines" in on:
        for line in rng.sample(lines, min(2, len(lines))):
            line.setdefault("limit", 2)
            ratio = rng.choice([1, 1, 2])  # both twins fill at the same moment
            twin = line | {"reactance": line["reactance"] * ratio, "limit": line["limit"] / ratio}
            lines.append(twin | {"from": line["to"], "to": line["from"]} if rng.random() < 0.5 else twin)
    market = {"design": "integrated"}
    if "price_cap" in on:
        market["price_cap"] = rng.choice(PRICE_CAPS)
    if "price_floor" in on:
        market["price_floor"] = rng.choice([-10, 0, 0, 4])
    return {
        "format": 1,
        "model": "cournot",
        "lines": [{"name": f"l{i}"} | line for i, line in enumerate(lines)],
        "demands": demands,
        "generators": [{"name": f"g{i}"} | unit for i, unit in enumerate(generators)],
        "market": market,
    }


def _lines(rng, on, buses, transit):
    pairs = [(rng.choice(buses[:i]), buses[i]) for i in range(1, len(buses))]
    spare = [(a, b) for i, a in enumerate(buses) for b in buses[i + 1 :] if (a, b) not in pairs]
    pairs += rng.sample(spare, min(len(spare), rng.randint(0, 2)))
    lines = [{"from": a, "to": b, "reactance": rng.choice([0.1, 0.1, 0.2])} for a, b in pairs]
    for line in lines:
        if rng.random() < 0.8:
            line["limit"] = rng.choice([1, 2, 2, 4, 5, 10])
    for i in range(transit):
        line = rng.choice(lines)
        line.setdefault("limit", 2)
        lines.append(line | {"from": f"t{i}"})
        line["to"] = f"t{i}"
    return lines


def _demands(rng, on, buses):
    intercepts = [rng.choice(INTERCEPTS)] if "equal_intercepts" in on else range(10, 41, 2)
    served = rng.sample(buses, rng.randint(max(2, len(buses) - 1), len(buses)))
    demands = [
        {"bus": b, "intercept": rng.choice(intercepts), "slope": rng.choice([0.5, 1, 1, 2])} for b in served
    ]
    if "zero_demand_slopes" in on:
        for demand in rng.sample(demands, rng.randint(1, 2)):
            demand["slope"] = 0
            if demand["intercept"] > min(PRICE_CAPS) or rng.random() < 0.6:
                demand["max"] = rng.choice([2, 5, 10])
    if "net_demand" in on:
        for demand in rng.sample(demands, rng.randint(1, 2)):
            demand["min"] = rng.choice([-2, -5, -100])
    if "fixed_loads" in on:
        if rng.random() < 0.5:
            demands.pop(0)
        demands += [
            {"bus": b, "quantity": rng.choice([1, 2, 4, 5])} for b in rng.sample(buses, rng.randint(1, 2))
        ]
    return demands


def _generators(rng, on, buses):
    def unit(flat):
        return {
            "bus": rng.choice(buses),
            "cost": rng.choice([0, 2, 4, 4, 10]),
            "cost_slope": 0 if flat else rng.choice([0.5, 1, 2]),
            "capacity": rng.choice([2, 4, 5, 10, 20]),
        }

    owners = [f"F{i}" for i in range(rng.randint(2, 3))]
    strategic = [
        unit("flat_strategic_costs" in on) | {"owner": owner}
        for owner in owners
        for _ in range(rng.randint(1, 2))
    ]
    flat = "flat_fringe_costs" in on
    return strategic + [unit(flat) for _ in range(rng.randint(1, 3) if flat else rng.randint(0, 2))]


def _align_kinks(rng, lines, demands, generators):
    """Make limits coincide, so that the price has kinks exactly at a capacity or at zero output."""
    limited = [line for line in lines if "limit" in line]
    for unit in generators:
        near = [line for line in limited if unit["bus"] in (line["from"], line["to"])]
        if near and rng.random() < 0.6:  # at capacity, it just fills a line or all lines out of its bus
            unit["capacity"] = rng.choice([rng.choice(near)["limit"], sum(line["limit"] for line in near)])
    demand = rng.choice([d for d in demands if "intercept" in d])
    unit = rng.choice([g for g in generators if "owner" in g])
    unit["bus"], demand["max"] = demand["bus"], unit["capacity"]  # at capacity, it just sates a demand
    # With no strategic output, this price taker just sates the demand too, or is just about to start.
    cost = rng.choice([0, demand["intercept"]])
    generators.append({"bus": demand["bus"], "cost": cost, "cost_slope": 0.5, "capacity": demand["max"]})
