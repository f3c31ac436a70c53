"""The arguments that commands share."""

import inspect
import tomllib
from collections.abc import Callable
from typing import Annotated, Any, Literal, get_args, get_origin

import typer

from epec.errors import OptionError
from epec.options import Options

Source = Annotated[
    str, typer.Argument(metavar="INSTANCE", help="An instance file, or a name from `epec list`.")
]
Scenario = Annotated[str | None, typer.Option(metavar="NAME", help="Apply one of the file's scenarios.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a value, such as lines.tie.limit=2. Repeatable."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print only JSON.")]
Full = Annotated[bool, typer.Option("--full", help="Print every row of long tables.")]
RequireProof = Annotated[
    bool, typer.Option("--require-proof", help="Exit with status 1 on a point that is only stationary.")
]

Command = Callable[..., None]


def solver_flags(*names: str) -> Callable[[Command], Command]:
    """Fill a command's `**options` with a flag for each named field of Options, or for all of them."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command, eval_str=True)
        own = [item for item in signature.parameters.values() if item.kind != item.VAR_KEYWORD]
        flags = [_flag(name) for name in names or Options.model_fields if name != "callback"]
        command.__signature__ = signature.replace(parameters=[*own, *flags])  # type: ignore[attr-defined]
        command.__annotations__ = {item.name: item.annotation for item in [*own, *flags]}
        return command

    return decorate


def _flag(name: str) -> inspect.Parameter:
    field = Options.model_fields[name]
    kind: Any = field.annotation
    text = field.description
    if get_origin(kind) is Literal:
        kind, text = str, f"{text} One of {', '.join(get_args(kind))}."
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=field.default,
        annotation=Annotated[kind, typer.Option(help=text)],
    )


def read_overrides(settings: list[str] | None) -> dict[str, Any]:
    """Parse each KEY=VALUE. A list or a table is TOML; the schema reads anything else from its text."""
    overrides: dict[str, Any] = {}
    for setting in settings or ():
        key, _, text = (part.strip() for part in setting.partition("="))
        if not key or not text:
            raise OptionError(f"--set {setting}: write KEY=VALUE, such as market.design=separated.")
        overrides.pop(key, None)  # they apply in order
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"] if text[0] in "[{\"'" else text
        except tomllib.TOMLDecodeError:
            overrides[key] = text
    return overrides
