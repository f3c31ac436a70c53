"""Seeded synthetic traders' markets of 2 or 3 buses, in round numbers so that exact ties occur."""

import random
from itertools import combinations, permutations

FACTORS = ("equal", "unequal", "free")


def random_traders_market(seed, factors):
    """An instance as a dict. Its bid factors are fixed and "equal", fixed and "unequal", or partly "free"."""
    rng = random.Random(f"traders {factors} {seed}")
    buses = ["a", "b", "c"][: rng.choice([2, 3, 3])]
    pairs = list(combinations(buses, 2))[: rng.choice([2, 3, 3])]
    data = {
        "model": "traders",
        "lines": [
            {"from": start, "to": end, "reactance": rng.choice([1, 1, 2]), "limit": rng.choice([1, 2, 4, 20])}
            for start, end in pairs
        ],
        "demands": [
            {"bus": bus, "intercept": rng.randrange(10, 41, 5), "slope": rng.choice([0.5, 1, 1, 2])}
            for bus in buses
        ],
        "generators": [
            {
                "name": f"g{i}",
                "bus": rng.choice(buses),
                "owner": f"G{i % 2}",
                "cost": rng.choice([0, 2, 4, 8]),
                "cost_slope": rng.choice([0, 0, 1]),
                "capacity": rng.choice([5, 10, 20]),
            }
            for i in range(rng.choice([2, 2, 3]))
        ],
        "market": {"reading": rng.choice("PPD"), "design": rng.choice(["open"] * 4 + ["traders-only"])},
    }
    data["bids"] = _bids(rng, buses, rng.choice(data["generators"])["bus"], factors)
    if rng.random() < 0.3:
        # Demand at its source may go below zero, so that the auction is feasible at any outputs.
        start, end = rng.sample(buses, 2)
        owner = rng.choice(["G0", "T0"])
        data["rights"] = [{"owner": owner, "from": start, "to": end, "quantity": 0.5}]
        data["demands"][buses.index(start)]["min"] = -0.5
    if rng.random() < 0.3:
        data["contracts"] = [{"seller": "G1", "bus": rng.choice(buses), "quantity": 2, "strike": 12}]
    if rng.random() < 0.3:
        data["cartels"] = [{"name": "ring", "members": rng.choice([["G0", "T0"], ["G0", "G1", "T0"]])}]
    unsupplied = [d for d in data["demands"] if all(g["bus"] != d["bus"] for g in data["generators"])]
    if unsupplied and rng.random() < 0.3:
        rng.choice(unsupplied)["max"] = 2
    return data


def _bids(rng, buses, source, factors):
    """The first bid is a trader's and starts at a generator, so that power can move in either design."""
    paths = [(source, rng.choice([bus for bus in buses if bus != source]))]
    paths += rng.choices(list(permutations(buses, 2)), k=rng.randint(1, 2 if factors == "free" else 3))
    common = rng.choice([1, 1, 0.5])
    bids = []
    for i, (start, end) in enumerate(paths):
        low = high = common if factors == "equal" else rng.choice([0, 0.25, 0.5, 0.75, 1])
        if factors == "free" and (i == 0 or rng.random() < 0.5):
            low, high = rng.choice([0, 0.25, 0.5]), 1
        owner = rng.choice(["G0", "G1", "T0", "T1"]) if i else "T0"
        bids.append(
            {"name": f"F{i}", "from": start, "to": end, "owner": owner, "quantity": rng.choice([2, 5, 10])}
            | {"min_factor": low, "max_factor": high}
        )
    return bids
