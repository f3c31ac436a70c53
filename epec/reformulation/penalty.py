"""The penalty NLP of Leyffer and Munson, "Solving multi-leader-common-follower games".

Leader i minimises f_i subject to equations e = 0, inequalities g = t ≥ 0 with slacks t, and the followers'
pairs 0 ≤ G ⊥ H ≥ 0. Its strong stationarity is

    ∇f_i − ν_i·∇e − λ_i·∇g − (ψ_i − H∘ξ_i)·∇G − (σ_i − G∘ξ_i)·∇H = 0,      λ_i, ψ_i, σ_i, ξ_i ≥ 0,

in its own continuous variables and the followers'. The NLP keeps these rows and the primal ones, and
minimises Σ_i (t·λ_i + G·ψ_i + H·σ_i) + G·H. Where that is zero, every leader is strongly stationary. In the
price-consistent variant all leaders have the same multipliers on the rows that they share, which is a
restriction and may have no solution.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from epec.reformulation.function import Function, subtract_gradient
from epec.reformulation.problem import Conditions, KktGame, Leader, Program, System


@dataclass
class PenaltyNlp:
    """The NLP. The game's variables keep their numbers, and slacks and leaders' multipliers follow."""

    system: System
    program: Program
    shared: dict[object, int] | None  # multipliers by row, if all leaders have the same
    slacks: dict[int, int] = field(default_factory=dict)  # row of the game → the variable that equals it
    products: list[tuple[int, int]] = field(default_factory=list)  # variables whose products are penalised
    multipliers: list[int] = field(default_factory=list)
    pairs: dict[int, tuple[int, int]] = field(default_factory=dict)  # each ξ → the variables for its G and H


def penalty_nlp(
    problem: KktGame,
    price_consistent: bool,
    weights: Sequence[float] | None = None,
    followers_weight: float = 1.0,
) -> PenaltyNlp:
    """Build the NLP of a game.

    `weights` multiply the leaders' objectives, which must be in one unit to share multipliers.
    `followers_weight` multiplies G·H in the penalty.
    """
    system = problem.extensible()
    game = problem.all_conditions()
    program = Program(-1, Conditions(equations=list(game.equations)))
    nlp = PenaltyNlp(system, program, shared={} if price_consistent else None)
    for left, right in zip(game.left, game.right, strict=True):
        nlp.products.append((_slack(nlp, left), _slack(nlp, right)))
    for leader, weight in zip(problem.leaders, weights or [1.0] * len(problem.leaders), strict=True):
        _add_stationarity(nlp, problem, leader, weight)
    penalty = Function()
    for place, pair in enumerate(nlp.products):
        factor = followers_weight if place < len(game.left) else 1.0
        penalty.add_term((min(pair), max(pair)), factor, system.symbols)
    nlp.program.objective = system.add_row(penalty, "the penalty")
    nlp.program.conditions.variables = list(range(len(system.lower)))
    return nlp


def _slack(nlp: PenaltyNlp, row: int) -> int:
    """The non-negative variable that equals a row. It is added, with its equation, unless the row is one."""
    if row not in nlp.slacks:
        system, function = nlp.system, nlp.system.rows[row]
        j = function.lone_variable()
        if j is not None and function.terms == {(j,): 1.0}:
            system.lower[j] = max(system.lower[j], 0.0)
        else:
            j = system.add_variable(("the slack of", system.row_origins[row]), 0.0)
            definition = function.shifted(0.0)
            definition.terms[(j,)] = -1.0
            nlp.program.conditions.equations.append(system.add_row(definition, system.row_origins[row]))
        nlp.slacks[row] = j
    return nlp.slacks[row]


def _add_stationarity(nlp: PenaltyNlp, problem: KktGame, leader: Leader, weight: float) -> None:
    """Add one leader's multipliers, its stationarity rows, and its products in the penalty."""
    system, symbols = nlp.system, problem.symbols
    conditions = problem.mpec(leader).conditions
    gradient = {j: Function() for j in conditions.variables if j not in problem.integer}
    subtract_gradient(gradient, system.rows[leader.objective], (), symbols, factor=-weight)

    own_rows = set(leader.conditions.rows)

    def multiplier(row: int, letter: str, lower: float) -> int:
        origin = system.row_origins[row]
        # Leaders who list one constraint each have a row for it, with the same terms.
        key = (letter, (id(origin), tuple(system.rows[row].terms.items())) if row in own_rows else row)
        if nlp.shared is not None and key in nlp.shared:
            return nlp.shared[key]
        owner = repr(leader.name) if nlp.shared is None else "the leaders"
        nlp.multipliers.append(system.add_variable((f"{letter} of {owner} for", origin), lower))
        if nlp.shared is not None:
            nlp.shared[key] = nlp.multipliers[-1]
        return nlp.multipliers[-1]

    for row in conditions.equations:
        subtract_gradient(gradient, system.rows[row], (multiplier(row, "nu", -math.inf),), symbols)
    own = leader.conditions.variables
    bounds = [system.add_bound_row(j, *end) for j in own for end in system.finite_bounds(j)]
    # λ on g, ψ on G and σ on H enter alike, and the exported model calls them all lambda.
    for row in conditions.inequalities + bounds + conditions.left + conditions.right:
        sign_multiplier = multiplier(row, "lambda", 0.0)
        subtract_gradient(gradient, system.rows[row], (sign_multiplier,), symbols)
        nlp.products.append((_slack(nlp, row), sign_multiplier))
    for left, right in zip(conditions.left, conditions.right, strict=True):
        xi = multiplier(right, "xi", 0.0)
        nlp.pairs[xi] = (nlp.slacks[left], nlp.slacks[right])
        subtract_gradient(gradient, system.rows[left], (nlp.slacks[right], xi), symbols, factor=-1.0)
        subtract_gradient(gradient, system.rows[right], (nlp.slacks[left], xi), symbols, factor=-1.0)
    for j, function in gradient.items():
        origin = (f"the stationarity of {leader.name!r} in", system.variable_origins[j])
        nlp.program.conditions.equations.append(system.add_row(function, origin))
