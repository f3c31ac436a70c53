"""`auto` for a plain MPEC or bilevel problem: local solves from several starts, then branch and bound."""

from dataclasses import replace

import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.methods.diagonalisation import Run
from epec.methods.incumbent import Incumbent
from epec.methods.starts import other_points
from epec.numeric.arrays import Floats
from epec.response.local import PENALTY, RELAXATION
from epec.response.outcome import Response
from epec.response.ray import unbounded_response
from epec.response.responder import Responder
from epec.result import Stopped

_RESTART_SHARE = 0.5  # of the time, after which no new start begins
_SHAKE = 0.5  # relative size of a random step from the best point


def search_alone(responder: Responder, incumbent: Incumbent, start: Floats) -> None:
    (leader,), budget = responder.compiled.leaders, responder.budget
    best = _restarts(responder, incumbent, start)
    if not best.unbounded:
        found = responder.exact(leader, start if best.point is None else best.point)
        best = found if found.value < best.value and not found.unbounded else best
    if best.point is not None:
        incumbent.offer(Run(best.point, Stopped.CONVERGED))
    budget.spent()


def _restarts(responder: Responder, incumbent: Incumbent, start: Floats) -> Response:
    compiled, budget, options = responder.compiled, responder.budget, responder.options
    (leader,) = compiled.leaders
    local, generator = responder.locals[leader], np.random.default_rng(options.seed)
    others, reserve = other_points(responder, start), (1 - _RESTART_SHARE) * budget.remaining
    best = local.verified(start)
    for number in range(options.starts):
        z = start
        if number > 1:
            z = next(others)
            if number % 2 and best.point is not None:
                shake = _SHAKE * generator.standard_normal(len(z)) * np.maximum(np.abs(best.point), 1.0)
                z = compiled.clipped(best.point + shake)
        try:
            homotopy = PENALTY if number % 4 in (0, 3) else RELAXATION
            found = local.search(z, homotopy) if number else local.first_search(z)
            incumbent.note(found.point)
            if (
                number == 0
                and not options.local  # whose response looks for a ray wherever something descends
                and found.point is not None
                and (ray := unbounded_response(compiled, leader, found.point))
            ):
                return replace(found, unbounded=ray.unbounded)
        except SolverError as error:
            budget.warn(f"In a local solve, {error}.")
            continue
        if best.point is None or found.value < best.value - tolerances.TIE * max(1.0, abs(best.value)):
            best = found
        budget.count("local")
        if budget.remaining <= reserve and best.point is not None:
            budget.cut_short()
            break
        if budget.spent():
            break
    return best
