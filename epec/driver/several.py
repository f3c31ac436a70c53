"""Several equilibria of a game, each with its own certificate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from epec.certify.confirmation import Gain
from epec.certify.gains import measure
from epec.certify.verdict import Certificate, certify
from epec.certify.verification import UnverifiedError
from epec.driver.preparation import Attempt, Rescaling, attempts
from epec.driver.solver import solve_game
from epec.driver.values import leader_results, outcome_at
from epec.errors import SolverError
from epec.game import Game
from epec.methods.several import Found, add_equilibrium, search_several
from epec.methods.several.selection import climb
from epec.methods.starts import first_point
from epec.numeric.arrays import Floats
from epec.options import Options
from epec.response.existence import NoPointError
from epec.response.responder import Responder
from epec.result import Equilibria, EquilibriumSet, Result, Status, Stopped
from epec.runtime.budget import Budget

Score = Callable[[Result], float]  # the higher the better, and −inf where it is undefined


@dataclass(frozen=True)
class _Listed(Attempt):
    responder: Responder
    found: Found
    sets: list[EquilibriumSet]
    others: list[Result]  # at the points that were not proved

    def replaces(self, earlier: Self) -> bool:
        return bool(self.sets) or not earlier.sets


def equilibria_of(game: Game, options: Options, score: Score | None = None) -> Equilibria:
    """Each result holds its point as its one outcome. The model's values are left to the caller.

    With a score, a continuum also lists the highest point that was found inside it.
    """
    budget = Budget(options)
    with budget.catching_interrupts():
        _, listed = attempts(game, budget, partial(_listed, score), resume=False)
    responder, found, sets = listed.responder, listed.found, listed.sets
    stationary = [one for one in listed.others if all(each.b_stationary for each in one.leaders.values())]

    closest = None
    if not sets and budget.stopped != Stopped.INTERRUPTED:
        limit = options.time_limit
        left = limit and max(limit - budget.seconds, limit / 10)
        closest = solve_game(
            game, options.model_copy(update={"time_limit": left, "starts": Options().starts})
        )
        if closest.stopped == Stopped.INTERRUPTED:
            budget.interrupt()
        elif closest.status == Status.NASH and closest._vector is not None:
            # `auto` has means that the search above lacks, such as damping.
            with budget.catching_interrupts():
                found.pieces = []
                try:
                    add_equilibrium(
                        responder, found.pieces, responder.compiled.from_user_units(closest._vector)
                    )
                except SolverError as error:
                    budget.warn(f"The search ended early: {error}")
                sets = _proved_sets(responder, found, score, [])
        elif closest.status == Status.OPTIMAL and closest._vector is not None:
            # With no leader, the followers' one response stands for all.
            outcome = outcome_at(responder.compiled, responder.compiled.from_user_units(closest._vector))
            sets = [EquilibriumSet((replace(closest, outcomes=(outcome,)),), 0)]
    return Equilibria(
        tuple(sets),
        tuple(stationary),
        found.starts,
        budget.stopped or found.stopped,
        budget.seconds,
        closest=None if sets else closest,
        warnings=tuple(budget.warnings),
    )


def _listed(score: Score | None, responder: Responder, start: Floats, _: dict[int, float]) -> _Listed:
    compiled, found = responder.compiled, Found()
    unsuited: list[Rescaling] = []
    try:
        if compiled.leaders:
            first = first_point(responder, start)
            if score and compiled.holds(compiled.everything, first):
                score(_unjudged(responder, first))  # a misspelt criterion costs no search
            found = search_several(responder, first)
    except (NoPointError, SolverError) as error:
        responder.budget.warn(f"The search ended early: {error}")
    sets = _proved_sets(responder, found, score, unsuited)
    others = [one for z in found.others if (one := _judged(responder, z, unsuited))]
    return _Listed(responder, found, sets, others, rescaling=next(iter(unsuited), None))


def _proved_sets(
    responder: Responder, found: Found, score: Score | None, unsuited: list[Rescaling]
) -> list[EquilibriumSet]:
    """A piece with no proved point joins `found.others`."""
    for piece in found.pieces:
        if score and piece.dimension:
            try:
                peak = climb(responder, piece, lambda z: score(_unjudged(responder, z)))
                piece.points += [] if peak is None else [peak]
            except SolverError as error:
                responder.budget.warn(f"The inside of a continuum was not searched, because {error}.")
    responder.budget.begin_certificate()
    sets = []
    for piece in sorted(found.pieces, key=lambda piece: np.round(piece.points[0], 6).tolist()):
        results = [_judged(responder, z, unsuited) for z in piece.points]
        proved = tuple(result for result in results if result and result.status == Status.NASH)
        if not proved:
            found.others.append(piece.points[0])
            continue
        if len(proved) < len(results):
            responder.budget.warn("Some points of a continuum were not proved, and are left out.")
        sets.append(EquilibriumSet(proved, piece.dimension if len(proved) > 1 else 0))
    return sets


def _judged(responder: Responder, z: Floats, unsuited: list[Rescaling]) -> Result | None:
    """None for a point that cannot be judged. It joins `unsuited` if other units may serve it better."""
    if not responder.compiled.holds(responder.compiled.everything, z):
        return None
    try:
        certificate = certify(responder, measure(responder, z))
    except SolverError as error:
        responder.budget.warn(f"A point could not be judged, because {error}.")
        unsuited += [Rescaling(z)] if isinstance(error, UnverifiedError) else []
        return None
    unsuited += [] if certificate.lengths is None else [Rescaling(z, certificate.lengths)]
    return _result(responder, certificate)


def _unjudged(responder: Responder, z: Floats) -> Result:
    """For a score, which reads only the values."""
    compiled, sizes = responder.compiled, responder.compiled.scaling.sizes
    gains = [
        Gain(
            one.sign * sizes[one.objective] * compiled.objective(one, z),
            sizes[one.objective] * compiled.floor(one),
        )
        for one in compiled.leaders
    ]
    return _result(
        responder, Certificate(Status.UNKNOWN, None, [(1.0, z)], gains, [(None, None)] * len(gains))
    )


def _result(responder: Responder, certificate: Certificate) -> Result:
    compiled, tolerance = responder.compiled, responder.options.tolerance
    return Result(
        certificate.status,
        certificate.reason,
        Stopped.CONVERGED,
        "all",
        responder.budget.seconds,
        tolerance,
        leader_results(compiled, certificate, tolerance),
        outcomes=(outcome_at(compiled, certificate.outcomes[0][1]),),
    )
