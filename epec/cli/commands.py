"""The commands that solve, check, compare and list."""

import json
import os
from collections.abc import Callable, Iterable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from rich.console import Console
from rich.padding import Padding

from epec import api, output
from epec.cli.exits import INTERRUPTED, SUCCESS, WEAK_VERDICT
from epec.cli.flags import (
    Full,
    Json,
    Out,
    Overrides,
    Report,
    RequireProof,
    Scenario,
    Source,
    Subject,
    is_script,
    read_names,
    read_overrides,
    solver_flags,
)
from epec.cli.progress import progress
from epec.errors import OptionError
from epec.instance.loading import bundled, find, load
from epec.instance.text import read_text, read_toml
from epec.report.files import RESULT_FILE
from epec.report.layout import plain
from epec.report.terminal import print_any
from epec.report.verdict import progress_line
from epec.result import RESULT_FORMAT, Comparison, Equilibria, Result, Status, Stopped

_PROVED = {Status.NASH, Status.MIXED_NASH, Status.OPTIMAL, Status.SIMULATED}

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"epec {version('epec')}")
        raise typer.Exit


@app.callback()
def _epec(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Solve market games, and prove whether the answer is a Nash equilibrium.

    Start with: epec solve two-towns
    """


@app.command()
@solver_flags()
def solve(
    source: Subject,
    scenario: Scenario = None,
    overrides: Overrides = None,
    as_json: Json = False,
    full: Full = False,
    require_proof: RequireProof = False,
    out: Out = None,
    report: Report = None,
    several: Annotated[bool, typer.Option("--all", help="Search for several equilibria.")] = False,
    best: Annotated[
        str | None, typer.Option(metavar="KEY", help="With --all, select the greatest, say, welfare.")
    ] = None,
    worst: Annotated[str | None, typer.Option(metavar="KEY", help="With --all, select the least.")] = None,
    **options: Any,
) -> None:
    """Search for an equilibrium, and give the verdict on it."""
    search: Callable[..., Result | Equilibria] = api.solve
    if several or best or worst:
        search = partial(api.equilibria, best=best, worst=worst)
    game = None
    if is_script(source, scenario, overrides):
        from epec.cli.script import solve_script

        result, game = solve_script(source, search, **options)
    else:
        instance = load(source, scenario, read_overrides(overrides))
        with progress(progress_line) as callback:
            result = search(instance, callback=callback, **options)
    _finish(result, as_json, full, require_proof, out, report, game)


@app.command()
@solver_flags("time_limit", "tolerance", "seed", "ipopt", "ipopt_options", "scip_options")
def check(
    source: Subject,
    point: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A result (JSON or folder), or values in JSON, TOML or CSV. Optional for a Python file.",
        ),
    ] = None,
    scenario: Scenario = None,
    overrides: Overrides = None,
    as_json: Json = False,
    full: Full = False,
    require_proof: RequireProof = False,
    out: Out = None,
    report: Report = None,
    **options: Any,
) -> None:
    """Give the verdict on a point of your own."""
    if point is not None and os.path.isdir(point):  # noqa: PTH112  (Path.is_dir raises on an overlong name)
        point = str(Path(point, RESULT_FILE))
    game = None
    if is_script(source, scenario, overrides):
        from epec.cli.script import check_script

        result, game = check_script(source, point, **options)
    elif point is None:
        raise OptionError("To check an instance, give --point FILE.")
    else:
        instance = load(source, scenario, read_overrides(overrides))
        with progress(progress_line) as callback:
            result = api.check(instance, point, callback=callback, **options)
    _finish(result, as_json, full, require_proof, out, report, game)


@app.command()
@solver_flags()
def compare(
    source: Source,
    designs: Annotated[
        list[str] | None,
        typer.Option("--design", "--designs", metavar="NAMES", help="Designs, with commas between, or all."),
    ] = None,
    scenarios: Annotated[
        list[str] | None,
        typer.Option(
            "--scenario", "--scenarios", metavar="NAMES", help="Scenarios, with commas between, or all."
        ),
    ] = None,
    overrides: Overrides = None,
    as_json: Json = False,
    full: Full = False,
    require_proof: RequireProof = False,
    out: Out = None,
    report: Report = None,
    **options: Any,
) -> None:
    """Show designs or scenarios side by side.

    Every design is shown, unless you name designs or several scenarios.
    """
    if is_script(source):
        raise OptionError(f"{source}: a Python file has no designs or scenarios to compare. Use solve.")
    instance = load(source, overrides=read_overrides(overrides))
    chosen, cases = read_names(designs, instance.family.designs), read_names(scenarios, instance.scenarios)
    if len(cases) == 1:
        instance, cases = instance.vary(cases[0]), []
    with progress(progress_line) as callback:
        comparison = api.compare(instance, chosen, cases, callback=callback, **options)
    _finish(comparison, as_json, full, require_proof, out, report)


@app.command("list")
def list_bundled(as_json: Json = False) -> None:
    """List the bundled instances."""
    entries = [
        {
            "name": name,
            "model": data["model"],
            "description": data.get("description", ""),
            "scenarios": list(data.get("scenarios", {})),
        }
        for name, data in ((name, read_toml(path)) for name, path in bundled().items())
    ]
    if as_json:
        _print_json({"format": RESULT_FORMAT, "instances": entries})
        return
    console = Console()
    for entry in entries:
        console.print(plain(entry["name"], "bold") + plain(f" ({entry['model']})"))
        scenarios = f"\nScenarios: {', '.join(entry['scenarios'])}" if entry["scenarios"] else ""
        console.print(Padding(plain(entry["description"] + scenarios), (0, 0, 0, 4), expand=False))


@app.command()
def show(source: Source) -> None:
    """Print a bundled file, to start your own from."""
    typer.echo(read_text(find(source)), nl=False)


def _print_json(data: dict[str, Any]) -> None:
    typer.echo(json.dumps(data, indent=2, allow_nan=False))


def _finish(
    outcome: Result | Comparison | Equilibria,
    as_json: bool,
    full: bool,
    require_proof: bool,
    out: Path | None,
    report: Path | None,
    game: Any = None,
) -> NoReturn:
    try:  # a file that cannot be written does not lose the answer
        if out:
            output.save(outcome, out)
        if report:
            output.write_report(outcome, report, game)
    finally:
        if as_json:
            _print_json(outcome.to_dict())
        else:
            print_any(Console(), outcome, full)
    for path in filter(None, (out, report)):
        Console(stderr=True).print(plain(f"Wrote {path}"), soft_wrap=True)
    if isinstance(outcome, Equilibria):
        status = exit_status([outcome.closest], require_proof) if outcome.closest else SUCCESS
        raise typer.Exit(INTERRUPTED if outcome.stopped == Stopped.INTERRUPTED else status)
    results = [outcome] if isinstance(outcome, Result) else outcome.results.values()
    raise typer.Exit(exit_status(results, require_proof))


def exit_status(results: Iterable[Result], require_proof: bool) -> int:
    """The status of the worst result."""
    accepted = _PROVED if require_proof else _PROVED | {Status.STATIONARY}
    return max(
        INTERRUPTED
        if result.stopped == Stopped.INTERRUPTED
        else SUCCESS
        if result.status in accepted
        else WEAK_VERDICT
        for result in results
    )
