"""Register the Pyomo solver once Pyomo is loaded, and no sooner.

Pyomo has no entry point for solvers: a solver is known once its module has been imported. Importing ours
with `epec` would load Pyomo for `epec --help`, so a finder waits for `pyomo.environ` and then withdraws.
"""

from __future__ import annotations

import sys
from importlib import import_module

TYPE_CHECKING = False  # as in `epec`, which imports this
if TYPE_CHECKING:
    from typing import Any

_TRIGGER, _PLUGIN = "pyomo.environ", "epec.pyomo_plugin.solver"


def register_with_pyomo() -> None:
    if _TRIGGER in sys.modules:
        import_module(_PLUGIN)
    elif not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


class _Finder:
    """Waits for the import of `pyomo.environ`."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != _TRIGGER:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if spec := finder.find_spec(name, path, target):
                spec.loader = _Loader(spec.loader, self)  # type: ignore[assignment]
                return spec
        return None


class _Loader:
    """Pyomo's own loader, and then the plug-in."""

    def __init__(self, loader: Any, finder: _Finder) -> None:
        self._loader, self._finder = loader, finder

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        # A new list, since another thread may be going through the old one.
        sys.meta_path = [finder for finder in sys.meta_path if finder is not self._finder]
        import_module(_PLUGIN)
