"""A market repeated on a grid of bids, with a bidding transmission owner, after Minoia, Ernst and Ilic."""

from epec_markets.registration import market_family
from epec_markets.repeated.schema import DESIGNS, RepeatedMarket

family = market_family(
    schema=RepeatedMarket,
    problem_class="epec_markets.repeated.problem:Repeated",
    designs=DESIGNS,
)
