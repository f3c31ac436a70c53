"""Payment schemes for a market in which costs and values are private, after Silva."""

from epec_markets.private_costs.schema import DESIGNS, PrivateMarket
from epec_markets.registration import market_family

family = market_family(
    schema=PrivateMarket,
    problem_class="epec_markets.private_costs.problem:PrivateCosts",
    designs=DESIGNS,
)
