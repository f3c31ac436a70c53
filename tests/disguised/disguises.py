"""Other ways to write the same game.

A variable is written as X = unit * x + origin, and a row or objective is multiplied by its unit. All else
is a change to the game's exact data, which stay in plain units until the model is written.
"""

from dataclasses import dataclass, field, replace
from fractions import Fraction

from .exact import REACH, Oracle
from .games import FOLLOWER, Game, Polynomial, symbol

PLACEHOLDERS = (99999, 10**9, 10**20)


@dataclass
class Disguised:
    game: Game
    units: dict[str, Fraction] = field(default_factory=dict)  # by the name of a variable, row or player
    origins: dict[str, Fraction] = field(default_factory=dict)
    multiplied_out: bool = False

    @property
    def rounds(self):
        """Whether floats hold this game only nearly."""
        return bool(self.units or self.origins)

    def unit(self, name):
        row = next((row for row in self.game.rows if row.price == name), None)
        return self.unit(FOLLOWER) / self.unit(row.name) if row else self.units.get(name, Fraction(1))

    def written(self, name, value):
        return None if value is None else float(self.unit(name) * value + self.origins.get(name, 0))

    def plain(self, name, value):
        return (Fraction(value) - self.origins.get(name, 0)) / self.unit(name)


def disguise(rng, oracle: Oracle, chosen):
    plain = oracle.game
    lists = {key: list(getattr(plain, key)) for key in ("variables", "rows", "players")}
    disguised = Disguised(replace(plain, **lists))
    for name, change in DISGUISES.items():
        if name in chosen:
            change(rng, disguised, oracle)
    return disguised


def choose(rng, game):
    """One disguise in half of the draws, and otherwise several or all."""
    names = [name for name in DISGUISES if name != "big-M" or any(row.switch for row in game.rows)]
    if rng.random() < 0.5:
        return rng.choices(names, weights=[4 if name == "big-M" else 1 for name in names])
    chosen = rng.sample(names, rng.choice((2, 2, 3, 3, 4, 5, 7, len(names))))
    return [name for name in names if name in chosen]


def _some(rng, items):
    return rng.sample(items, rng.randint(1, len(items))) if items else []


def _continuous(game):
    return [variable for variable in game.variables if not variable.binary]


def _change(items, old, **changes):
    place = [item.name for item in items].index(old.name)
    items[place] = replace(items[place], **changes)


def _sides(variables, bounded):
    return [
        (variable, side, sign)
        for variable in variables
        for side, sign in (("lower", -1), ("upper", 1))
        if (getattr(variable, side) is not None) == bounded
    ]


def _bounds_as_rows(rng, disguised, _):
    _move_to_rows(disguised.game, _some(rng, _sides(_continuous(disguised.game), bounded=True)))


def _move_to_rows(game, sides):
    for variable, side, sign in sides:
        game.row(variable.owner, symbol(variable.name) - getattr(variable, side), "<=" if sign > 0 else ">=")
        _change(game.variables, variable, **{side: None})


def _redundant_row(rng, disguised, _):
    """A copy or a sum of a player's own rows and bounds. One with a price would share its dual."""
    game = disguised.game
    for player in _some(rng, game.players):
        rows = [row for row in game.rows_of(player.name) if not row.price and not row.switch]
        slacks = [slack for part in (*game.variables_of(player.name), *rows) for slack in part.slacks]
        if rows and rng.random() < 0.3:
            row = rng.choice(rows)
            game.row(player.name, rng.randint(1, 3) * row.body, row.sense)
        elif slacks:
            total = sum(rng.randint(1, 2) * slack for slack in rng.sample(slacks, min(len(slacks), 2)))
            is_own = total.names & {variable.name for variable in game.variables_of(player.name)}
            game.row(player.name, (total if is_own else slacks[0]) + rng.choice((0, 0, 1, 10)), ">=")


def _idle_variable(rng, disguised, _):
    game = disguised.game
    for player in _some(rng, game.players):
        bounds = rng.choice(((None, None), (0, None), (0, 1), (-5, 5), (0, rng.choice(PLACEHOLDERS))))
        idle = game.variable(f"idle_{player.name}", player.name, *bounds)
        if rng.random() < 0.3:
            game.row(player.name, idle - 3, "<=")


def _draw_units(rng, disguised, parts):
    for part in _some(rng, parts):
        power = rng.randint(-6, 6) if rng.random() < 0.3 else rng.uniform(-6, 6)
        disguised.units[part.name] = Fraction(f"{10.0**power:.3g}")


def _variable_units(rng, disguised, _):
    _draw_units(rng, disguised, _continuous(disguised.game))


def _row_units(rng, disguised, _):
    _draw_units(rng, disguised, disguised.game.rows)


def _objective_units(rng, disguised, _):
    _draw_units(rng, disguised, disguised.game.players)


def _origins(rng, disguised, _):
    for variable in _some(rng, _continuous(disguised.game)):
        distance = Fraction(f"{10 ** rng.uniform(1, 6):.{rng.choice((1, 3, 8))}g}")
        origin = rng.choice((1, 1, -1)) * distance * disguised.unit(variable.name)
        disguised.origins[variable.name] = Fraction(float(origin))


def _origins_multiplied_out(rng, disguised, oracle):
    _origins(rng, disguised, oracle)
    disguised.multiplied_out = True


def _placeholder(rng, least):
    return rng.choice([number for number in PLACEHOLDERS if number > least])


def _extent(disguised, name):
    """More than the written variable's magnitude ever is."""
    return abs(disguised.origins.get(name, 0)) + 2 * REACH * disguised.unit(name)


def _never_binds(oracle, variable, sign, owner):
    """Whether `owner` may be told to keep sign * variable small, and the game stays the same."""
    game = oracle.game
    if variable.name not in oracle.names:
        return False
    if variable.owner == owner != FOLLOWER:
        # A leader loses nothing with strategies that are never its best.
        optimum = len(game.leaders) == 1 and oracle.equilibrium
        if game.coercive or (optimum and max(map(abs, optimum.values())) <= REACH):
            return True
    return oracle.stays_within_reach(variable.name, sign)


def _placeholder_bounds(rng, disguised, oracle):
    """Often with the true limits in rows, so that no bound tells of a variable's size."""

    def free_sides():
        sides = _sides(disguised.game.variables, bounded=False)
        return [(v, side, sign) for v, side, sign in sides if _never_binds(oracle, v, sign, v.owner)]

    if rng.random() < 0.5 or not free_sides():
        bounded = _sides(_continuous(disguised.game), bounded=True)
        _move_to_rows(disguised.game, [(v, side, sign) for v, side, sign in bounded if sign > 0])
    sides, usual, varied = free_sides(), rng.choice(PLACEHOLDERS), rng.random() < 0.3
    for variable, side, sign in sides if rng.random() < 0.7 else _some(rng, sides):
        least = _extent(disguised, variable.name)
        number = usual if usual > least and not varied else _placeholder(rng, least)
        _change(disguised.game.variables, variable, **{side: disguised.plain(variable.name, sign * number)})


def _placeholder_row(rng, disguised, oracle):
    game = disguised.game
    for player in _some(rng, game.players):
        sign = rng.choice((1, 1, -1))
        safe = [v for v in _continuous(game) if _never_binds(oracle, v, sign, player.name)]
        if own := [variable for variable in safe if variable.owner == player.name]:
            names = sorted({v.name for v in (*_some(rng, own), *rng.sample(safe, rng.randint(0, 1)))})
            total = sum(
                disguised.unit(name) * symbol(name) + disguised.origins.get(name, 0) for name in names
            )
            number = _placeholder(rng, sum(_extent(disguised, name) for name in names))
            game.row(player.name, total - sign * number, "<=" if sign > 0 else ">=")


def _big_m(rng, disguised, _):
    for row in [row for row in disguised.game.rows if row.switch]:
        unit, needed = disguised.unit(row.name), -row.body.terms[row.switch,]
        number = rng.choice([n for n in (*PLACEHOLDERS, 10**6, 10**9, 10**12) if n > needed * unit])
        _change(disguised.game.rows, row, body=row.body - (number / unit - needed) * symbol(row.switch))


def _order(rng, disguised, _):
    def shuffled(polynomial):
        return Polynomial(rng.sample(list(polynomial.terms.items()), len(polynomial.terms)))

    game = disguised.game
    game.rows = [replace(row, body=shuffled(row.body)) for row in game.rows]
    game.players = [replace(player, objective=shuffled(player.objective)) for player in game.players]
    for parts in (game.variables, game.rows, game.players):
        rng.shuffle(parts)


# In the order of application: placeholders come after units, since they are typed as they stand.
DISGUISES = {
    "bound as row": _bounds_as_rows,
    "redundant row": _redundant_row,
    "idle variable": _idle_variable,
    "variable units": _variable_units,
    "row units": _row_units,
    "objective units": _objective_units,
    "origin in place": _origins,
    "origin multiplied out": _origins_multiplied_out,
    "placeholder bound": _placeholder_bounds,
    "placeholder row": _placeholder_row,
    "big-M": _big_m,
    "order": _order,
}
