"""Price bidding on a network, after Hu and Ralph."""

from epec.instance import Family
from epec_markets.bidding.schema import DESIGNS, BiddingMarket
from epec_markets.bundled import INSTANCES

family = Family(
    schema=BiddingMarket,
    problem_class="epec_markets.bidding.problem:Bidding",
    instances=INSTANCES,
    designs=DESIGNS,
    benchmark="competitive",
)
