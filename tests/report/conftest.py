import json

import pytest

import epec


@pytest.fixture
def towns(write):
    """Two towns with price 10 - demand, a firm of no cost in each, and a line of the given limit."""

    def build(limit=0.5, names=("north", "south"), design="integrated"):
        a, b = map(json.dumps, names)
        return write(
            "towns.toml",
            f"""model = "cournot"
            name = {a}
            description = {b}
            lines = [{{ name = {a}, from = {a}, to = {b}, reactance = 0.1, limit = {limit} }}]
            demands = [{{ bus = {a}, intercept = 10, slope = 1 }}, {{ bus = {b}, intercept = 10, slope = 1 }}]
            generators = [
              {{ name = {a}, bus = {a}, owner = {a}, cost = 0, capacity = 20 }},
              {{ name = {b}, bus = {b}, owner = {b}, cost = 0, capacity = 20 }},
            ]
            market.design = "{design}"
            """,
        )

    return build


@pytest.fixture
def solved(towns):
    return epec.solve(towns(limit=5))
