"""The separated Cournot design, restated as two integrated markets.

The operator's exports must be optimal for the outputs in the market with its network. A firm takes those
exports as given, so it faces a market with no lines, in which each bus's export is one more fixed load.
"""

import random

from .random_markets import FEATURES, random_market


def with_fixed_exports(data, exports):
    """The market that a firm foresees. `exports` has a value for every bus."""
    loads = [{"bus": bus, "quantity": export} for bus, export in exports.items()]
    return data | {"lines": [], "demands": data["demands"] + loads}


def random_separated_market(seed):
    """A synthetic market. Most have a price cap, since a firm that must serve an export is pivotal."""
    rng = random.Random(f"separated {seed}")
    return random_market(seed, {f for f in FEATURES if rng.random() < (0.8 if f == "price_cap" else 0.25)})
