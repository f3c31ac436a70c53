"""Traders and generating companies who bid for transmission rights, after Chitkara and Zhong."""

from epec.instance import Family
from epec_markets.bundled import INSTANCES
from epec_markets.traders.schema import DESIGNS, TradersMarket

family = Family(
    schema=TradersMarket,
    problem_class="epec_markets.traders.problem:Traders",
    instances=INSTANCES,
    designs=DESIGNS,
)
