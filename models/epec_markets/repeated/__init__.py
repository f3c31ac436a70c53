"""A market repeated on a grid of bids, with a bidding transmission owner, after Minoia, Ernst and Ilic."""

from epec.instance import Family
from epec_markets.bundled import INSTANCES
from epec_markets.repeated.schema import DESIGNS, RepeatedMarket

family = Family(
    schema=RepeatedMarket,
    problem_class="epec_markets.repeated.problem:Repeated",
    instances=INSTANCES,
    designs=DESIGNS,
)
