"""The verbs: solve, check, compare and reformulate, for games, plain Pyomo models and instances."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from epec.errors import ModelError, OptionError
from epec.instance import Instance, Point, load
from epec.instance.point import mixture_remarks, read_point
from epec.options import Options, read_options
from epec.result import Comparison, Equilibria, Result, Stopped, strategies_of

if TYPE_CHECKING:
    from pyomo.core.base.block import BlockData

    from epec.game import Game

SEVERAL_STARTS = 24  # the default in a search for several equilibria

Source = Instance | str | os.PathLike[str]


def solve(subject: Game | BlockData | Source, /, **options: Any) -> Result:
    """Search for an equilibrium of a game, an instance, an instance file or a bundled name, and judge it.

    A Pyomo model with one objective is a game with one leader. The options are the fields of `epec.Options`.
    """
    settings = checked_options(options)
    return _recorded(_solve(subject, settings), settings)


def _solve(subject: Game | BlockData | Source, settings: Options) -> Result:
    if _is_source(subject):
        from epec.driver.instances import Posed

        posed = Posed(as_instance(subject))
        return posed.described(posed.problem.solve(settings))
    from epec.driver.solver import solve_game
    from epec.driver.strategies import leaders_variables, restoring, warm_start

    game = as_game(subject)
    if settings.warm_start is None:
        return solve_game(game, settings)
    with restoring(leaders_variables(game)) as saved:
        remarks = warm_start(game, settings.warm_start)
        result = solve_game(game, settings)
        if result.has_point:
            saved.clear()
    return replace(result, warnings=(*remarks, *result.warnings))


def check(
    subject: Game | BlockData | Source,
    /,
    point: Result | Mapping[str, Any] | str | os.PathLike[str] | None = None,
    **options: Any,
) -> Result:
    """Judge a game at its variables' present values, or an instance at a point.

    The point is a result, a mapping of names to values, or a JSON, TOML or CSV file that holds either.
    """
    settings = checked_options(options)
    if settings.warm_start is not None:
        raise OptionError("Option warm_start does not apply to check, which judges a point as it stands.")
    if _is_source(subject):
        instance = as_instance(subject)
        if point is None:
            raise OptionError("To check an instance, give a point: a result, values by name, or a file.")
        given = read_point(point)
        from epec.driver.instances import Posed

        posed = Posed(instance)
        result = posed.described(posed.problem.check(given, settings))
        remarks = [*mixture_remarks(given), *_other_data(given, instance)]
        return _recorded(replace(result, warnings=(*result.warnings, *remarks)), settings)
    if point is not None:
        raise OptionError("A game is checked at its variables' present values. Set those, and give no point.")
    from epec.driver.solver import check_game

    return _recorded(check_game(as_game(subject), settings), settings)


def equilibria(
    subject: Game | BlockData | Source, /, best: Any = None, worst: Any = None, **options: Any
) -> Equilibria:
    """The distinct equilibria that a search from many starts finds and proves. There may be more.

    `best` selects the one at which something is greatest, and `worst` least: a Pyomo expression for a game,
    and a key of the summary, such as "welfare", for an instance.
    """
    from epec.driver import selection
    from epec.driver.instances import Posed

    if best is not None and worst is not None:
        raise OptionError("Give best= or worst=, not both.")
    settings = checked_options({"starts": SEVERAL_STARTS} | options)
    if settings.method != "auto" or settings.warm_start is not None:
        raise OptionError(
            "The search for several equilibria picks its own methods and starts. Leave those out."
        )
    if _is_source(subject):
        found = selection.for_instance(Posed(as_instance(subject)), settings, best, worst)
    else:
        found = selection.for_game(as_game(subject), settings, best, worst)
    points = [point for one in found.sets for point in one.points]
    for result in filter(None, (*points, *found.stationary, found.closest)):
        result.options.update(options_record(settings))
    return found


def compare(
    source: Source,
    /,
    designs: Iterable[str] | None = None,
    scenarios: Iterable[str] | None = None,
    **options: Any,
) -> Comparison:
    """Solve an instance under each design in each scenario, and set the results side by side.

    With neither given, every design is compared. The options, the time limit too, apply to each solve.
    """
    from epec.driver.comparison import side_by_side

    instance = as_instance(source)
    family = instance.family
    chosen, cases = _names(designs), _names(scenarios)
    if not chosen and not cases:
        chosen = list(family.designs)

    def variant(scenario: str | None, design: str | None) -> Instance:
        return instance.vary(scenario, {family.design_key: design} if design else None)

    # Read every variant first, so that a misspelt name costs no solve.
    columns = {
        " ".join(filter(None, (scenario, design))) or instance.name: (
            scenario,
            design,
            variant(scenario, design),
        )
        for scenario in cases or [None]
        for design in chosen or [None]
    }
    results: dict[str, Result] = {}
    solved: dict[tuple[str | None, str | None], Result] = {}
    for label, (scenario, design, case) in columns.items():
        results[label] = solved[scenario, design] = solve(case, **options)
        if results[label].stopped == Stopped.INTERRUPTED:
            break
    figures = {}
    for label, result in results.items():
        key = (columns[label][0], family.benchmark)
        if family.benchmark and key not in solved:
            solved[key] = solve(variant(*key), **options)
        figures[label] = family.problem().figures(result, solved.get(key))
    return Comparison(results, side_by_side(figures))


def reformulate(
    subject: Game | BlockData | Source,
    /,
    form: str = "kkt",
    *,
    leader: str | None = None,
    price_consistent: bool = False,
) -> Any:
    """A new, plain Pyomo model of one form of the game.

    kkt      The followers' conditions, with no objective. Leaders' variables are fixed if they have values.
    mpec     One leader's problem. Its rivals' variables are fixed at their present values.
    penalty  The penalty NLP of Leyffer and Munson, which has no complementarity components.
    """
    from epec.driver.instances import Posed
    from epec.reformulation import export

    if _is_source(subject):
        subject = Posed(as_instance(subject)).game
    return export.reformulate(as_game(subject), form, leader=leader, price_consistent=price_consistent)


def as_game(subject: Any) -> Game:
    """The game itself, or that of a plain Pyomo model."""
    from pyomo.core.base.block import BlockData

    from epec.game import Game, game_of

    if not isinstance(subject, Game | BlockData):
        raise ModelError(
            "Expected an epec.Game, a Pyomo model, an instance, a path or a bundled name, "
            f"not {type(subject).__name__}."
        )
    return subject if isinstance(subject, Game) else game_of(subject)


def options_record(settings: Options) -> dict[str, Any]:
    warm = settings.warm_start and strategies_of(settings.warm_start)
    return settings.model_dump(exclude={"callback", "warm_start"}) | {"warm_start": warm}


def _recorded(result: Result, settings: Options) -> Result:
    return replace(result, options=options_record(settings))


def _other_data(point: Point, instance: Instance) -> list[str]:
    """A remark if the point is the result of another instance or scenario, or of data that differ."""
    if not (point.is_result and isinstance(stored := point.content, Mapping)):
        return []
    theirs, ours = (stored.get("instance"), stored.get("scenario")), (instance.name, instance.scenario)
    if theirs != ours:
        then, now = (f"{name} (scenario {case})" if case else name for name, case in (theirs, ours))
        return [f"The point is a result for {then}, and was checked against {now}."]
    if stored.get("instance_digest") in (None, instance.digest):
        return []
    overrides = stored.get("overrides")
    pairs = overrides.items() if isinstance(overrides, Mapping) else ()
    shown = ", ".join(f"{key}={value}" for key, value in pairs) or "none"
    return [f"The point is a result for other data than it was checked against. Its overrides: {shown}."]


def checked_options(options: dict[str, Any]) -> Options:
    settings = read_options(options)
    if settings.ipopt == "casadi" and not settings.ipopt_options and not settings.scip_options:
        return settings
    from epec.backends.preflight import preflight

    return preflight(settings)


def _is_source(subject: Any) -> bool:
    return isinstance(subject, Instance | str | os.PathLike)


def as_instance(source: Any) -> Instance:
    if not _is_source(source):
        raise OptionError(f"Expected an instance, a path or a bundled name, not {type(source).__name__}.")
    if not isinstance(source, Instance) and str(source).casefold().endswith(".py"):
        raise OptionError(
            f"{source} is code, and no instance. Import it and pass its game, or run `epec solve`."
        )
    return source if isinstance(source, Instance) else load(source)


def _names(given: Iterable[str] | None) -> list[str | None]:
    return [given] if isinstance(given, str) else list(dict.fromkeys(given or ()))
