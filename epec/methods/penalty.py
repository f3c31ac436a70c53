"""Solve the penalty NLP by Ipopt from several starts."""

import numpy as np

from epec import tolerances
from epec.errors import SolverError
from epec.methods.diagonalisation import Run
from epec.numeric.arrays import Floats
from epec.numeric.rows import Rows
from epec.numeric.terms import Terms
from epec.reformulation.penalty import penalty_nlp
from epec.response.nlp import Nlp
from epec.response.responder import Responder
from epec.result import Stopped

_LARGEST_MULTIPLIER = 1e3
# With relaxed bounds a product could go negative, and hide a positive one.
_IPOPT_OPTIONS: dict[str, object] = {"bound_relax_factor": 0.0, "max_iter": 500}


class Penalty:
    def __init__(self, responder: Responder) -> None:
        self._responder = responder
        compiled, consistent = responder.compiled, responder.options.price_consistent
        sizes = compiled.scaling.sizes[[leader.objective for leader in compiled.leaders]]
        self._form = penalty_nlp(
            compiled.scaled, consistent, (sizes / sizes.max()).tolist() if consistent else None
        )
        self._rows = Rows(self._form.system, Terms.of(self._form.system))
        # Multipliers that cancel each other can grow for ever, and the barrier would push them to.
        multipliers = self._form.multipliers
        self._rows.upper[multipliers] = _LARGEST_MULTIPLIER
        self._rows.lower[multipliers] = np.maximum(self._rows.lower[multipliers], -_LARGEST_MULTIPLIER)
        program = self._form.program
        self._nlp = Nlp(self._rows, program.objective, program.conditions, responder.budget, _IPOPT_OPTIONS)

    def run(self, z: Floats) -> Run:
        """`converged` means that the penalty reached zero, which proves nothing by itself."""
        budget = self._responder.budget
        start = np.where(self._rows.lower == 0, 1.0, 0.0)
        start[: len(z)] = z
        values = self._responder.compiled.rows.values(z)
        for row, j in self._form.slacks.items():
            if row < len(values):
                start[j] = values[row]
        try:
            found, converged = self._nlp.solve(start)
        except SolverError as error:
            budget.warn(f"In the penalty NLP, {error}.")
            return Run(z, Stopped.FAILED)
        penalty = self._rows.values(found)[self._form.program.objective]
        budget.count("penalty")
        if budget.spent():
            return Run(found[: len(z)], budget.stopped or Stopped.TIME_LIMIT)
        if not converged:
            budget.warn(f"From one start of the penalty NLP, Ipopt ended with {self._nlp.message}.")
        return Run(
            found[: len(z)],
            Stopped.CONVERGED if converged and penalty < tolerances.PENALTY else Stopped.FAILED,
        )
