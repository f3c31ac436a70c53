"""A local solution of a leader's MPEC, by Ipopt.

A *homotopy* is a series of the NLPs in `nlp`, each started from the last, in which the pairs come ever closer
to being complementary. Newton's method then polishes the point. While the linearised problem of `cone` still
has a direction of descent, the NLP of that direction's branch is solved. The *overlap* of a pair is the
smaller of its two sides.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.numeric.arrays import Floats, Indices
from epec.numeric.compiled import Compiled
from epec.numeric.polish import polish, polish_from_afar
from epec.reformulation.problem import Conditions, Leader
from epec.response.cone import descent_branch, linearise
from epec.response.method import verified
from epec.response.nlp import Nlp
from epec.response.outcome import Response
from epec.response.ray import unbounded_response
from epec.runtime.budget import Budget

Homotopy = tuple[dict[str, Any], ...]

RELAXATION: Homotopy = tuple({"relaxation": t} for t in (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8))
PENALTY: Homotopy = tuple({"penalty": rho} for rho in (1.0, 1e1, 1e2, 1e3, 1e4, 1e6))
_MOST_DESCENTS = 30
_NEAR = 0.1  # with less overlap than this, Newton's method may finish what the homotopy began ...
_NEWTON_REACH = 3.0  # ... by a step of up to so many overlaps


def follow_homotopy(
    nlp: Nlp, compiled: Compiled, conditions: Conditions, z: Floats, homotopy: Homotopy, budget: Budget
) -> Floats:
    """The point at which the homotopy ends: its last stage, or the first whose pairs are complementary."""
    *_, (z, _) = _stages(nlp, compiled, conditions, z, homotopy, budget)
    return z


def _stages(
    nlp: Nlp, compiled: Compiled, conditions: Conditions, z: Floats, homotopy: Homotopy, budget: Budget
) -> Iterator[tuple[Floats, float]]:
    """Each stage's point, and the most by which a pair overlaps there: infinite if Ipopt did not converge."""
    converged = False
    for step in homotopy:
        found, converged = nlp.solve(z, warm=converged, **step)
        if converged or np.abs(found).max() < tolerances.DIVERGED:
            z = found
        values = compiled.rows.values(z)
        overlap = np.minimum(values[conditions.left], values[conditions.right]).max(initial=0.0)
        yield z, overlap if converged else np.inf
        if budget.spent() or not conditions.left or (converged and overlap < tolerances.COMPLEMENTARITY):
            return


def _best(first: Response, second: Response) -> Response:
    """The first, unless the second is better by more than rounding."""
    margin = tolerances.TIE * max(1.0, abs(second.value))
    return second if second.value + margin < first.value else first


class LocalSolver:
    """Finds local solutions of one leader's MPEC."""

    def __init__(self, compiled: Compiled, leader: Leader, budget: Budget) -> None:
        self._compiled, self._leader, self._budget = compiled, leader, budget
        self._program = compiled.mpecs[leader]
        self._tested: tuple[bytes | None, Indices | None] = (None, None)

    @cached_property
    def _nlp(self) -> Nlp:
        return Nlp(self._compiled.rows, self._leader.objective, self._program.conditions, self._budget, {})

    def respond(self, z: Floats) -> Response:
        """A B-stationary point no worse than z, as far as one is found."""
        best = self.verified(z)
        if best.point is not None:
            if self._branch(z) is None:
                return best
            if ray := unbounded_response(self._compiled, self._leader, z):
                return ray
            if (found := self.descend(best)).value < best.value:
                return found
        for homotopy in (RELAXATION, PENALTY):
            if (found := self.search(z, homotopy)).value < best.value:
                return found
        if best.point is None:
            self._budget.warn(f"Ipopt found no feasible choice for {self._leader.name}: {self._nlp.message}.")
        return best

    def first_search(self, z: Floats) -> Response:
        """A search from a cold start, by the penalty homotopy, which usually needs one stage.

        Where Ipopt fails on it, a heavier penalty tends to fare worse, so the relaxation takes over.
        """
        return self.search(self._rounded(z), PENALTY, fallback=RELAXATION[1:])

    def search(self, z: Floats, homotopy: Homotopy, fallback: Homotopy = ()) -> Response:
        """The best of the points that are confirmed along the homotopy and after it."""
        compiled, program, met = self._compiled, self._program, Response()
        try:
            for found, overlap in _stages(self._nlp, compiled, program.conditions, z, homotopy, self._budget):
                if overlap == np.inf and fallback and program.conditions.left and not self._budget.spent():
                    return _best(self.search(z, fallback), met)
                if tolerances.COMPLEMENTARITY <= overlap < _NEAR:
                    reach = max(_NEWTON_REACH * overlap, tolerances.POLISH_REACH)
                    point = polish_from_afar(compiled, program, found, reach)
                    met = met if point is None else _best(self.verified(point), met)
                    if point is not None and met.point is point and self._branch(point) is None:
                        return met
            best = self.polished(found)
            met = _best(best, met)
            if program.conditions.left and (best.point is None or self._branch(best.point) is not None):
                # The homotopy has chosen a side of each pair, and that branch is an ordinary NLP.
                met = _best(met, self.polished(self._nlp.solve(found, zero=self._smaller_sides(found))[0]))
        except SolverError as error:
            if met.point is None:
                raise
            self._budget.warn(f"In a local solve, {error}.")
        return self.descend(met)

    def _rounded(self, z: Floats) -> Floats:
        """A start whose integers, which a search holds, are rounded from a solution without integrality."""
        compiled, conditions = self._compiled, self._program.conditions
        if compiled.problem.integer.isdisjoint(conditions.variables):
            return z
        nlp = Nlp(compiled.rows, self._leader.objective, conditions, self._budget, {})
        homotopy = tuple(step | {"continuous": True} for step in PENALTY)
        return compiled.clipped(follow_homotopy(nlp, compiled, conditions, z, homotopy, self._budget))

    def descend(self, best: Response) -> Response:
        """Solve one descending branch after another, until the point is B-stationary or none gains."""
        for _ in range(_MOST_DESCENTS):
            if best.point is None or self._budget.spent() or (zero := self._branch(best.point)) is None:
                break
            try:
                found = self.polished(self._nlp.solve(best.point, zero=zero)[0])
            except SolverError as error:
                self._budget.warn(f"In a local solve, {error}.")
                break
            if found.value >= best.value - tolerances.TIE * max(1.0, abs(best.value)):
                break
            best = found
        return best

    def polished(self, z: Floats) -> Response:
        """The point after Newton's method, if it is then feasible."""
        if np.abs(z).max(initial=0.0) > tolerances.DIVERGED:
            return Response()
        found = polish(self._compiled, self._program.conditions, [self._program], z)
        return Response() if found is None else self.verified(found)

    def verified(self, z: Floats) -> Response:
        return verified(self._compiled, self._leader, z)

    def _branch(self, z: Floats) -> Indices | None:
        """The rows to hold at zero on a branch that descends from z, if there is one."""
        if (key := z.tobytes()) != self._tested[0]:
            self._tested = (key, self._test(z))
        return self._tested[1]

    def _test(self, z: Floats) -> Indices | None:
        cone = linearise(self._compiled, self._leader, z, None)
        if not cone.is_finite():
            return None
        descends, is_active = descent_branch(cone, tolerances.DESCENT, self._budget.allowance)
        if descends is False:
            return None
        zero, arrays = self._smaller_sides(z), self._program.conditions.arrays
        if descends:
            zero[cone.pairs] = np.where(is_active, arrays.right[cone.pairs], arrays.left[cone.pairs])
        return zero

    def _smaller_sides(self, z: Floats) -> Indices:
        values, arrays = self._compiled.rows.values(z), self._program.conditions.arrays
        return np.where(values[arrays.right] < values[arrays.left], arrays.right, arrays.left)
