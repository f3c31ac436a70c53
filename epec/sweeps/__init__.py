"""One instance over many cases: planned, solved in other processes, saved, and set out in one table."""

from epec.sweeps.run import sweep
from epec.sweeps.table import Sweep

__all__ = ["Sweep", "sweep"]
