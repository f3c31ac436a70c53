"""An auction of financial transmission rights, after Gupte."""

from epec_markets.ftr_auction.schema import AuctionMarket
from epec_markets.registration import market_family

family = market_family(
    schema=AuctionMarket,
    problem_class="epec_markets.ftr_auction.problem:Auction",
)
