"""Random plain games. Their data are small integers, so ties and degenerate vertices are common."""

from fractions import Fraction

from .games import FOLLOWER, Game, symbol


def bilevel(rng):
    return _entry(rng) if rng.random() < 0.12 else _linear_quadratic(rng)


def dispatch(rng):
    return _market(rng, ["firm"])


def two_leaders(rng):
    kinds = [_cournot, _boxes, _tracking, _two_markets, _matrix_game, _shared_follower, _two_bidders]
    return rng.choices(kinds, weights=[6, 3, 3, 2, 1, 2, 2])[0](rng)


FAMILIES = {"bilevel": bilevel, "dispatch": dispatch, "two leaders": two_leaders}


def _combination(rng, symbols, most=3):
    """Every symbol may be left out but one."""
    kept = rng.randrange(len(symbols))
    sizes = [rng.randint(int(k == kept), most) for k in range(len(symbols))]
    return sum(rng.choice((-1, 1)) * size * one for size, one in zip(sizes, symbols, strict=True))


def _capped(rng, game, name, owner, most):
    """A variable from 0 to `most`, which is a bound or a row."""
    if rng.random() < 0.6:
        return game.variable(name, owner, 0, most)
    game.row(owner, symbol(name) - most, "<=")
    return game.variable(name, owner, 0)


def _switched(game, owner, quantity, most):
    """A binary variable without which the quantity is zero."""
    on = game.variable(f"on_{owner}", owner, 0, 1, binary=True)
    game.row(owner, quantity - most * on, "<=", switch=f"on_{owner}")
    return on


def _linear_quadratic(rng):
    is_lp = rng.random() < 0.55
    extra = rng.choices(["", "binary", "open", "demanding"], weights=[7, 4, 5, 4])[0]
    game = Game(f"{'LP' if is_lp else 'QP'} follower {extra}".strip())
    most = rng.randint(2, 6)
    x = [game.variable("x0", "leader", 0) if extra == "open" else _capped(rng, game, "x0", "leader", most)]
    if rng.random() < 0.4:
        x.append(game.variable("x1", "leader", rng.randint(-3, 0), rng.randint(2, 5)))
    y = [
        game.variable(
            f"y{k}", FOLLOWER, 0 if is_lp else rng.choice((0, 0, -2, None)), rng.choice((None, None, 4))
        )
        for k in range(rng.choice((1, 2, 2)))
    ]
    inside = {variable.name: rng.randint(0, 2) for variable in game.variables}

    def add_row(owner, body, sense):
        room = {"<=": 1, ">=": -1, "==": 0}[sense] * rng.randint(0, 3)
        game.row(owner, body - body.at(inside) - room, sense)

    if is_lp:
        total = sum(rng.randint(1, 2) * one for one in y)
        add_row(FOLLOWER, total + rng.randint(-2, 1) * x[0], rng.choice(("<=", "<=", "==")))
        cost = rng.choice((-total, total, _combination(rng, y), _combination(rng, y)))
        if rng.random() < 0.3:
            cost += rng.choice((-1, 1)) * rng.choice(x) * rng.choice(y)
    else:
        cost = sum(rng.randint(1, 2) * (one - _combination(rng, x, 2) - rng.randint(-2, 3)) ** 2 for one in y)
        cost += rng.randint(-1, 1) * y[0] * y[-1] if len(y) > 1 else 0
    for _ in range(rng.randint(0, 2)):
        add_row(FOLLOWER, _combination(rng, y) + rng.randint(-2, 2) * rng.choice(x), rng.choice(("<=", ">=")))
    _either_sense(rng, game, FOLLOWER, cost)

    loss = _combination(rng, x + y, 4)
    shape = rng.choice(("linear", "linear", "distance", "bilinear"))
    if shape == "distance":
        loss = sum((one - rng.randint(0, 4)) ** 2 for one in x + y)
    elif shape == "bilinear":
        loss += rng.choice((-1, 1)) * rng.choice(x) * rng.choice(y)
    if extra == "binary":
        loss += rng.randint(1, 5) * _switched(game, "leader", x[0], most) - rng.randint(0, 3) * x[0]
    if extra == "open":  # often unbounded
        loss -= rng.randint(0, 6) * x[0]
    if extra == "demanding":  # often infeasible, though the rows alone can be met
        demand = _combination(rng, y)
        game.row("leader", demand - demand.at(inside) - rng.randint(0, 3), ">=")
    elif rng.random() < 0.4:
        add_row("leader", _combination(rng, x + y), rng.choice(("<=", ">=")))
    _either_sense(rng, game, "leader", loss)
    return game


def _either_sense(rng, game, name, loss):
    if rng.random() < 0.5:
        game.minimize(name, loss)
    else:
        game.maximize(name, -loss)


def _entry(rng):
    """Stackelberg's leader with a fixed cost. Beyond the intercept it can only lose."""
    game, intercept = Game("entry"), rng.randint(4, 12)
    x, y = game.variable("x", "leader", 0), game.variable("y", FOLLOWER, 0)
    on, price = _switched(game, "leader", x, 2 * intercept), intercept - x - y
    game.maximize(FOLLOWER, (price - rng.randint(0, 2)) * y)
    game.maximize("leader", (price - rng.randint(0, 2)) * x - rng.randint(1, 8) * on)
    return game


def _market(rng, firms):
    """Firms bid prices or quantities, and are paid their bus's dual. Shedding caps the price."""
    buses, shedding = range(rng.choice((1, 1, 2))), rng.choice((12, 20, 50))
    bids_price = rng.random() < 0.55
    game = Game(f"{'price' if bids_price else 'quantity'} bids at {len(buses)} bus(es)")
    supply = [game.variable(f"shed{bus}", FOLLOWER, 0) for bus in buses]
    cost = shedding * sum(supply)
    for k in range(rng.randint(1, 4 - max(len(buses), len(firms)))):
        output = _capped(rng, game, f"rival{k}", FOLLOWER, rng.randint(2, 8))
        supply[rng.choice(buses)] += output
        cost += rng.randint(2, 9) * output + (Fraction(1, 2) * output**2 if rng.random() < 0.2 else 0)
    for firm in firms:
        bus, capacity = rng.choice(buses), rng.randint(2, 8)
        own_cost = rng.randint(10, 11) if rng.random() < 0.2 else rng.randint(0, 4)  # dear: often priced out
        if bids_price:
            bid = game.variable(f"bid_{firm}", firm, rng.choice((0, own_cost)), rng.choice((12, shedding)))
            output = _capped(rng, game, f"output_{firm}", FOLLOWER, capacity)
            cost += bid * output
        else:
            offer = _capped(rng, game, f"offer_{firm}", firm, capacity)
            output = game.variable(f"output_{firm}", FOLLOWER, 0)
            game.row(FOLLOWER, output - offer, "<=")
            cost += rng.choice((0, own_cost)) * output
        supply[bus] += output
        game.maximize(firm, (symbol(f"price{bus}") - own_cost) * output)
    if len(buses) == 2:
        limit = rng.randint(1, 4)
        flow = game.variable("flow", FOLLOWER, -limit, limit)
        supply = [supply[0] - flow, supply[1] + flow]
    for bus in buses:
        demand = rng.randint(2, 12 // len(buses))
        if bus == 0 and rng.random() < 0.4:  # a load that bids, so that the balance has no constant
            demand = _capped(rng, game, "demand", FOLLOWER, demand)
            cost -= rng.choice((10, 2 * shedding)) * demand
        game.row(FOLLOWER, supply[bus] - demand, "==", price=f"price{bus}")
    game.minimize(FOLLOWER, cost)
    return game


def _two_bidders(rng):
    return _market(rng, ["a", "b"])


def _cournot(rng):
    extra = rng.choice(("", "fringe", "fringe", "shared limit", "entry"))
    game, intercept = Game(f"Cournot {extra}".strip(), coercive=True), rng.randint(8, 16)
    outputs = {
        firm: _capped(rng, game, f"q_{firm}", firm, rng.randint(2, 8))
        if rng.random() < 0.5
        else game.variable(f"q_{firm}", firm, 0)
        for firm in "ab"
    }
    price, limit = intercept - sum(outputs.values()), rng.randint(3, 9)
    if extra == "fringe":
        fringe = game.variable("fringe", FOLLOWER, 0, rng.choice((None, 1, 3)))
        price -= fringe
        game.maximize(FOLLOWER, (price - rng.randint(1, 6)) * fringe)
    for firm, output in outputs.items():
        profit = (price - (intercept - 1 if rng.random() < 0.15 else rng.randint(0, 4))) * output
        if extra == "shared limit":
            game.row(firm, sum(outputs.values()) - limit, "<=")
        if extra == "entry" and (firm == "a" or rng.random() < 0.3):
            profit -= rng.randint(1, 12) * _switched(game, firm, output, 2 * intercept)
        game.maximize(firm, profit)
    return game


def _on_intervals(rng, game):
    return [game.variable(f"x_{name}", name, rng.randint(-3, 0), rng.randint(2, 5)) for name in "ab"]


def _boxes(rng):
    """A loss may be concave, and there may be no pure equilibrium."""
    game = Game("quadratic losses")
    x = _on_intervals(rng, game)
    for name, own, other in zip("ab", x, x[::-1], strict=True):
        slope = rng.choice((-2, -1, 1, 2)) * other + rng.randint(-4, 4)
        _either_sense(rng, game, name, rng.choice((-1, 0, 1, 1, 2)) * own**2 + slope * own)
    return game


def _tracking(rng):
    """Both losses are zero at the equilibrium, unless one leader flees, when there is none."""
    flees = rng.random() < 0.15
    game = Game("hunter and prey" if flees else "tracking")
    x = _on_intervals(rng, game)
    if flees:
        game.minimize("a", (x[0] - x[1]) ** 2)
        game.maximize("b", (x[0] - x[1]) ** 2)
        return game
    game.guess = {"x_a": rng.randint(0, 2), "x_b": rng.randint(0, 2)}
    for name, own, other in zip("ab", x, x[::-1], strict=True):
        miss = rng.randint(1, 3) * own + rng.randint(-2, 2) * other
        game.minimize(name, (miss - miss.at(game.guess)) ** 2)
    return game


def _two_markets(rng):
    game = Game("budgets")
    sales = {firm: [game.variable(f"q_{firm}{k}", firm, 0) for k in range(2)] for firm in "ab"}
    prices = [rng.randint(6, 14) - a - b for a, b in zip(*sales.values(), strict=True)]
    for firm, own in sales.items():
        game.row(
            firm, own[0] + rng.randint(1, 2) * own[1] - rng.randint(2, 8), rng.choice(("<=", "<=", "=="))
        )
        game.maximize(firm, sum((p - rng.randint(0, 3)) * q for p, q in zip(prices, own, strict=True)))
    return game


def _matrix_game(rng):
    """Zero-sum, and the only equilibrium leaves each leader indifferent."""
    game = Game("matrix game")
    p, q = ([game.variable(f"{name}{k}", name, 0, rng.choice((1, None))) for k in range(2)] for name in "ab")
    a, b, c, d = (sign * rng.randint(1, 4) for sign in (1, -1, -1, 1))
    payoff = p[0] * (a * q[0] + b * q[1]) + p[1] * (c * q[0] + d * q[1])
    game.row("a", sum(p) - 1, "==")
    game.row("b", sum(q) - 1, "==")
    game.maximize("a", payoff)
    game.minimize("b", payoff)
    shares = {"a0": d - c, "a1": a - b, "b0": d - b, "b1": a - c}
    game.guess = {name: Fraction(share, a - b - c + d) for name, share in shares.items()}
    return game


def _shared_follower(rng):
    """After Pang and Fukushima: the follower puts a kink in both losses, or has a tie that they dispute."""
    has_tie = rng.random() < 0.5
    game = Game("shared tie" if has_tie else "shared kink")
    x = _on_intervals(rng, game)
    y = [game.variable(f"y{k}", FOLLOWER, 0) for k in range(1 + has_tie)]
    if has_tie:
        game.row(FOLLOWER, sum(y) - rng.randint(0, 1) * x[0] - rng.randint(3, 6), "==")
        game.minimize(FOLLOWER, sum(y))
    else:
        game.minimize(FOLLOWER, (y[0] + _combination(rng, x, 2) - rng.randint(0, 3)) ** 2)
    for name, own, response in zip("ab", x, (y[0], y[-1]), strict=True):
        if has_tie or rng.random() < 0.5:
            game.minimize(name, (own - rng.randint(0, 2)) ** 2 + (response - rng.randint(1, 3)) ** 2)
        else:
            game.minimize(name, rng.choice((-1, 1)) * own + rng.choice((-2, 2)) * response)
    return game
