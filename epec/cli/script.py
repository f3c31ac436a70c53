"""The game that a Python file defines."""

from __future__ import annotations

import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import pyomo.environ as pyo

from epec import api
from epec.cli.progress import progress
from epec.driver.strategies import all_variables, by_name, leaders_variables
from epec.errors import InstanceError, ModelError
from epec.game import Game, members
from epec.instance import suggest
from epec.instance.point import Point, mixture_remarks, read_point
from epec.report.verdict import progress_line
from epec.result import Equilibria, Result

_MODULE = "__epec_script__"  # not __main__, so that the file's own solve does not run
_BUILDERS = ("build_game", "build", "build_model")


def solve_script(
    source: str, search: Callable[..., Result | Equilibria], **options: Any
) -> tuple[Result | Equilibria, Game]:
    path, game = _load(source)
    with progress(progress_line) as callback:
        found = search(game, callback=callback, **options)
    return _described(found, path, game) if isinstance(found, Result) else found, game


def check_script(source: str, point: str | None, **options: Any) -> tuple[Result, Game]:
    """Judge the values that the file gives its variables, or else those of a point."""
    path, game = _load(source)
    remarks = []
    if point is not None:
        _set_point(game, given := read_point(point))
        remarks = mixture_remarks(given)
    with progress(progress_line) as callback:
        result = api.check(game, callback=callback, **options)
    return _described(replace(result, warnings=(*result.warnings, *remarks)), path, game), game


def build_script(source: str, /, *leading: Any, **arguments: Any) -> tuple[Game, Callable[[Result], Result]]:
    """The game as `solve` finds it, or that of a function with arguments, and how to describe its result."""
    if leading or arguments:
        path, game = Path(source.rpartition(":")[0]), api.as_game(call_script(source, *leading, **arguments))
    else:
        path, game = _load(source)
    return game, partial(_described, path=path, game=game)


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
        return path, api.as_game(found)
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


def _set_point(game: Game, point: Point) -> None:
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
            raise InstanceError(f"{point.origin}: {name} is fixed at {variables[name].value}. Leave it out.")
        variables[name].set_value(value, skip_validation=True)


def _described(result: Result, path: Path, game: Game) -> Result:
    """Add what the lower level does, which a caller in Python would read from the model."""
    import pandas as pd

    levels: list[Any] = [*game.followers.values(), *game.equilibria.values()]
    rows = [
        {"variable": variable.name, "follower": level.name, "value": variable.value}
        for level in levels
        for variable in members(level.variables)
    ]
    tables = {"followers": pd.DataFrame(rows)} if rows and result.has_point else {}
    return replace(result, instance=path.stem, tables=tables)
