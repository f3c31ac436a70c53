"""The batch clearing, against the Pyomo clearing model and Silva's three-bus case."""

import math

import numpy as np
import pytest

import epec
from epec_markets.batch import BatchClearing, Trader
from epec_markets.network.schema import Line
from epec_markets.network.topology import Network


def network(buses, lines):
    keys = ("from", "to", "reactance", "limit")
    rows = [Line(name=str(n), **dict(zip(keys, line, strict=True))) for n, line in enumerate(lines)]
    return Network([str(bus) for bus in buses], rows, [])


def triangle(limit):
    grid = network("123", [(1, 2, 1, math.inf), (2, 3, 1, math.inf), (1, 3, 1, limit)])
    return BatchClearing(grid, [Trader("1", 1, 0, 2000), Trader("2", 1, 0, 2000), Trader("3", -1, 0, 2000)])


@pytest.mark.parametrize(
    ("limit", "bids", "quantity", "price"),
    [
        (math.inf, (11, 12, 12), (2000, 900, 2000), (12, 12, 12)),  # the most volume
        (600, (9, 11, 14), (0, 1800, 900), (8, 11, 14)),
        (600, (1, 25, 12), (900, 0, 0), (1, 25, 49)),  # the highest prices
        (600, (8, 8, 12), (0, 1800, 900), (4, 8, 12)),
        (600, (6, 10, 21), (0, 1800, 900), (-1, 10, 21)),
    ],
)
def test_silvas_tables(limit, bids, quantity, price):
    cleared = triangle(limit).clear([bids], [0, 0, 900])
    assert cleared.quantity[0] == pytest.approx(quantity)
    assert cleared.price[0] == pytest.approx(price)
    assert cleared.flow[0, 2] == pytest.approx((2 * quantity[0] + quantity[1]) / 3)


def test_silvas_figure_and_one_more_unit_of_load():
    cleared = triangle(600).clear([[6, 10, 0]] * 2, [[0, 0, 1800], [0, 0, 1801]], high=[2000, 2000, 0])
    assert cleared.price[0] == pytest.approx([6, 10, 14])
    assert cleared.feasible.tolist() == [True, False]
    assert np.isnan(cleared.quantity[1]).all()


def test_ties_share_by_capacity_and_scarcity_takes_the_last_bid():
    clearing = BatchClearing(network("ab", []), [Trader("a", 1, 0, 10), Trader("a", 1, 0, 30)])
    loads, high = [[20, 0], [20, 0], [10, 0], [40, 0]], [[10, 30], [40, 10], [10, 30], [10, 30]]
    cleared = clearing.clear([[2, 2], [2, 2], [2, 5], [2, 5]], loads, high)
    assert cleared.quantity == pytest.approx(np.array([[5, 15], [16, 4], [10, 0], [10, 30]]))
    assert cleared.price[:, 0] == pytest.approx([2, 2, 5, 5])
    assert np.isnan(cleared.price[:, 1]).all()


def test_rounding_beside_a_price_of_zero_is_no_contradiction():
    """In the third row free supply is ample, so prices are zero, and the buyers' marginal bids nearly so."""
    traders = [Trader("b", 1, 0, 4), Trader("a", 1, 0, 6), Trader("a", 1, -1, 3), Trader("b", 1, 0, 4)]
    traders += [Trader("a", -1, 0, 5, 0.3), Trader("b", -1, -1, 4, 0.3)]
    bids = 0.1 * np.array([[4, 0, 3, 1, 2, 1], [1, 2, 3, 0, 4, 2], [0, 0, 3, 0, 0, 2], [2, 4, 0, 2, 3, 4]])
    clearing = BatchClearing(network("ab", [("b", "a", 0.0281, 3)]), traders)
    cleared = clearing.clear(bids, [[0, 2], [2, 0], [0, 0], [0, 1]])
    assert cleared.quantity[2, 4:] == pytest.approx([0, 0.2 / 0.3])
    assert cleared.price[2] == pytest.approx([0, 0])


def random_market(seed):
    """Whole numbers, so that ties and degenerate vertices are common."""
    random = np.random.default_rng(seed)
    lines = [(b, int(random.integers(b)), 1, int(random.integers(1, 5))) for b in range(1, 5)]
    lines += [(0, 4, 2, 2), (1, 3, 1, math.inf)]
    traders = [
        Trader(
            str(random.integers(5)), sign, 0, int(random.integers(2, 7)), seed % 2 * int(random.integers(2))
        )
        for sign in (1, 1, 1, 1, -1, -1)
    ]
    return random, network(range(5), lines), traders


@pytest.mark.parametrize("seed", range(6))
def test_results_do_not_depend_on_the_batch(seed):
    random, grid, traders = random_market(seed)
    bids, loads = random.integers(1, 5, (50, 6)), random.integers(0, 3, (50, 5))
    whole = BatchClearing(grid, traders).clear(bids, loads)
    assert whole.feasible.any()
    other = BatchClearing(grid, traders)
    for row in reversed(range(50)):
        alone = other.clear(bids[[row]], loads[row])
        np.testing.assert_allclose(alone.quantity[0], whole.quantity[row], atol=1e-8)
        np.testing.assert_allclose(alone.price[0], whole.price[row], atol=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_the_pyomo_clearing(seed, tmp_path):
    random, grid, traders = random_market(seed)
    bids, loads = random.uniform(1, 9, (4, 6)), random.uniform(0, 1, (4, 5))
    cleared = BatchClearing(grid, traders).clear(bids, loads)
    for row in range(4):
        text = 'model = "cournot"\nname = "random"\n'
        for line in grid.lines:
            text += f"[[lines]]\nname = {line.name}\nfrom = {line.start}\nto = {line.end}\n"
            text += f"reactance = {line.reactance}\nlimit = {line.limit}\n"
        for bus, load in enumerate(loads[row]):
            text += f"[[demands]]\nbus = {bus}\nquantity = {load}\n"
        for n, (t, bid) in enumerate(zip(traders, bids[row], strict=True)):
            form = "[[generators]]\ncost = {}\ncost_slope = {}\ncapacity = {}\n"
            if t.sign < 0:
                form = "[[demands]]\nintercept = {}\nslope = {}\nmax = {}\n"
            text += form.format(bid, t.slope, t.high) + f'name = "t{n}"\nbus = {t.bus}\n'
        (path := tmp_path / "random.toml").write_text(text)
        result = epec.solve(path)
        assert result.status == ("optimal" if cleared.feasible[row] else "infeasible")
        if cleared.feasible[row]:
            tables = result.tables
            assert cleared.price[row] == pytest.approx(tables["buses"]["price"].tolist(), abs=1e-5)
            assert cleared.flow[row] == pytest.approx(tables["lines"]["flow"].tolist(), abs=1e-5)
            assert cleared.quantity[row, :4] == pytest.approx(
                tables["generators"]["output"].tolist(), abs=1e-5
            )


def test_bad_input_is_refused():
    with pytest.raises(epec.ModelError, match="loads has shape"):
        triangle(600).clear([[1, 2, 3]], [900])
    with pytest.raises(epec.ModelError, match="finite"):
        triangle(600).clear([[1, 2, math.nan]])
    with pytest.raises(epec.ModelError, match="without end"):
        triangle(math.inf).clear([[1, 2, 3]], high=[math.inf] * 3)
