"""mpecss with its defaults, through its own MacMPEC loader and the three calls of its own benchmark."""

import json
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import casadi as ca
from mpecss import run_mpecss
from mpecss.helpers.loaders.macmpec_loader import load_macmpec
from mpecss.helpers.solver_cache import clear_solver_cache
from mpecss.phase_3.bnlp_polish import bnlp_polish
from mpecss.phase_3.lpec_refine import lpec_refinement_loop
from peers.casadi_form import casadi_form

_FIRST_SHARE = 0.8  # of the time, as in its own benchmark


def build(data: dict) -> dict:
    clear_solver_cache()  # as it asks for between problems
    form = casadi_form(data)
    parts = {"f_fun": form.objective, "G_fun": form.left, "H_fun": form.right, "g_fun": form.rows}
    stored = {
        key: ca.Function(key, [form.x], [part]).serialize() for key, part in parts.items() if part.numel()
    }
    arrays = {"w0": form.start, "lbw": form.lower, "ubw": form.upper}
    arrays |= {"lbg": form.row_lower, "ubg": form.row_upper}
    stored |= {key: array.tolist() for key, array in arrays.items()}
    stored |= dict.fromkeys(("lbG", "lbH"), [0.0] * form.left.numel())
    with TemporaryDirectory() as folder:
        path = Path(folder, f"{form.name}.nl.json")  # its caches go by this name
        path.write_text(json.dumps(stored))
        return load_macmpec(str(path))


def solve(problem: dict, seconds: float) -> tuple[list[float], str]:
    """Its loader's start is the problem's own, shaken a little."""
    with redirect_stdout(StringIO()):  # qpOASES prints its licence at every call
        result = run_mpecss(problem, problem["x0_fn"](), {"wall_timeout": _FIRST_SHARE * seconds})
        result = lpec_refinement_loop(bnlp_polish(result, problem), problem)
    return list(map(float, result["z_final"])), result["status"]
