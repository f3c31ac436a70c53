"""Traders and generating companies who bid for transmission rights, after Chitkara and Zhong."""

from epec_markets.registration import market_family
from epec_markets.traders.schema import DESIGNS, TradersMarket

family = market_family(
    schema=TradersMarket,
    problem_class="epec_markets.traders.problem:Traders",
    designs=DESIGNS,
)
