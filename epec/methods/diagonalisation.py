"""Diagonalisation: leaders respond in turn (Gauss-Seidel) or all at once (Jacobi), until nobody moves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epec import tolerances
from epec.methods.starts import step_towards
from epec.numeric.arrays import Floats
from epec.response.responder import Responder
from epec.result import Stopped


@dataclass(frozen=True)
class Run:
    z: Floats
    stopped: Stopped


@dataclass(frozen=True)
class Sweeps:
    limit: int
    exact: bool = True
    together: bool = False
    damping: float = 0.0


def diagonalise(
    responder: Responder, z: Floats, sweeps: Sweeps, jump: Callable[[Floats], Floats] | None = None
) -> Run:
    """`jump` may propose a better point before each sweep."""
    budget, strategies = responder.budget, responder.compiled.strategies
    settled = tolerances.STEP if sweeps.exact else tolerances.LOCAL_STEP
    history = []
    for _ in range(sweeps.limit):
        z = z if jump is None else jump(z)
        history.append(z[strategies])
        z, step, ending = _sweep(responder, z, sweeps, settled)
        if ending is not None:
            return Run(z, ending)
        if step <= settled:
            return Run(z, Stopped.CONVERGED)
        if budget.spent():
            return Run(z, budget.stopped or Stopped.TIME_LIMIT)
        if (
            np.abs(np.array(history) - z[strategies]).max(axis=1).min()
            <= tolerances.CYCLE * (1 - sweeps.damping) * step
        ):
            return Run(z, Stopped.CYCLE)
    return Run(z, Stopped.ITERATION_LIMIT)


def _sweep(
    responder: Responder, z: Floats, sweeps: Sweeps, settled: float
) -> tuple[Floats, float, Stopped | None]:
    """The new point, the longest step that a leader wanted, and what ended the run if anything did."""
    compiled, budget = responder.compiled, responder.budget
    target, longest, largest = z.copy(), 0.0, 0.0
    for leader in compiled.leaders:
        if budget.spent():
            return z, longest, budget.stopped
        own = leader.conditions.variables
        response = responder.exact(leader, z) if sweeps.exact else responder.local(leader, z)
        if response.unbounded:
            return z, longest, Stopped.FAILED
        if response.point is None:
            continue
        objective = compiled.objective(leader, z)
        largest = max(largest, compiled.relative(leader, objective - response.value, objective))
        step = (np.abs(response.point - z)[own] / np.maximum(1.0, np.abs(z[own]))).max(initial=0.0)
        longest = max(longest, step)
        target[own] = response.point[own]
        if step > settled and not sweeps.together:
            moved = step_towards(responder, z, response.point.copy(), 1 - sweeps.damping)
            if moved is None:
                return z, longest, Stopped.FAILED
            z = moved
    budget.count("jacobi" if sweeps.together else "gauss-seidel", largest)
    if sweeps.together and longest > settled:
        moved = step_towards(responder, z, target, 1 - sweeps.damping)
        return (z, longest, Stopped.FAILED) if moved is None else (moved, longest, None)
    return z, longest, None
