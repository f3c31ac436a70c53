"""Independent checkers for the markets. They import nothing from the product.

The names here are for the integrated Cournot market. The other markets have a module each.
"""

from .cournot_oracle import BestProfit, Clearing, Infeasible, best_profit, clear, firms, price_ranges, profit
from .random_markets import FEATURES, random_case, random_market, random_outputs

__all__ = [
    "FEATURES",
    "BestProfit",
    "Clearing",
    "Infeasible",
    "best_profit",
    "clear",
    "firms",
    "price_ranges",
    "profit",
    "random_case",
    "random_market",
    "random_outputs",
]
