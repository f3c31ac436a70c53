"""SCIP's parameters, and which of the user's leave its bound a proof."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from epec import tolerances

_IPOPT_OPTIONS = Path(__file__).with_name("ipopt.opt")
_OPTION_FILE = "nlpi/ipopt/optfile"
_OURS = {
    "numerics/feastol": tolerances.SCIP,
    "misc/catchctrlc": False,
    "constraints/SOS1/maxprerounds": 0,  # this presolver can cut off the optimum
    "constraints/SOS1/sepafreq": -1,  # so can its bound cuts
    "constraints/linear/dualpresolving": False,  # and so can this, beside SOS1 constraints
    "constraints/nonlinear/tightenlpfeastol": False,  # SoPlex would print that it cannot
}
# These choose where to look and when to stop, and none decides what is feasible or what is cut off.
_HARMLESS = re.compile(
    r"(limits|display|table|timing|memory|randomization|heuristics|branching|nodeselection|nlpi?|visual)/.*"
    r"|(separating|presolving|propagating)/(\w+/)?(freq|priority|max\w*(rounds|cuts|restarts)\w*)"
    r"|lp/(presolving|pricing|scaling|initalgorithm|resolvealgorithm|threads)"
    r"|conflict/enable|misc/(catchctrlc|usesymmetry)"
)
_TIGHTER = ("numerics/feastol", "numerics/dualfeastol")


@contextmanager
def parameters(model: Any, limits: dict[str, Any], options: dict[str, Any]) -> Iterator[str | None]:
    """Set them for the length of a solve. Yields why the user's options void the proof, if they do."""
    model.setParams(limits | _OURS)
    doubts = [name for name, value in options.items() if not _is_harmless(name, value, model.getParam(name))]
    doubt = f"SCIP's bound is no proof with {doubts[0]} changed in scip_options" if doubts else None
    model.setParams(options)
    if not options.get(_OPTION_FILE):
        model.setParam(_OPTION_FILE, str(_IPOPT_OPTIONS))
        yield doubt
        return
    with TemporaryDirectory() as folder:
        joined, theirs = Path(folder, "ipopt.opt"), Path(options[_OPTION_FILE]).read_text()
        joined.write_text(_IPOPT_OPTIONS.read_text() + re.sub(r"(?i)mumps_pivot_order\s+\S+", "", theirs))
        model.setParam(_OPTION_FILE, str(joined))
        yield doubt


def _is_harmless(name: str, value: Any, ours: Any) -> bool:
    if name in _TIGHTER:
        return bool(tolerances.CONFIRMATION <= value <= ours)
    return value == ours or bool(_HARMLESS.fullmatch(name))
