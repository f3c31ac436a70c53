"""Several equilibria of a game, each with its own certificate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epec.budget import Budget
from epec.certify.gains import gains_from, measure
from epec.certify.verdict import Certificate, certify
from epec.errors import SolverError
from epec.game import Game
from epec.methods.climbing import climb
from epec.methods.several import Found, add_equilibrium, search_several
from epec.methods.starts import first_point
from epec.numeric.arrays import Floats
from epec.options import Options
from epec.report.equilibria import Equilibria, EquilibriumSet
from epec.response.existence import NoPointError
from epec.response.outcome import Response
from epec.response.responder import Responder
from epec.result import Result, Status, Stopped
from epec.solver import prepare, solve_game
from epec.values import leader_results, outcome_at

Score = Callable[[Result], float]  # the higher the better, and −inf where it is undefined


def equilibria_of(game: Game, options: Options, score: Score | None = None) -> Equilibria:
    """Each result holds its point as its one outcome. The model's values are left to the caller.

    With a score, a continuum also lists the highest point that was found inside it.
    """
    budget, found = Budget(options), Found()
    with budget.catching_interrupts():
        responder, start, _ = prepare(game, budget)
        try:
            if game.leaders:
                first = first_point(responder, start)
                if score and responder.compiled.holds(responder.compiled.everything, first):
                    score(_unjudged(responder, first))  # a misspelt criterion costs no search
                found = search_several(responder, first)
        except (NoPointError, SolverError) as error:
            budget.warn(f"The search ended early: {error}")
        sets = _proved_sets(responder, found, score)
        others = [_judged(responder, z) for z in found.others]
    stationary = [one for one in others if one and all(each.b_stationary for each in one.leaders.values())]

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
                        responder, found.pieces, closest._vector / responder.compiled.scaling.units
                    )
                except SolverError as error:
                    budget.warn(f"The search ended early: {error}")
                sets = _proved_sets(responder, found, score)
        elif closest.status == Status.OPTIMAL and closest._vector is not None:
            # With no leader, the followers' one response stands for all.
            outcome = outcome_at(responder.compiled, closest._vector / responder.compiled.scaling.units)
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


def _proved_sets(responder: Responder, found: Found, score: Score | None) -> list[EquilibriumSet]:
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
        results = [_judged(responder, z) for z in piece.points]
        proved = tuple(result for result in results if result and result.status == Status.NASH)
        if not proved:
            found.others.append(piece.points[0])
            continue
        if len(proved) < len(results):
            responder.budget.warn("Some points of a continuum were not proved, and are left out.")
        sets.append(EquilibriumSet(proved, piece.dimension if len(proved) > 1 else 0))
    return sets


def _judged(responder: Responder, z: Floats) -> Result | None:
    """None for a point that cannot be judged. The certificate itself takes feasibility for granted."""
    if not responder.compiled.holds(responder.compiled.everything, z):
        return None
    try:
        return _result(responder, certify(responder, measure(responder, z)))
    except SolverError as error:
        responder.budget.warn(f"A point could not be judged, because {error}.")
        return None


def _unjudged(responder: Responder, z: Floats) -> Result:
    leaders = responder.compiled.leaders
    objectives = [responder.compiled.objective(leader, z) for leader in leaders]
    gains = gains_from(responder.compiled, z, objectives, [Response()] * len(leaders))
    return _result(
        responder, Certificate(Status.UNKNOWN, None, gains, [(None, None) for _ in leaders], False, False)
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
        outcomes=(outcome_at(compiled, certificate.gains.z),),
    )
