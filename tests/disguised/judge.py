"""Whether an answer, mapped back to the plain game, is true of it.

Sizes are the plain game's own, never the reported `scale`. Floats cannot hold a point that lies on a price
jump, so a point counts as feasible if it is near one that is, and a claim stands if it is true on either
side of a jump that rounding could have crossed.
"""

from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product
from math import inf

from .games import FOLLOWER

TOLERANCE = 1e-5  # the relative gain that the runs ask for
SIZE = 10  # of the values and objectives in a plain game
CLEARLY = 2  # a gain is too large for `nash` at this many tolerances
NO_GAIN = 1e-10  # relative to SIZE, a gain this small is rounding
DISTANCE = Fraction(1, 10**6)  # relative; a point further from every feasible one is infeasible
ROUNDING = Fraction(1, 10**9)  # relative; how far a disguise and the way back may move a value


@dataclass(frozen=True)
class Claim:
    """What is said of one leader. A deviation is a whole point."""

    objective: float
    gain: float = 0.0
    gain_bound: float | None = None
    gain_unbounded: bool = False
    deviation: dict[str, Fraction] | None = None
    deviation_objective: float | None = None


@dataclass(frozen=True)
class Answer:
    status: str
    point: dict[str, Fraction] | None = None
    claims: dict[str, Claim] = field(default_factory=dict)
    given: dict[str, Fraction] | None = None  # the values given to `check`
    rounded: bool = False  # whether floats held the game or those values only nearly


def falsehood(oracle, answer):
    """Why the answer is false, or None."""
    return next(_falsehoods(oracle, answer), None)


def weakness(oracle, answer):
    """Why an answer that is not false proves less than it could, or None."""
    status, given = answer.status, answer.given
    if status in ("unknown", "stationary"):
        return status
    if status == "invalid_point" and oracle.completed(given):
        return "invalid_point on a jump"
    if status == "not_nash" and given is None and len(oracle.game.leaders) == 1:
        return "not_nash for a lone leader"
    if status == "not_nash" and given and (point := oracle.completed(given)) and oracle.is_equilibrium(point):
        return "not_nash at an equilibrium on a jump"
    unproved = [name for name, c in answer.claims.items() if c.gain_bound is None and not c.gain_unbounded]
    return f"{status} with no bound for {unproved[0]}" if unproved and status != "unbounded" else None


def _falsehoods(oracle, answer):
    status, point, game = answer.status, answer.point, oracle.game
    if status == "infeasible" and oracle.is_feasible:
        yield "infeasible, but the game has a feasible point"
    if status == "unbounded" and not oracle.is_unbounded:
        yield "unbounded, but it is not"
    if status == "invalid_point" and answer.given is None:
        yield "invalid_point from solve"
    if answer.given and (completed := oracle.completed(answer.given)):
        if status == "invalid_point" and not _may_jump(oracle, answer, completed):
            yield "invalid_point at a valid point"
        if (
            status == "not_nash"
            and oracle.is_equilibrium(completed)
            and not _may_jump(oracle, answer, completed)
        ):
            yield "not_nash at an exact equilibrium"
    if point is None:
        if status in ("nash", "not_nash", "stationary"):
            yield f"{status} without a point"
        return
    for name, value in (answer.given or {}).items():
        if abs(point[name] - value) > _radius(value):
            yield f"{status}, but of another point: {name} moved by {float(point[name] - value):.3g}"
    if fault := _infeasibility(oracle, point, game.leaders):
        yield f"{status} at a point that {fault}"
    if status == "not_nash" and not any(c.deviation or c.gain_unbounded for c in answer.claims.values()):
        yield "not_nash without a deviation"
    for leader in game.leaders:
        for fault in _false_claims(oracle, answer, leader):
            yield f"{status}, but for {leader.name} {fault}"


def _false_claims(oracle, answer, leader):
    claim, point = answer.claims[leader.name], answer.point
    objective = float(leader.objective.at(point))
    if abs(claim.objective - objective) > _allowed(objective):
        yield f"the objective is {objective:.8g}, not {claim.objective:.8g}"
    if claim.deviation:
        if fault := _infeasibility(oracle, claim.deviation, [leader]):
            yield f"the deviation {fault}"
        reached = float(leader.objective.at(claim.deviation))
        if abs(claim.deviation_objective - reached) > _allowed(reached):
            yield f"the deviation's objective is {reached:.8g}, not {claim.deviation_objective:.8g}"
        if (gain := float(leader.loss.at(point) - leader.loss.at(claim.deviation))) <= _least(objective):
            yield f"the deviation gains {gain:.3g} on {objective:.6g}"
    faults = []
    for gain in _true_gains(oracle, answer, leader):
        if not (fault := _false_gain(answer.status, claim, objective, gain)):
            return
        faults.append(fault)
    yield faults[0]


def _false_gain(status, claim, objective, gain):
    error = _allowed(max(abs(objective), gain if gain < inf else 0))
    if status == "nash" and gain > CLEARLY * _allowed(objective):
        return f"the true gain is {gain:.6g} on {objective:.6g}"
    if claim.gain_unbounded:
        return None if gain == inf else f"the gain is {gain:.6g}, not unbounded"
    if claim.gain > gain + error or (claim.deviation and gain <= _least(objective)):
        return f"the gain {claim.gain:.6g} is above the true {gain:.6g}"
    if claim.gain_bound is not None and claim.gain_bound < gain - error:
        return f"the bound {claim.gain_bound:.6g} is below the true gain {gain:.6g}"
    return None


def _true_gains(oracle, answer, leader):
    """The gain against the rival's values, and then against any that rounding cannot tell from them."""
    loss = leader.loss.at(answer.point)
    rival = {v.name: answer.point[v.name] for v in oracle.game.strategies if v.owner != leader.name}

    def gain(values):
        return max(0.0, float(loss - oracle.best(leader, values)[0]))

    yield (central := gain(_simplest(rival)))
    yield gain(rival)
    if answer.rounded or _simplest(rival) != rival:
        for values in _neighbours(oracle, rival):
            if oracle.best(leader, values)[1] and abs(gain(values) - central) > _allowed(float(loss)):
                yield gain(values)


def _infeasibility(oracle, point, leaders):
    game, radii = oracle.game, {name: _radius(value) for name, value in point.items()}
    for part in (*game.variables, *game.rows):
        if part.owner in (FOLLOWER, *(leader.name for leader in leaders)):
            for slack in part.slacks:
                room = sum(abs(c) * radii[names[0]] for names, c in slack.terms.items() if names)
                if slack.at(point) < -room:
                    return f"breaks {part.name} by {float(-slack.at(point)):.3g}"
    binary = {variable.name: point[variable.name] for variable in game.variables if variable.binary}
    if any(value not in (0, 1) for value in binary.values()):
        return "has a fractional binary variable"
    if not oracle.responds(_simplest(point)) and not oracle.responds(binary, point, radii):
        return "has no optimal response of the follower"
    return None


def _may_jump(oracle, answer, point):
    """Whether rounding could have left the strategies where the follower responds quite differently."""
    strategies = {variable.name: point[variable.name] for variable in oracle.game.strategies}
    radii = {name: _radius(value) for name, value in point.items()}
    return answer.rounded and any(
        oracle.responds(values) and not oracle.responds(values, point, radii)
        for values in _neighbours(oracle, strategies)
    )


def _neighbours(oracle, values):
    binary = {variable.name for variable in oracle.game.variables if variable.binary}
    steps = [(0,) if name in binary else (-1, 0, 1) for name in values]
    for signs in product(*steps):
        yield {n: v + s * ROUNDING * (SIZE + abs(v)) for (n, v), s in zip(values.items(), signs, strict=True)}


def _simplest(values):
    """Each value as the simple fraction that it was before rounding, if there is one."""
    simple = {name: Fraction(value).limit_denominator(2000) for name, value in values.items()}
    return {
        n: simple[n] if abs(simple[n] - v) <= ROUNDING * (SIZE + abs(v)) else v for n, v in values.items()
    }


def _radius(value):
    return DISTANCE * (SIZE + round(abs(value)))


def _allowed(objective):
    return TOLERANCE * max(abs(objective), SIZE)


def _least(objective):
    """The least gain that may be held against a point."""
    return max(TOLERANCE * abs(objective) / CLEARLY, NO_GAIN * SIZE)
