"""Several equilibria of a game, each with its own certificate, and the selection of one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np
from pyomo.core.expr.numvalue import as_numeric

from epec.certify.confirmation import Gain
from epec.certify.gains import measure
from epec.certify.verdict import Certificate, certify
from epec.certify.verification import UnverifiedError
from epec.driver.answer import Answer
from epec.driver.comparison import spread
from epec.driver.games import solve_game
from epec.driver.preparation import Prepared, Rescalable, Rescaling, with_rescaling
from epec.driver.subject import Subject
from epec.driver.values import outcome_at, solution_at
from epec.errors import OptionError, SolverError
from epec.methods.several import EquilibriaFound, add_equilibrium, search_several
from epec.methods.several.selection import select
from epec.methods.starts import first_point
from epec.numeric.arrays import Floats
from epec.options import Options
from epec.response.existence import NoPointError
from epec.response.responder import Responder
from epec.result import Equilibria, EquilibriumSet, Result, Status, Stopped
from epec.runtime.budget import Budget

Score = Callable[[Answer], float]  # the higher the better, and −inf where it is undefined
Proved = tuple[list[Answer], int]  # the proved points of one set of equilibria, and its dimension


@dataclass(frozen=True)
class _Listing(Rescalable):
    """What one search found."""

    responder: Responder
    found: EquilibriaFound
    sets: list[Proved]
    others: list[Answer] = field(default_factory=list)  # at the points that were not proved

    def replaces(self, earlier: Self) -> bool:
        return bool(self.sets) or not earlier.sets


def equilibria_of(subject: Subject, options: Options, best: Any, worst: Any) -> Equilibria:
    """Search, prove and list. The selected point, or else the first, is loaded into a user's own model."""
    game, budget = subject.game, Budget(options)
    score = _score(subject, budget, best, worst)
    with budget:
        listing = with_rescaling(game, budget, partial(_search, score), resume=False)
    sets, closest = listing.sets, None
    if not sets and budget.stopped != Stopped.INTERRUPTED:
        sets, closest = _by_auto(subject, listing, score)
    listed = tuple(
        EquilibriumSet(tuple(_result(subject, budget, one) for one in answers), dimension)
        for answers, dimension in sets
    )
    answers = [one for answers, _ in sets for one in answers]
    results = [one for found in listed for one in found.points]
    selected = _selected(answers, score, budget) if score and answers else None
    if answers:
        subject.load(answers[selected or 0])
    has_spread = subject.instance is not None and len(results) > 1
    others = (_result(subject, budget, one) for one in listing.others)
    return Equilibria(
        listed,
        tuple(one for one in others if all(leader.b_stationary for leader in one.leaders.values())),
        listing.found.starts,
        budget.stopped or listing.found.stopped,
        budget.seconds,
        closest=closest,
        selected=None if selected is None else results[selected],
        warnings=tuple(budget.warnings),
        tables={"spread": spread([subject.problem.figures(r, None) for r in results])} if has_spread else {},
    )


def _result(subject: Subject, budget: Budget, answer: Answer) -> Result:
    """The result at one listed point. The search's warnings stay with the list."""
    alone: dict[str, Any] = {"stopped": Stopped.CONVERGED, "iterations": 0, "history": (), "warnings": ()}
    if subject.instance is None and answer.z is not None:  # the user's model can hold only one of the points
        alone["outcomes"] = (outcome_at(answer.compiled, answer.z, None),)
    return subject.result(answer, budget, "all" if answer.compiled.leaders else "auto", **alone)


def _search(score: Score | None, prepared: Prepared) -> _Listing:
    responder, start, _ = prepared
    compiled, found = responder.compiled, EquilibriaFound()
    rescalings: list[Rescaling] = []
    try:
        if compiled.leaders:
            first = first_point(responder, start)
            if score and compiled.holds(compiled.everything, first):
                score(_uncertified(responder, first))  # a misspelt criterion costs no search
            found = search_several(responder, first)
    except (NoPointError, SolverError) as error:
        responder.budget.warn(f"The search ended early: {error}")
    sets = _proved_sets(responder, found, score, rescalings)
    others = [one for z in found.others if (one := _certified(responder, z, rescalings))]
    return _Listing(responder, found, sets, others, rescaling=next(iter(rescalings), None))


def _by_auto(subject: Subject, listing: _Listing, score: Score | None) -> tuple[list[Proved], Result | None]:
    """One set of equilibria or else the closest point, by `auto`, which has more means, such as damping."""
    responder, found, budget = listing.responder, listing.found, listing.responder.budget
    limit = budget.options.time_limit
    left = limit and max(limit - budget.seconds, limit / 10)
    own = Budget(budget.options.model_copy(update={"time_limit": left, "starts": Options().starts}))
    with own:
        answer, sets = solve_game(subject.game, own), []
    if own.stopped == Stopped.INTERRUPTED:
        budget.interrupt()
    elif answer.status == Status.OPTIMAL:  # with no leader, the followers' one response stands for all
        sets = [([answer], 0)]
        budget.warnings += own.warnings
    elif answer.status == Status.NASH and answer.z is not None:
        found.components, z = [], responder.compiled.from_user_units(answer.compiled.in_user_units(answer.z))
        with budget:
            try:
                add_equilibrium(responder, found.components, z)
            except SolverError as error:
                budget.warn(f"The search ended early: {error}")
            sets = _proved_sets(responder, found, score, [])
    if sets:
        return sets, None
    subject.load(answer)
    return [], subject.result(answer, own, "auto", options=budget.options.record())


def _proved_sets(
    responder: Responder, found: EquilibriaFound, score: Score | None, rescalings: list[Rescaling]
) -> list[Proved]:
    """Certify each component's points. A component with no proved point joins `found.others` instead.

    With a score, a continuum first gains the highest point that is found inside it.
    """
    for component in found.components:
        if score and component.dimension:
            try:
                highest = select(responder, component, lambda z: score(_uncertified(responder, z)))
                component.points += [] if highest is None else [highest]
            except SolverError as error:
                responder.budget.warn(f"The inside of a continuum was not searched, because {error}.")
    responder.budget.begin_certificate()
    sets = []
    for component in sorted(
        found.components, key=lambda component: np.round(component.points[0], 6).tolist()
    ):
        answers = [_certified(responder, z, rescalings) for z in component.points]
        proved = [answer for answer in answers if answer and answer.status == Status.NASH]
        if not proved:
            found.others.append(component.points[0])
            continue
        if len(proved) < len(answers):
            responder.budget.warn("Some points of a continuum were not proved, and are left out.")
        sets.append((proved, component.dimension if len(proved) > 1 else 0))
    return sets


def _certified(responder: Responder, z: Floats, rescalings: list[Rescaling]) -> Answer | None:
    """None for a point that cannot be judged. It joins `rescalings` if other units may serve it better."""
    if not responder.compiled.holds(responder.compiled.everything, z):
        return None
    try:
        certificate = certify(responder, measure(responder, z))
    except SolverError as error:
        responder.budget.warn(f"A point could not be judged, because {error}.")
        rescalings += [Rescaling(z)] if isinstance(error, UnverifiedError) else []
        return None
    rescalings += [] if certificate.lengths is None else [Rescaling(z, certificate.lengths)]
    return Answer.of(responder.compiled, certificate)


def _uncertified(responder: Responder, z: Floats) -> Answer:
    """For a score, which reads only the values."""
    compiled, gains = responder.compiled, []
    for leader in compiled.leaders:
        size = compiled.scaling.sizes[leader.objective]
        gains.append(Gain(leader.sign * size * compiled.objective(leader, z), size * compiled.floor(leader)))
    unknown = Certificate(Status.UNKNOWN, None, [(1.0, z)], gains, [(None, None)] * len(gains))
    return Answer.of(compiled, unknown)


def _score(subject: Subject, budget: Budget, best: Any, worst: Any) -> Score | None:
    """The criterion is a Pyomo expression for a game, and a key of the summary for an instance."""
    criterion = best if worst is None else worst
    if criterion is None:
        return None
    if subject.instance is None and not _is_expression(criterion):
        raise OptionError("For a game, give best= or worst= as one Pyomo expression.")

    def value(answer: Answer) -> Any:
        if subject.instance is not None:
            summary = subject.result(answer, budget, "all").summary
            if not isinstance(criterion, str) or criterion not in summary:
                raise OptionError(f"Cannot select by {criterion!r}. Use one of: {', '.join(summary)}.")
            return summary[criterion]
        try:
            return None if answer.z is None else solution_at(answer.compiled, answer.z).value(criterion)
        except (ArithmeticError, ValueError):
            return None

    def score(answer: Answer) -> float:
        number = value(answer)
        if number is None or isinstance(number, complex) or not math.isfinite(number):
            return -math.inf
        return float(number if worst is None else -number)

    return score


def _is_expression(criterion: Any) -> bool:
    try:
        return not as_numeric(criterion).is_indexed()
    except (TypeError, AttributeError):
        return False


def _selected(answers: list[Answer], score: Score, budget: Budget) -> int | None:
    """The place of the answer that scores highest."""
    scores = [score(answer) for answer in answers]
    is_defined = max(scores) > -math.inf
    if min(scores) == -math.inf:
        where = "some equilibria, which were passed over" if is_defined else "any equilibrium found"
        budget.warn(f"The criterion of selection has no value at {where}.")
    return scores.index(max(scores)) if is_defined else None
