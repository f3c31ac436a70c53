"""Where an Ipopt executable is."""

import os
import shutil
import sys
from pathlib import Path

from epec.errors import OptionError


def idaes_folder() -> Path:
    """`idaes.bin_directory`, without importing IDAES, which would set up logging and change PATH."""
    if loaded := getattr(sys.modules.get("idaes"), "bin_directory", None):
        return Path(loaded)
    if "IDAES_DATA" in os.environ:
        return Path(os.environ["IDAES_DATA"], "bin")
    if os.name == "nt":
        return Path(os.environ.get("LOCALAPPDATA", "~"), "idaes", "bin")
    return Path(os.environ.get("HOME", "~"), ".idaes", "bin")


def find_executable(route: str) -> Path:
    """The program that `ipopt="executable"`, a path or a command's name stands for."""
    if route == "executable":
        found = shutil.which("ipopt", path=idaes_folder()) or shutil.which("ipopt")
        fault = (
            f"there is no ipopt in {idaes_folder()} or on PATH. Install IDAES's with "
            "`pip install idaes-pse` and `idaes get-extensions`, or give an executable's path."
        )
    else:
        found = shutil.which(os.path.expanduser(route))  # noqa: PTH111 (Path would drop a leading "./")
        fault = "there is no such executable file. Use casadi, cyipopt, executable, or an executable's path."
    if found is None:
        raise OptionError(f"Option ipopt = {route!r}: {fault}")
    return Path(found).absolute()
