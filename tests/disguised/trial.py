"""One run, from its seed: a plain game, a disguise, a call of `solve` or `check`, and the oracle's word."""

import traceback
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from random import Random

import epec

from .disguises import Disguised, choose, disguise
from .exact import REACH, Oracle
from .families import FAMILIES
from .games import FOLLOWER
from .judge import TOLERANCE, Answer, Claim, falsehood, weakness
from .writing import write_model, write_objective

RUNS_PER_GAME = 8  # consecutive seeds share a plain game, and so the oracle's work
TIME_LIMIT = 3.0
MOST_LOST = 0.03  # the share of runs that may lose the proof


@dataclass(frozen=True)
class Outcome:
    seed: int
    family: str
    disguises: tuple[str, ...]
    fault: str | None  # "false", "traceback" or "lost"
    why: str

    def __str__(self):
        return f"{self.seed} {self.fault}: {self.why} [{self.family}; {', '.join(self.disguises)}]"


@lru_cache(maxsize=4)
def plain_game(number):
    """The family's name, and the oracle of this game."""
    family = list(FAMILIES)[number % len(FAMILIES)]
    return family, Oracle(FAMILIES[family](Random(f"game {number}")))


class Trial:
    def __init__(self, seed):
        rng = Random(f"run {seed}")
        self.seed, (self.family, self.oracle) = seed, plain_game(seed // RUNS_PER_GAME)
        self.disguises = tuple(choose(rng, self.oracle.game))
        self.verb = rng.choice(("solve", "check", "check"))
        if self.verb == "check":
            self.values = _point_to_check(rng, self.oracle)
        else:
            self.values = _random_strategies(rng, self.oracle.game) if rng.random() < 0.3 else {}
        self.disguised = disguise(rng, self.oracle, self.disguises)
        self.game = pose(self.disguised, self.values)
        self.result = None

    def run(self):
        try:
            self.result = getattr(epec, self.verb)(self.game, time_limit=TIME_LIMIT, tolerance=TOLERANCE)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            return self.outcome("traceback", f"{error!r:.160} at {Path(place.filename).name}:{place.lineno}")
        try:
            answer = self._answer()
        except (ArithmeticError, TypeError, ValueError) as error:
            return self.outcome("false", f"{self.result.status} with a value that is no number: {error}")
        if why := falsehood(self.oracle, answer):
            return self.outcome("false", why)
        if why := weakness(self.oracle, answer):
            return self.outcome("lost", f"{why}: {self.result.reason}")
        if self.verb == "solve" and answer.status == "not_nash" and _is_solved_plainly(self.oracle):
            return self.outcome("lost", "not_nash, where the plain game is solved to nash")
        return self.outcome(None, answer.status)

    def outcome(self, fault, why):
        return Outcome(self.seed, self.family, self.disguises, fault, f"{self.verb}: {why}")

    def _answer(self):
        disguised, result = self.disguised, self.result
        given = self.values if self.verb == "check" else None
        rounded = disguised.rounds or any(float(value) != value for value in self.values.values())
        if not result.leaders:
            return Answer(result.status.value, given=given, rounded=rounded)
        component = _components(disguised, self.game)
        point = {name: disguised.plain(name, component(name).value) for name in self.oracle.names}
        claims = {name: self._claim(name, leader, point) for name, leader in result.leaders.items()}
        return Answer(result.status.value, point, claims, given, rounded)

    def _claim(self, name, leader, point):
        def plain(value):
            return None if value is None else value / float(self.disguised.unit(name))

        deviation, reached = None, None
        if leader.deviation:
            prices = {f"dual[{row.name}]": row.price for row in self.disguised.game.rows if row.price}
            values = {
                prices.get(n, n): v
                for n, v in (leader.deviation.strategy | leader.deviation.response).items()
            }
            deviation = point | {n: self.disguised.plain(n, v) for n, v in values.items() if n in point}
            reached = plain(leader.deviation.objective)
        figures = map(plain, (leader.objective, leader.gain, leader.gain_bound))
        return Claim(*figures, leader.gain_unbounded, deviation, reached)


def pose(disguised, values):
    """The game for epec, with these plain values in its variables."""
    model, data = write_model(disguised), disguised.game
    game = epec.Game(model)
    for player in sorted(data.players, key=lambda player: player.name != FOLLOWER):
        add = game.add_follower if player.name == FOLLOWER else game.add_leader
        owned = (data.variables_of(player.name), data.rows_of(player.name))
        objective = write_objective(disguised, player, _components(disguised, game))
        sense = "maximize" if player.maximizes else "minimize"
        add(player.name, *([model.component(p.name) for p in parts] for parts in owned), **{sense: objective})
    idle = {variable.name: 1 for variable in data.strategies} if values else {}
    for name, value in (idle | values).items():
        model.component(name).set_value(disguised.written(name, value), skip_validation=True)
    return game


def _components(disguised, game):
    rows = {row.price: game.model.component(row.name) for row in disguised.game.rows if row.price}
    return lambda name: (
        game.followers[FOLLOWER].dual(rows[name]) if name in rows else game.model.component(name)
    )


@lru_cache(maxsize=4)
def _is_solved_plainly(oracle):
    game = pose(Disguised(oracle.game), {})
    return epec.solve(game, time_limit=TIME_LIMIT, tolerance=TOLERANCE).status == "nash"


def _random_strategies(rng, game):
    values = {}
    for variable in game.strategies:
        span = 4 if variable.upper is None else variable.upper - variable.lower
        steps = 1 if variable.binary else rng.choice((1, 1, 4, 10))
        values[variable.name] = variable.lower + Fraction(rng.randint(0, span * steps), steps)
    return values


def _point_to_check(rng, oracle):
    """An equilibrium, a point beside one, or any point; at times with a response, which may be wrong."""
    game, known, draw = oracle.game, oracle.equilibrium, rng.random()
    continuous = [variable.name for variable in game.strategies if not variable.binary]
    if known and draw < 0.6 and max(map(abs, known.values())) <= REACH:
        values = {variable.name: known[variable.name] for variable in game.strategies}
        if draw < 0.25:
            values[rng.choice(continuous)] += Fraction(rng.choice((-1, 1)), rng.choice((4, 10, 100, 1000)))
    else:
        tries = (_random_strategies(rng, game) for _ in range(3))
        values = next(filter(oracle.completed, tries), None) or _random_strategies(rng, game)
    if game.follower and rng.random() < 0.3 and (point := oracle.completed(values)):
        response = [variable.name for variable in game.variables_of(FOLLOWER)]
        if max(map(abs, point.values())) <= REACH:
            values |= {name: point[name] for name in response}
            values[rng.choice(response)] += rng.choice((0, 0, 0, Fraction(1, 2), Fraction(-1, 100)))
    return values
