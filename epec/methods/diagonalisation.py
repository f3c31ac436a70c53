"""Diagonalisation: leaders respond in turn (Gauss-Seidel) or all at once (Jacobi), until nobody moves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from epec import tolerances
from epec.methods.record import improves, is_alone
from epec.methods.starts import step_towards
from epec.numeric.arrays import Floats
from epec.reformulation.problem import Leader
from epec.response.outcome import Response
from epec.response.responder import Responder
from epec.result import Stopped

PATIENCE = 4


@dataclass(frozen=True)
class Run:
    z: Floats
    stopped: Stopped
    cycle: tuple[tuple[Leader, Floats], ...] = ()  # each move on one lap, and the point after it


@dataclass(frozen=True)
class Sweeps:
    respond: Callable[[Leader, Floats], Response]
    limit: int
    settled: float = tolerances.STEP
    together: bool = False
    damping: float = 0.0
    patience: int | None = None  # after this many sweeps that go round without closing in, it is a cycle
    hurry: float = math.inf  # the patience is halved once the whole solve has walked this much
    nodes: float = math.inf  # no further sweep once the whole solve has branched this much
    regions: float = math.inf  # or walked this much

    @classmethod
    def exact(cls, responder: Responder, limit: int) -> Self:
        options = responder.options
        return cls(responder.exact, min(limit, options.max_iterations), damping=options.damping)

    @classmethod
    def local(cls, responder: Responder, limit: int) -> Self:
        return replace(
            cls.exact(responder, limit),
            respond=responder.local,
            settled=tolerances.LOCAL_STEP,
            patience=PATIENCE,
        )


@dataclass
class Sweep:
    z: Floats
    step: float = 0.0  # the longest that a leader wanted
    relative_gain: float = 0.0  # the largest seen
    ending: Stopped | None = None
    responses: dict[Leader, Floats] = field(default_factory=dict)
    moves: list[tuple[Leader, Floats]] = field(default_factory=list)


def diagonalise(
    responder: Responder, z: Floats, sweeps: Sweeps, jump: Callable[[Floats], Floats] | None = None
) -> Run:
    """`jump` may propose a better point before each sweep."""
    budget, strategies = responder.budget, responder.compiled.strategies
    history, moves, leaders = [], [], responder.compiled.leaders
    for _ in range(sweeps.limit):
        start = z if jump is None else jump(z)
        history.append(start[strategies])
        # After a jump the point is stationary, and a large game's further sweeps are not worth a tiny gain.
        is_enough = start is not z and responder.compiled.is_large
        done = sweep(responder, start, sweeps, is_enough * tolerances.OPEN_GAP * responder.options.tolerance)
        if done.ending is not None:
            # Half a sweep is no better than a jump's point, where the first responses are known already.
            return Run(done.z if start is z or done.ending == Stopped.FAILED else start, done.ending)
        z = done.z
        moves.append(done.moves)
        budget.count("jacobi" if sweeps.together else "gauss-seidel", done.relative_gain)
        if done.step <= sweeps.settled:
            return Run(z, Stopped.CONVERGED if len(done.responses) == len(leaders) else Stopped.FAILED)
        if budget.spent():
            return Run(z, budget.stopped or Stopped.TIME_LIMIT)
        distances = np.abs(np.array(history) - z[strategies]).max(axis=1)
        returned = distances.min() <= tolerances.CYCLE * (1 - sweeps.damping) * done.step
        patience = (sweeps.patience or 0) // (2 if budget.regions > sweeps.hurry else 1)
        if returned or (patience and _is_circling([*history, z[strategies]], patience)):
            # A lap starts at the nearest earlier point, and takes two sweeps at least.
            first = int(distances.argmin() if returned else distances[:-1].argmin())
            return Run(z, Stopped.CYCLE, tuple(move for lap in moves[first:] for move in lap))
        if budget.nodes > sweeps.nodes or budget.regions > sweeps.regions:
            break
    return Run(z, Stopped.ITERATION_LIMIT)


def _is_circling(path: list[Floats], window: int) -> bool:
    if len(path) <= 2 * window:
        return False
    steps = np.abs(np.diff(path[-2 * window - 1 :], axis=0)).sum(axis=1)
    ratio = steps[window:].max() / max(steps[:window].max(), tolerances.STEP)
    returning = np.abs(path[-1] - path[-2 * window - 1]).sum() < steps.sum() / 2
    # Leaders may also push each other to and fro across a kink, and creep along it at a steady pace.
    return bool(ratio > (0.5 if returning else 0.99))


def sweep(responder: Responder, z: Floats, sweeps: Sweeps, negligible: float = 0.0) -> Sweep:
    """Every leader responds once, unless its relative gain is below `negligible`."""
    compiled, done, target = responder.compiled, Sweep(z), z.copy()
    constrained, alone = any(leader.conditions.rows for leader in compiled.leaders), is_alone(compiled)

    def move(target: Floats) -> None:
        moved = step_towards(responder, done.z, target, 1 - sweeps.damping)
        if moved is None or (constrained and not compiled.holds(compiled.everything, moved)):
            # The followers may have a tie, and the leader has chosen the response that it needs.
            wanted = compiled.clipped(target + sweeps.damping * (done.z - target))
            moved = wanted if compiled.holds(compiled.everything, wanted) else moved
        done.z, done.ending = (done.z, Stopped.FAILED) if moved is None else (moved, None)

    for leader in compiled.leaders:
        if responder.budget.spent():
            done.ending = responder.budget.stopped
        if done.ending is not None:
            return done
        z, own, objective = done.z, leader.conditions.arrays.variables, compiled.objective(leader, done.z)
        response = sweeps.respond(leader, z)
        if response.unbounded:
            done.ending = Stopped.FAILED
        elif response.point is not None:
            gain, point = objective - response.value, response.point
            step = (np.abs(point[own] - z[own]) / np.maximum(1.0, np.abs(z[own]))).max(initial=0.0)
            indifferent = abs(gain) <= tolerances.TIE and step > tolerances.SAME_EQUILIBRIUM
            indifferent |= abs(compiled.relative(leader, gain, objective)) < negligible
            if (indifferent or (alone and improves(responder, z, point))) and compiled.holds(
                compiled.mpecs[leader].conditions, z
            ):
                point, step = z, 0.0
            done.responses[leader], target[own] = point, point[own]
            done.relative_gain = max(done.relative_gain, compiled.relative(leader, gain, objective))
            done.step = max(done.step, step)
            if alone:  # it has no rival to circle with, so that damping could only lose ground
                done.z = point if step > sweeps.settled or improves(responder, point, z) else z
            elif step > sweeps.settled and not sweeps.together:
                move(point.copy())
                done.moves.append((leader, done.z))
    if sweeps.together and not alone and done.step > sweeps.settled and done.ending is None:
        move(target)
    return done
