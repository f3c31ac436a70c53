import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest


def _absent(what):
    """CI sets EPEC_REQUIRE_ROUTES, so that no route goes untested there."""
    (pytest.fail if os.environ.get("EPEC_REQUIRE_ROUTES") else pytest.skip)(f"not installed: {what}")


@pytest.fixture
def pounce():
    """An executable that speaks Ipopt's protocol, and that pip can install."""
    spec = find_spec("pounce")  # the launcher on PATH would start Python for every NLP
    found = spec and shutil.which("pounce", path=Path(spec.origin).parent / "bin")
    return found or _absent("pip install pounce-solver")


@pytest.fixture
def needs_idaes():
    if not find_spec("idaes"):
        _absent("pip install idaes-pse")


@pytest.fixture(params=["casadi", "cyipopt", "executable"])
def route(request):
    if request.param == "cyipopt" and not find_spec("cyipopt"):
        _absent("pip install cyipopt")
    return request.getfixturevalue("pounce") if request.param == "executable" else request.param
