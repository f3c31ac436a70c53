"""The keys of `model = "cournot"`."""

from typing import Literal, get_args

from epec_markets.schema import Market, Rules

Design = Literal["integrated", "separated", "competitive"]
DESIGNS: tuple[str, ...] = get_args(Design)


class CournotRules(Rules):
    """The `[market]` table."""

    design: Design = "integrated"


class CournotMarket(Market):
    """Firms choose the outputs of the generators that they own."""

    market: CournotRules = CournotRules()
