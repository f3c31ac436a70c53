"""Run a script on this checkout or on release 1, so that both sides of a ratio come from one run."""

import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

CHECKOUT = Path(__file__).resolve().parents[1]
RELEASE_1 = "cfa4451"


@contextmanager
def unpacked(commit: str = RELEASE_1) -> Iterator[Path]:
    """A temporary folder with the project as it was at that commit."""
    command = ["git", "archive", commit]
    archive = subprocess.run(command, cwd=CHECKOUT, check=True, stdout=subprocess.PIPE).stdout
    with TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def run(tree: Path, script: str | Path, *arguments: str | Path, seconds: float | None = None) -> Any:
    """The JSON on the script's last line, from a process with that tree's packages and one BLAS thread.

    None if it runs for longer than so many seconds.
    """
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, (tree, tree / "models"))),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, script, *arguments]
    try:
        printed = subprocess.check_output(command, env=environment, text=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        return None
    return json.loads(printed.splitlines()[-1])
