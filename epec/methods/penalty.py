"""The penalty method: one NLP, whose solutions of value zero are strongly stationary for every leader.

    minimise     Σ_i (t·λ_i + G·ψ_i + H·σ_i) + G·H
    subject to   the game's rows, with slacks t, G, H ≥ 0, and each leader's stationarity in ν, λ, ψ, σ, ξ.

`epec.reformulation.penalty` derives this NLP, and here Ipopt solves it. Its vector x holds the game's point z
first, and then the slacks and the leaders' multipliers. To steady Ipopt, G·H has a weight above 1, and every
multiplier has a bound.

The NLP has local minima above zero at kinks, and most of this module leads Ipopt off them. A pair
0 ≤ G ⊥ H ≥ 0 gives G the multiplier ψ − H·ξ. At a kink, where both sides are zero, that may not be negative,
and a leader who would gain by raising G is not stationary. But a large ξ and a tiny H make it negative at a
cost of order 1/ξ, so that every such kink is a local minimum, with ξ on its bound. So `Penalty._minimise`:

1. solves the NLP with a small bound on ξ;
2. where a ξ reaches it, fixes H at zero, which is the branch that the leader wants, and solves again;
3. at last allows a large ξ, as a solution close to a kink needs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.methods.diagonalisation import SearchEnd
from epec.numeric.arrays import Floats, indices
from epec.numeric.compiled import Compiled
from epec.numeric.rows import Rows
from epec.numeric.terms import Terms
from epec.reformulation.penalty import penalty_nlp
from epec.reformulation.problem import KktGame
from epec.response.far import far_rows, keeps_to, near_bounds, without
from epec.response.nlp import IpoptForm
from epec.response.responder import Responder
from epec.result import Stopped

# Multipliers that cancel each other can grow for ever, and the barrier would push them to.
_LARGEST_MULTIPLIER = 1e3
_SMALL_XI = 10.0
_ON_BOUND = 0.99
_MOST_BRANCHES = 7  # from one start
_FOLLOWERS_WEIGHT = 10.0  # their products stand once in the penalty, against one for each leader
_SOLVES_PER_START = 2
_WORK = 8000  # solves times the size of the NLP ...
_OVERHEAD = 1000  # ... and what even the smallest costs
_LARGEST_SIZE = 15_000
# With relaxed bounds a product could go negative, and hide a positive one.
_IPOPT_OPTIONS: dict[str, object] = {"bound_relax_factor": 0.0, "max_iter": 500}


def penalty_size(compiled: Compiled) -> int:
    """About the number of the NLP's variables and rows, without building it."""
    parts = [compiled.everything, *(program.conditions for program in compiled.mpecs.values())]
    return sum(len(part.variables) + len(part.rows) + len(part.left) for part in parts)


@dataclass(frozen=True)
class _Iterate:
    """Where one call of Ipopt ended."""

    x: Floats  # the game's variables come first
    penalty: float
    failure: str | None  # how Ipopt ended, unless it converged

    @property
    def rank(self) -> tuple[bool, float]:
        return self.failure is not None, self.penalty

    @property
    def is_solution(self) -> bool:
        return self.failure is None and self.penalty < tolerances.PENALTY


class _PenaltyProgram:
    """The NLP in numeric form, for the scaled game less its far bounds and rows."""

    def __init__(self, responder: Responder, problem: KktGame) -> None:
        compiled, consistent = responder.compiled, responder.options.price_consistent
        sizes = compiled.scaling.sizes[[leader.objective for leader in compiled.leaders]]
        weights = (sizes / sizes.max()).tolist() if consistent else None
        self._form = form = penalty_nlp(problem, consistent, weights, _FOLLOWERS_WEIGHT)
        self._rows = Rows(form.system, Terms.of(form.system))
        self._bounds = np.array([self._rows.lower, self._rows.upper])
        self._bounds[:, form.multipliers] = np.clip(
            self._bounds[:, form.multipliers], -_LARGEST_MULTIPLIER, _LARGEST_MULTIPLIER
        )
        self._products = np.array(form.products, dtype=np.intp).reshape(-1, 2)
        self._xi = indices(form.pairs)
        program = form.program
        self._nlp = IpoptForm(
            self._rows, program.objective, program.conditions, responder.budget, _IPOPT_OPTIONS
        )

    def start(self, z: Floats) -> Floats:
        """z with its slacks, and with multipliers that make no product larger than one."""
        x = np.where(self._rows.lower == 0, 1.0, 0.0)
        x[: len(z)] = z
        x[list(self._form.slacks.values())] = self._rows.values(x)[list(self._form.slacks)]
        slack, price = self._products[np.isin(self._products[:, 1], self._form.multipliers)].T
        x[price] = 1 / np.fmax(x[slack], 1.0)
        return x

    def solve(self, x: Floats, largest_xi: float, zero: frozenset[int] = frozenset()) -> _Iterate:
        """Call Ipopt from x, with this bound on each ξ, and with the variables in `zero` fixed at zero."""
        bounds = self._bounds.copy()
        bounds[1, self._xi], bounds[1, sorted(zero)] = largest_xi, 0.0
        x, converged = self._nlp.solve(x, bounds)
        penalty = float(x[self._products].prod(axis=1).sum())
        return _Iterate(x, penalty, None if converged else self._nlp.message)

    def wanted_at_zero(self, x: Floats) -> frozenset[int]:
        """The larger side of each pair whose ξ is on its small bound."""
        pairs = (pair for xi, pair in self._form.pairs.items() if x[xi] > _ON_BOUND * _SMALL_XI)
        return frozenset(max(pair, key=lambda side: x[side]) for pair in pairs)


class Penalty:
    """The penalty method. It calls Ipopt at most `solves` times, over all its runs."""

    def __init__(self, responder: Responder, solves: float = math.inf) -> None:
        self._responder, self._solves = responder, solves
        self._programs: dict[tuple[frozenset[int], bytes], _PenaltyProgram] = {}

    @classmethod
    def for_each_start(cls, responder: Responder) -> Penalty:
        """Where it is one of several methods that run from every start."""
        return cls(responder, max(_MOST_BRANCHES + 1, _SOLVES_PER_START * responder.options.starts))

    @classmethod
    def limited(cls, responder: Responder) -> Penalty | None:
        """Where other methods are likelier to succeed, it gets a fixed amount of work."""
        size = penalty_size(responder.compiled)
        if size > _LARGEST_SIZE:
            responder.budget.warn(
                f"The penalty NLP was not tried: it would have about {size:,} variables and rows, which is "
                f"over the limit of {_LARGEST_SIZE:,}. The method penalty has no such limit."
            )
            return None
        return cls(responder, max(1, _WORK // (size + _OVERHEAD)))

    def run(self, z: Floats) -> SearchEnd:
        """Minimise the penalty from z. `converged` means that it reached zero, which proves nothing."""
        budget = self._responder.budget
        try:
            found = self._without_far_rows(z)
        except SolverError as error:
            budget.warn(f"In the penalty NLP, {error}.")
            return SearchEnd(z, Stopped.FAILED)
        z = found.x[: len(z)]
        budget.count("penalty")
        if budget.spent():
            return SearchEnd(z, budget.stopped or Stopped.TIME_LIMIT)
        if found.failure is not None:
            budget.warn(f"From one start of the penalty NLP, Ipopt ended with {found.failure}.")
        return SearchEnd(z, Stopped.CONVERGED if found.is_solution else Stopped.FAILED)

    @property
    def is_spent(self) -> bool:
        return self._solves < 1 or self._responder.budget.spent()

    def _without_far_rows(self, z: Floats) -> _Iterate:
        """Minimise without the bounds and rows that are far from z, such as a limit of 1e9.

        They are put back, the nearer first, only if the point breaks one or Ipopt fails without them.
        """
        compiled, rows = self._responder.compiled, self._responder.compiled.rows
        tried: dict[_PenaltyProgram, tuple[bool, _Iterate]] = {}
        for factor in (tolerances.FAR_IN_PENALTY, tolerances.FAR, math.inf):
            far, near = far_rows(rows, compiled.everything, z, factor), near_bounds(rows, z, factor)
            if (program := self._program(far, near)) in tried:
                continue
            found = self._minimise(program, z)
            is_within = keeps_to(rows, far, near, found.x[: len(z)])
            tried[program] = (is_within, found)
            if (is_within and found.failure is None) or self.is_spent:
                break
        return min(tried.values(), key=lambda one: (not one[0], *one[1].rank))[1]

    def _program(self, far: frozenset[int], bounds: Floats) -> _PenaltyProgram:
        if (key := (far, bounds.tobytes())) not in self._programs:
            game = self._responder.compiled.scaled
            near = replace(
                game,
                lower=bounds[0].tolist(),
                upper=bounds[1].tolist(),
                leaders=[replace(one, conditions=without(one.conditions, far)) for one in game.leaders],
                anticipated=without(game.anticipated, far),
                simultaneous=without(game.simultaneous, far),
            )
            self._programs[key] = _PenaltyProgram(self._responder, near)
        return self._programs[key]

    def _minimise(self, program: _PenaltyProgram, z: Floats) -> _Iterate:
        """Branch after branch with a small ξ; failing that, once more from the best with a large one."""
        zero: frozenset[int] = frozenset()
        tried: dict[frozenset[int], _Iterate] = {}
        while zero not in tried and len(tried) < _MOST_BRANCHES:
            self._solves -= 1
            tried[zero] = found = program.solve(program.start(z), _SMALL_XI, zero)
            if found.is_solution:
                return found
            if self.is_spent or found.failure is not None:
                break
            z, zero = found.x[: len(z)], program.wanted_at_zero(found.x)
        best = min(tried.values(), key=lambda one: one.rank)
        if self.is_spent or not program.wanted_at_zero(best.x):
            return best
        self._solves -= 1
        return program.solve(best.x, _LARGEST_MULTIPLIER)
