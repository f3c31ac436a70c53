"""`python -m epec` is the `epec` command."""

import os
import sys

from epec.cli import main

if __name__ == "__main__":
    # Python puts the working folder first, where a user's random.py would stand in for the library's.
    # pathlib is among what could be hidden, so it is not used.
    home = os.path.dirname(os.path.dirname(__file__))  # noqa: PTH120
    if not sys.flags.safe_path and sys.path[0] != home:
        sys.path.append(sys.path.pop(0))
    main()
