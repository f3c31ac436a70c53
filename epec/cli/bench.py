"""`epec bench`: run a suite, and hold it to its references and to a baseline."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from epec.cli.commands import app
from epec.cli.exits import INTERRUPTED, SUCCESS, WEAK_VERDICT
from epec.cli.flags import Json
from epec.cli.progress import progress
from epec.errors import InstanceError
from epec.report.files import require_folder
from epec.report.layout import plain
from epec.result import versions


@app.command()
def bench(
    name: Annotated[
        str, typer.Argument(metavar="SUITE", help="A suite file, or the name of one in benchmarks/suites.")
    ],
    chosen: Annotated[
        list[str] | None,
        typer.Option("--case", metavar="NAME", help="Run only this case. * stands for any text. Repeatable."),
    ] = None,
    baseline: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Fail if a verdict weakens or a value moves since this run."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write JSON, CSV and a performance profile.")
    ] = None,
    jobs: Annotated[int, typer.Option(min=1, metavar="N", help="Cases to run at once.")] = 1,
    as_json: Json = False,
) -> None:
    """Run a suite of cases, and re-check every answer.

    Each case has its own process, under a cap on time and memory.
    """
    from epec.bench import files
    from epec.bench.baseline import failures, regressions
    from epec.bench.cases import Scripts, is_chosen, plan
    from epec.bench.record import CaseRow, SuiteRun, read_run
    from epec.bench.runner import run_cases
    from epec.bench.suite import find_suite, read_suite
    from epec.bench.terminal import print_run

    path, patterns = find_suite(name), chosen or []
    suite = read_suite(path)
    earlier = [row for row in read_run(baseline).rows if is_chosen(row.case, patterns)] if baseline else []
    planned = plan(suite, path, patterns, Scripts(_build, _call))
    expected = {(case.name, case.method): case.expect for case in planned.cases}
    if baseline and expected and not any(row.key in expected for row in earlier):
        raise InstanceError(f"{baseline}: this baseline has none of the cases to run. Give one of {path}.")
    if out:
        files.require_room(path.stem, require_folder(out), baseline)
    done: dict[int, CaseRow] = {}

    def record() -> SuiteRun:
        rows = [done[place] for place in sorted(done)]
        return SuiteRun(
            suite=path.stem,
            complete=len(rows) == len(expected),
            versions=versions(),
            jobs=jobs,
            skipped=planned.skipped,
            regressions=list(regressions(rows, earlier, expected)),
            rows=rows,
        )

    def counted(count: int) -> str:
        return f"{count} of {len(expected)} finished"

    try:
        with (
            closing(run_cases(suite, planned.cases, jobs)) as finishing,
            progress(counted, counted(0)) as show,
        ):
            for place, row in finishing:
                done[place] = row
                if show:
                    show(len(done))
                if out:
                    files.write_run(record(), out)
    except KeyboardInterrupt:
        pass
    finally:  # a full disk loses no answer
        run = record()
        failed = failures(run.rows, earlier)
        if as_json:
            typer.echo(files.to_json(run), nl=False)
        else:
            print_run(Console(), run, earlier, failed)
    if out and run.rows:
        from epec.bench.profile import draw

        past = [row.model_copy(update={"method": f"baseline {row.method}"}) for row in earlier]
        files.write_run(run, out, draw(run.suite, run.rows + past))
        written = ", ".join(map(str, files.paths_of(run.suite, out)))
        Console(stderr=True).print(plain(f"Wrote {written}"), soft_wrap=True)
    raise typer.Exit(
        INTERRUPTED if not run.complete else WEAK_VERDICT if failed or run.regressions else SUCCESS
    )


def _build(source: str, /, *leading: Any, **arguments: Any) -> Any:
    from epec.cli.script import build_script  # it loads Pyomo, which a suite of instances may not need

    return build_script(source, *leading, **arguments)


def _call(source: str, /, *leading: Any, **arguments: Any) -> Any:
    from epec.cli.script import call_script

    return call_script(source, *leading, **arguments)
