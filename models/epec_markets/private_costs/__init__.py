"""Payment schemes for a market in which costs and values are private, after Silva."""

from epec.instance import Family
from epec_markets.bundled import INSTANCES
from epec_markets.private_costs.schema import DESIGNS, PrivateMarket

family = Family(
    schema=PrivateMarket,
    problem_class="epec_markets.private_costs.problem:PrivateCosts",
    instances=INSTANCES,
    designs=DESIGNS,
)
