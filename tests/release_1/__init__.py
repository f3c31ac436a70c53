"""The two promises to users of release 1: their programs keep working, and their stored files open.

`record.py` wrote the folder `recorded` from release 1 itself. The tests need neither git nor that release.
"""

from pathlib import Path

HERE = Path(__file__).parent
INPUTS, RECORDED = HERE / "inputs", HERE / "recorded"
