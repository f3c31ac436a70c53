"""One instance over many cases: planned, solved in other processes, saved, and set out in one table."""

from epec.sweeps.outcome import Sweep
from epec.sweeps.run import sweep

__all__ = ["Sweep", "sweep"]
