"""Several equilibria of a game, each with its own certificate."""

from dataclasses import replace

import numpy as np

from epec.budget import Budget
from epec.certify.gains import measure
from epec.certify.verdict import certify
from epec.errors import SolverError
from epec.game import Game
from epec.methods.several import search_several
from epec.methods.starts import first_point
from epec.numeric.arrays import Floats
from epec.options import Options
from epec.report.equilibria import Equilibria, EquilibriumSet
from epec.response.existence import NoPointError
from epec.result import Result, Status, Stopped
from epec.solver import prepare, solve_game
from epec.values import leader_results, outcome_at


def equilibria_of(game: Game, options: Options) -> Equilibria:
    """Each result holds its point as its one outcome. The model's values are left to the caller."""
    budget = Budget(options)
    sets, stationary, starts = [], [], 0
    with budget.catching_interrupts():
        responder, start, _ = prepare(game, budget)

        def judged(z: Floats) -> Result:
            certificate = certify(responder, measure(responder, z))
            return Result(
                certificate.status,
                certificate.reason,
                Stopped.CONVERGED,
                "all",
                budget.seconds,
                options.tolerance,
                leader_results(responder.compiled, certificate, options.tolerance),
                outcomes=(outcome_at(responder.compiled, certificate.gains.z),),
            )

        try:
            if game.leaders:
                found = search_several(responder, first_point(responder, start))
                budget.begin_certificate()
                starts = found.starts
                for piece in sorted(found.pieces, key=lambda piece: np.round(piece.points[0], 6).tolist()):
                    results = [judged(z) for z in piece.points]
                    if proved := tuple(result for result in results if result.status == Status.NASH):
                        sets.append(EquilibriumSet(proved, piece.dimension if len(proved) > 1 else 0))
                    else:
                        found.others.append(piece.points[0])
                results = [judged(z) for z in found.others]
                stationary = [
                    one for one in results if all(leader.b_stationary for leader in one.leaders.values())
                ]
        except (NoPointError, SolverError) as error:
            budget.warn(f"The search ended early: {error}")
    closest = None
    if not sets and budget.stopped != Stopped.INTERRUPTED:
        left = (
            None
            if options.time_limit is None
            else max(options.time_limit - budget.seconds, options.time_limit / 10)
        )
        closest = solve_game(
            game, options.model_copy(update={"time_limit": left, "starts": Options().starts})
        )
    found_by = Equilibria(
        tuple(sets), tuple(stationary), starts, budget.stopped or Stopped.CONVERGED, budget.seconds
    )
    return replace(found_by, closest=closest, warnings=tuple(budget.warnings))
