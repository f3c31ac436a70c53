"""The game that a Python file defines."""

from __future__ import annotations

import inspect
import os
import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import pyomo.environ as pyo

from epec.driver.strategies import all_variables, by_name, leaders_variables
from epec.driver.subject import OwnGame, Subject
from epec.errors import InstanceError, ModelError
from epec.game import Game, as_game, members
from epec.game.solution import Solution
from epec.instance import Tables, suggest
from epec.instance.point import Point

_MODULE = "__epec_script__"  # not __main__, so that the file's own solve does not run
_BUILDERS = ("build_game", "build", "build_model")


class Script(OwnGame):
    """A game whose user cannot read the model afterwards, so a table shows what the lower level does."""

    def tabulate(self, solution: Solution) -> Tables:
        import pandas as pd

        levels: list[Any] = [*self.game.followers.values(), *self.game.equilibria.values()]
        rows = [
            {"variable": variable.name, "follower": level.name, "value": solution.value(variable)}
            for level in levels
            for variable in members(level.variables)
        ]
        return Tables(tables={"followers": pd.DataFrame(rows)} if rows else {})

    def load_point(self, point: Point) -> Iterable[str]:
        game = self.game
        content = point.content
        if point.is_result and isinstance(content, Mapping):  # the followers' response is found afresh
            point = replace(point, content={"leaders": content["leaders"]})
        variables = by_name(all_variables(game))
        needed = [variable.name for variable in leaders_variables(game) if not variable.fixed]
        values = point.values("value", "variables", variables, needed)
        for variable in all_variables(game):  # a start value in the file is no part of the point
            if not variable.fixed:
                variable.set_value(None)
        for name, value in values.items():
            if variables[name].fixed and value != variables[name].value:
                raise InstanceError(
                    f"{point.origin}: {name} is fixed at {variables[name].value}. Leave it out."
                )
            variables[name].set_value(value, skip_validation=True)
        return ()


def build_script(source: str, /, *leading: Any, **arguments: Any) -> Subject:
    """The game that FILE.py defines, or that FILE.py:FUNCTION returns for these arguments."""
    if leading or arguments:
        path, game = Path(source.rpartition(":")[0]), as_game(call_script(source, *leading, **arguments))
    else:
        path, game = _load(source)
    return Subject(Script(game), path.stem)


def call_script(source: str, /, *leading: Any, **arguments: Any) -> Any:
    """What FILE.py:FUNCTION returns."""
    file, _, name = source.rpartition(":")
    module = _module(path := Path(file))
    if not callable(function := vars(module).get(name)):
        functions = [key for key, value in vars(module).items() if callable(value)]
        raise InstanceError(f"{path}: defines no function {name!r}. {suggest(name, functions)}")
    with _running(path, module):
        return function(*leading, **arguments)


def _module(path: Path) -> ModuleType:
    try:
        code = path.read_bytes()
    except OSError as error:
        raise InstanceError(f"{path}: cannot be read: {error.strerror}.") from None
    module = ModuleType(_MODULE)
    module.__file__ = str(path.absolute())
    with _running(path, module):
        exec(compile(code, module.__file__, "exec"), vars(module))
    return module


def _load(source: str) -> tuple[Path, Game]:
    file, name = (source, "") if source.casefold().endswith(".py") else source.rsplit(":", 1)
    module = _module(path := Path(file))
    name = name or _choose(path, vars(module))
    if name not in vars(module):
        raise InstanceError(f"{path}: defines no {name!r}.")
    found = vars(module)[name]
    if inspect.isroutine(found):
        if not _needs_no_arguments(found):
            raise InstanceError(
                f"{path}: {name}() needs arguments. Give them defaults, or set game = {name}(...)."
            )
        with _running(path, module):
            found, name = found(), f"what {name}() returns"
    if not isinstance(found, Game | pyo.Block):
        raise InstanceError(f"{path}: {name} is {type(found).__name__}, not an epec.Game or a Pyomo model.")
    try:
        return path, as_game(found)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def _choose(path: Path, names: dict[str, Any]) -> str:
    if "game" in names:
        return "game"
    games = [name for name, value in names.items() if isinstance(value, Game)]
    models = [name for name, value in names.items() if isinstance(value, pyo.Model)]
    posed = [name for name in models if any(True for _ in names[name].component_objects(pyo.Objective))]
    own = [name for name, value in names.items() if inspect.isfunction(value) and value.__module__ == _MODULE]
    builders = [name for name in _BUILDERS if name in own][:1]
    functions = [name for name in own if not name.startswith("_") and _needs_no_arguments(names[name])]
    for candidates in (games, posed, builders, functions, models):
        if len({id(names[name]) for name in candidates}) > 1:
            raise InstanceError(
                f"{path}: the game could be any of {', '.join(candidates)}. "
                f"Name one `game`, or choose with {path}:{candidates[0]}."
            )
        if candidates:
            return candidates[0]
    raise InstanceError(
        f"{path}: defines no game. Set `game` to an epec.Game or a Pyomo model, outside "
        '`if __name__ == "__main__"`, or define a function without arguments that returns one.'
    )


def _needs_no_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True


@contextmanager
def _running(path: Path, module: ModuleType) -> Iterator[None]:
    """Run the user's code as Python would run a script, and report its faults by file and line."""
    arguments, search = sys.argv, sys.path
    sys.argv, sys.path, sys.modules[_MODULE] = [str(path)], [str(path.resolve().parent), *search], module
    try:
        with _output_to_stderr():
            yield
    except (Exception, SystemExit) as error:
        frames = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        message = str(error)
        if isinstance(error, SyntaxError) and error.filename == module.__file__:
            frames, message = [(error.filename or "", error.lineno)], error.msg
        lines = [line for file, line in frames if file == module.__file__ and line]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        raise InstanceError(f"{place}: {type(error).__name__}: {message}".removesuffix(": ")) from error
    finally:
        sys.argv, sys.path = arguments, search
        sys.modules.pop(_MODULE, None)


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Standard output is the report's. Programs that the file starts write to the descriptor itself."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)
