"""The public names of the batch clearing. See docs/markets/batch-clearing.md."""

from epec_markets.clearing.batch import BatchClearing, Trader
from epec_markets.clearing.cleared import Cleared

__all__ = ["BatchClearing", "Cleared", "Trader"]
