"""An independent checker for the integrated Cournot market. It imports nothing from the product."""

from .cournot_oracle import BestProfit, Clearing, Infeasible, best_profit, clear, firms, profit
from .random_markets import FEATURES, random_case, random_market, random_outputs

__all__ = [
    "FEATURES",
    "BestProfit",
    "Clearing",
    "Infeasible",
    "best_profit",
    "clear",
    "firms",
    "profit",
    "random_case",
    "random_market",
    "random_outputs",
]
