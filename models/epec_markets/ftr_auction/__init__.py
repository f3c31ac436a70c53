"""An auction of financial transmission rights, after Gupte."""

from epec.instance import Family
from epec_markets.bundled import INSTANCES
from epec_markets.ftr_auction.schema import AuctionMarket

family = Family(
    schema=AuctionMarket,
    problem_class="epec_markets.ftr_auction.problem:Auction",
    instances=INSTANCES,
)
