"""Strong duality: Σ z_j · row_j = 0 at every solution of a level, so any multiple may join an objective.

The right multiple cancels price × quantity, which is bilinear in unbounded variables and which branch and
bound could not bound, and leaves a convex function.

This is the form for SCIP: one multiple of the whole sum, for an objective of any kind. Branching on pairs
needs a multiple for each variable and a proof of convexity, and has them in `response.pairs.convexification`.
"""

from collections.abc import Sequence

from epec import tolerances
from epec.reformulation.function import Function
from epec.reformulation.problem import KktGame, Leader


def without_bilinear_terms(problem: KktGame, leader: Leader, weights: Sequence[float]) -> Function:
    """The leader's objective, free of products of its own and followers' variables if duality allows."""
    objective, level = problem.rows[leader.objective], problem.anticipated
    own, followers = set(leader.conditions.variables), set(level.variables)

    def mixed(function: Function) -> dict[tuple[int, ...], float]:
        terms = function.terms.items()
        return {key: a for key, a in terms if own.intersection(key) and followers.intersection(key)}

    if not (products := mixed(objective)) or not level.conjugate:
        return objective
    gap = Function()
    for j, weight in zip(level.variables, weights, strict=True):
        if not problem.rows[level.conjugate[j]].is_affine(own | followers):
            return objective
        gap.add(problem.rows[level.conjugate[j]], weight, problem.symbols, (j,))
    key = max(products, key=lambda key: abs(products[key]))
    if key not in gap.terms:
        return objective
    combined = objective.shifted(0.0)
    combined.add(gap, -products[key] / gap.terms[key], problem.symbols)
    # What rounding leaves of a cancelled term would pass for a slight slope.
    terms = {
        key: a
        for key, a in combined.terms.items()
        if abs(a) > tolerances.ROUNDING * abs(objective.terms.get(key, 0.0))
    }
    return objective if mixed(found := Function(terms, combined.rest, objective.has_absorbed)) else found
