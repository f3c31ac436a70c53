"""Cournot competition on a network, after Ehrenmann and Neuhoff."""

from epec.instance import Family
from epec.instance.family import Format
from epec_markets.bundled import INSTANCES
from epec_markets.cournot.schema import DESIGNS, CournotMarket

family = Family(
    schema=CournotMarket,
    problem_class="epec_markets.cournot.problem:Cournot",
    instances=INSTANCES,
    designs=DESIGNS,
    benchmark="competitive",
    imports=(Format(".m", "network", "matpower", "epec_markets.matpower.importer:Matpower"),),
)
