"""A game in mixed strategies, on given supports and probabilities, as an ordinary game.

Each support point becomes an agent. The followers are copied once for each profile of points, and an agent's
objective is its leader's, in expectation over the rivals' points. An agent's best response is then its
leader's best response to the rivals' mixture.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

from epec.reformulation.expressions import Translator, pyomo_function
from epec.reformulation.function import Function, translator
from epec.reformulation.problem import Conditions, KktGame, Leader

Choice = tuple[int, ...]  # one support point of each leader


@dataclass
class MixedExtension:
    """The extended problem, and the game's variable or row from which each of its own was copied."""

    problem: KktGame
    agents: list[list[Leader]]  # by leader and support point
    copies: dict[Choice, dict[int, int]]  # in each profile, the number of each of the game's variables
    variable_sources: list[int]
    row_sources: list[int]


def mixed_extension(game: KktGame, probabilities: Sequence[Sequence[float]]) -> MixedExtension:
    """Leaders' constraints must involve their own variables alone."""
    found = MixedExtension(KktGame(game.symbols), [], {}, [], [])
    problem, level, copied = found.problem, game.anticipated, found.problem.anticipated
    owns = [
        [_copy_variables(found, game, leader.conditions.variables) for _ in weights]
        for leader, weights in zip(game.leaders, probabilities, strict=True)
    ]
    for leader, points in zip(game.leaders, owns, strict=True):
        found.agents.append([])
        for own in points:
            rows = _copy_rows(found, game, leader.conditions.rows, own)
            found.row_sources.append(leader.objective)
            objective = problem.add_row(Function(), game.row_origins[leader.objective])
            conditions = _renumbered(leader.conditions, own, rows)
            found.agents[-1].append(Leader(objective, conditions, leader.name, leader.sign))
    problem.leaders = [agent for agents in found.agents for agent in agents]

    for choice in product(*(range(len(weights)) for weights in probabilities)):
        numbers = found.copies[choice] = _copy_variables(found, game, level.variables)
        for points, point in zip(owns, choice, strict=True):
            numbers |= points[point]
        rows = _copy_rows(found, game, level.rows, numbers)
        copy = _renumbered(level, numbers, rows)
        for name in ("variables", "equations", "inequalities", "left", "right"):
            getattr(copied, name).extend(getattr(copy, name))
        copied.conjugate |= {numbers[j]: rows[row] for j, row in level.conjugate.items()}
        for place, leader in enumerate(game.leaders):
            weight = prod(probabilities[other][k] for other, k in enumerate(choice) if other != place)
            payoff = _copy(game.rows[leader.objective], numbers, _renumbering(game, numbers))
            problem.rows[found.agents[place][choice[place]].objective].add(payoff, weight, game.symbols)
    return found


def _copy_variables(found: MixedExtension, game: KktGame, variables: list[int]) -> dict[int, int]:
    found.variable_sources += variables
    add = found.problem.add_variable
    numbers = {j: add(game.variable_origins[j], game.lower[j], game.upper[j]) for j in variables}
    found.problem.integer |= {numbers[j] for j in game.integer.intersection(variables)}
    return numbers


def _copy_rows(
    found: MixedExtension, game: KktGame, rows: list[int], numbers: dict[int, int]
) -> dict[int, int]:
    found.row_sources += rows
    renumber = _renumbering(game, numbers)
    return {
        row: found.problem.add_row(_copy(game.rows[row], numbers, renumber), game.row_origins[row])
        for row in rows
    }


def _renumbering(game: KktGame, numbers: dict[int, int]) -> Translator:
    return translator(lambda j: game.symbols[numbers[j]], pyomo_function)


def _copy(function: Function, numbers: dict[int, int], renumber: Translator) -> Function:
    terms = {tuple(sorted(map(numbers.__getitem__, key))): a for key, a in function.terms.items()}
    return Function(terms, None if function.rest is None else renumber(function.rest), function.has_absorbed)


def _renumbered(conditions: Conditions, numbers: dict[int, int], rows: dict[int, int]) -> Conditions:
    groups = (conditions.equations, conditions.inequalities, conditions.left, conditions.right)
    variables = [numbers[j] for j in conditions.variables]
    return Conditions(variables, *([rows[row] for row in group] for group in groups))
