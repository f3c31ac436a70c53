"""The oracle: a plain game's responses, best responses and equilibria, in rational numbers.

The follower's KKT conditions are affine but for complementarity. Choosing the zero side of every pair
splits their solutions, over all strategies, into polyhedra. A leader's optimistic best response is the least
of its quadratic loss over those, with its rival held and each value of its binary variables in turn.
"""

from fractions import Fraction
from functools import cache, cached_property
from itertools import product
from math import inf, lcm

from .games import FOLLOWER, Polynomial, symbol
from .polyhedra import Polyhedron

REACH = 1000  # no value that matters in a plain game is larger
_SWEEPS = 4


class Oracle:
    def __init__(self, game):
        self.game = game
        self.names = [variable.name for variable in game.variables] + game.prices
        self._leaders_slacks = game.slacks_of(*(leader.name for leader in game.leaders))
        equations, pairs, multipliers = _kkt(game)
        self._entries = {name: k for k, name in enumerate(self.names + multipliers, start=1)}
        self._pieces = list(self._split(equations, pairs))
        self._best, self.stays_within_reach = cache(self._best), cache(self.stays_within_reach)

    def best(self, leader, values):
        """The leader's least loss against its rival's values, and a point that has it."""
        rivals = (variable.name for variable in self.game.strategies if variable.owner != leader.name)
        return self._best(leader, tuple((name, values[name]) for name in rivals))

    def _best(self, leader, held):
        return self.minimum(leader.loss, dict(held), self.game.slacks_of(leader.name))

    def completed(self, given):
        """A feasible point with these values, at which the leaders' losses have the least sum, or None."""
        total = sum(leader.loss for leader in self.game.leaders)
        return self.minimum(total, given, self._leaders_slacks)[1]

    def is_equilibrium(self, point):
        return all(leader.loss.at(point) == self.best(leader, point)[0] for leader in self.game.leaders)

    @cached_property
    def is_feasible(self):
        return any(not part.is_empty() for part in self._parts({}, self._leaders_slacks))

    @cached_property
    def is_unbounded(self):
        return len(self.game.leaders) == 1 and self.best(self.game.leaders[0], {})[0] == -inf

    @cached_property
    def equilibrium(self):
        """An exact equilibrium, or None. With two leaders, one may exist all the same."""
        for strategies in self._guesses():
            point = self.completed(strategies)
            if point and self.is_equilibrium(point):
                return point
        return None

    def _guesses(self):
        """Best responses in turn are piecewise affine, so Aitken's extrapolation can hit their limit."""
        if self.game.guess:
            yield self.game.guess
        point, path = {variable.name: variable.lower for variable in self.game.strategies}, []
        for _ in range(_SWEEPS):
            for leader in self.game.leaders:
                loss, point = self.best(leader, point)
                if abs(loss) == inf:
                    return
            path.append({variable.name: point[variable.name] for variable in self.game.strategies})
        yield path[-1]
        yield {name: _aitken(*(step[name] for step in path[-3:])) for name in path[-1]}

    def responds(self, held, near=None, radii=None):
        """Whether the follower has a response to `held`, with the values in `near` met within their radii."""
        box = [radii[name] + sign * (symbol(name) - near[name]) for name in near or () for sign in (1, -1)]
        return any(not part.is_empty() for part in self._parts(held, box))

    def stays_within_reach(self, name, sign):
        """Whether sign * variable <= REACH at every strategy and at every response to it."""
        game, slacks = self.game, []
        for leader in game.leaders:
            own = game.variables_of(leader.name)
            private = (r for r in game.rows_of(leader.name) if r.body.names <= {v.name for v in own})
            parts = [*own, *(row for row in private if not row.switch)]
            slacks += [slack for part in parts for slack in part.slacks]
        return all(part.is_empty() for part in self._parts({}, [*slacks, sign * symbol(name) - REACH]))

    def minimum(self, loss, held, slacks):
        """Over the follower's responses: inf if there is none, and -inf if the loss has no bound."""
        terms, multiple = self._integral(loss)
        quadratic = [(*(*entries, 0, 0)[:2], c) for entries, c in terms]
        found = [part.minimum(quadratic) for part in self._parts(held, slacks)]
        value, point = min(found, key=lambda pair: pair[0], default=(inf, None))
        values = point and {name: Fraction(point[self._entries[name]], point[0]) for name in self.names}
        return value / multiple, values

    def _parts(self, held, slacks):
        binary = [v.name for v in self.game.variables if v.binary and v.name not in held]
        inequalities = [self._form(slack) for slack in slacks]
        for choice in product((0, 1), repeat=len(binary)):
            values = held | dict(zip(binary, choice, strict=True))
            equations = [[(self._entries[n], v.denominator), (0, -v.numerator)] for n, v in values.items()]
            for piece in self._pieces:
                if (part := piece.where_zero(equations)) and (part := part.where_nonnegative(inequalities)):
                    yield part

    def _split(self, equations, pairs):
        sides = [[self._form(side) for side in pair] for pair in pairs]
        whole = Polyhedron.space(len(self._entries)).where_nonnegative([s for pair in sides for s in pair])
        pieces = [whole and whole.where_zero([self._form(equation) for equation in equations])]
        for pair in sides:
            pieces = [piece.where_zero([side]) for piece in pieces if piece for side in pair]
        bounds = [self._form(slack) for variable in self.game.strategies for slack in variable.slacks]
        for piece in pieces:
            if piece and (part := piece.where_nonnegative(bounds)) and not part.is_empty():
                yield piece

    def _integral(self, polynomial):
        multiple = lcm(*(c.denominator for c in polynomial.terms.values()))
        terms = polynomial.terms.items()
        return [([self._entries[name] for name in names], int(c * multiple)) for names, c in terms], multiple

    def _form(self, affine):
        return [(*(entries or [0]), c) for entries, c in self._integral(affine)[0]]


def _kkt(game):
    """The follower's equations, its complementary pairs, and the multipliers that are not prices."""
    if game.follower is None:
        return [], [], []
    own, rows = game.variables_of(FOLLOWER), game.rows_of(FOLLOWER)
    equations = {row.price or f"dual of {row.name}": row.body for row in rows if row.sense == "=="}
    parts = [*own, *(row for row in rows if row.sense != "==")]
    slacks = {f"multiplier {k}": s for k, s in enumerate(s for part in parts for s in part.slacks)}
    # An equation's multiplier is the derivative of the objective, in its own sense, by the right-hand side.
    sign = -1 if game.follower.maximizes else 1
    lagrangian = game.follower.objective - sum(symbol(name) * body for name, body in equations.items())
    lagrangian -= sign * sum((symbol(name) * slack for name, slack in slacks.items()), Polynomial())
    return (
        [*equations.values(), *(lagrangian.derivative(variable.name) for variable in own)],
        [(symbol(name), slack) for name, slack in slacks.items()],
        [name for name in (*equations, *slacks) if name not in game.prices],
    )


def _aitken(a, b, c):
    return c if c - b == b - a else c - (c - b) ** 2 / (c - 2 * b + a)
