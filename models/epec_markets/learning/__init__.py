"""Suppliers who learn to bid for transmission rights and for energy, after Gupte."""

from epec_markets.learning.schema import LearningMarket
from epec_markets.registration import market_family

family = market_family(
    schema=LearningMarket,
    problem_class="epec_markets.learning.problem:Learning",
    designs=("competitive", "strategic"),
    benchmark="competitive",
)
