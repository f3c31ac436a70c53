"""Suppliers who learn to bid for transmission rights and for energy, after Gupte."""

from epec.instance import Family
from epec_markets.bundled import INSTANCES
from epec_markets.learning.schema import LearningMarket

family = Family(
    schema=LearningMarket,
    problem_class="epec_markets.learning.problem:Learning",
    instances=INSTANCES,
    designs=("competitive", "strategic"),
    benchmark="competitive",
)
