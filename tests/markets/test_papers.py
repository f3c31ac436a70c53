"""Exact values for the two towns of Borenstein and others, and for the two three-node examples of
Ehrenmann and Neuhoff, "A Comparison of Electricity Market Designs in Networks".
"""

import math

import numpy as np
import pytest
from pytest import approx

import epec
from oracle.first_order import solve_linear

# The first test derives these fractions, without epec.
EXACT = {
    ("ehrenmann-1", "separated"): {
        "output": [33 / 4],
        "demand": [-13 / 4, -1 / 4, 47 / 4],
        "export": [13 / 4, 17 / 2, -47 / 4],
        "price": [13 / 2, 33 / 4, 10],
        "totals": [21 / 4, 1089 / 16, 3357 / 32],  # line price, profit, welfare
    },
    ("ehrenmann-1", "integrated"): {
        "output": [33 / 2],
        "demand": [-1 / 2, 5 / 2, 29 / 2],
        "export": [1 / 2, 14, -29 / 2],
        "price": [1, 11 / 2, 10],
        "totals": [27 / 2, 363 / 4, 1293 / 8],
    },
    ("ehrenmann-2", "separated"): {
        "output": [115 / 62, 295 / 31],
        "demand": [-115 / 62, 60 / 31, 350 / 31],
        "export": [115 / 31, 235 / 31, -350 / 31],
        "price": [230 / 31, 1180 / 31, 2130 / 31],
        "totals": [2850 / 31, 461575 / 1922, 742200 / 961],
    },
    ("ehrenmann-2", "integrated"): {
        "output": [5 / 34, 185 / 17],
        "demand": [-5 / 2, 20 / 17, 210 / 17],
        "export": [45 / 17, 165 / 17, -210 / 17],
        "price": [10, 660 / 17, 1150 / 17],
        "totals": [1470 / 17, 8375 / 34, 222000 / 289],
    },
}
RUNS = [(*case, method) for case in EXACT for method in ("auto", "gauss-seidel")]
RUNS += [(name, "integrated", "penalty") for name in ("ehrenmann-1", "ehrenmann-2")]
GATE = {"name": "1-3", "limit": 5, "factors": {"1": 2 / 3, "2": 1 / 3}}

# By node: the intercept and slope of net demand, and the slope of the monopolist's marginal cost.
EXAMPLES = {
    "ehrenmann-1": ((0, 8, 10), (2, 1, 0), {1: 0}),
    "ehrenmann-2": ((0, 40, 80), (4, 1, 1), {0: 0, 1: 3}),
}


@pytest.mark.parametrize(("name", "design"), EXACT)
def test_the_fractions_solve_the_first_order_conditions(name, design):
    """Line 1-3 is full and no other limit binds, so the clearing is linear and profit is quadratic."""
    intercept, slope, plants = EXAMPLES[name]
    intercept, slope, cost_slope = map(np.array, (intercept, slope, list(plants.values())))
    at, ptdf = np.eye(3)[list(plants)], np.array([2 / 3, 1 / 3, 0])

    def clear(output):
        def conditions(z):
            demand, hub_price, line_price = z[:3], z[3], z[4]
            export = output @ at - demand
            return [
                *(intercept - slope * demand - hub_price + line_price * ptdf),
                sum(export),
                ptdf @ export - 5,
            ]

        z = solve_linear(conditions, 5)
        return z[:3], intercept - slope * z[:3], z[4]

    # How one more unit from each plant moves the price at each plant. With exports given, only its own moves.
    effect = np.array([at @ (clear(step)[1] - clear(0 * step)[1]) for step in np.eye(len(at))])
    effect = effect if design == "integrated" else -np.diag(at @ slope)
    output = solve_linear(lambda s: at @ clear(s)[1] + effect @ s - cost_slope * s, len(at))
    demand, price, line_price = clear(output)
    cost = cost_slope @ output**2 / 2
    totals = [line_price, at @ price @ output - cost, intercept @ demand - slope @ demand**2 / 2 - cost]
    derived = np.r_[output, demand, output @ at - demand, price, totals]
    assert derived == approx(np.concatenate(list(EXACT[name, design].values())), abs=1e-9)


def assert_exact(result, name, design, table="lines"):
    exact, corridor = EXACT[name, design], result.tables[table].set_index("name").loc["1-3"]
    assert result.status == "nash"
    assert list(result.leaders) == ["monopolist"]
    assert list(result.tables["generators"]["output"]) == approx(exact["output"], abs=1e-6)
    for column in ("demand", "export", "price"):
        assert list(result.tables["buses"][column]) == approx(exact[column], abs=1e-6)
    totals = [corridor["shadow_price"], result.leaders["monopolist"].objective, result.summary["welfare"]]
    assert totals == approx(exact["totals"], abs=1e-6)
    assert corridor["flow"] == approx(5, abs=1e-6)


@pytest.mark.parametrize(("name", "design", "method"), RUNS)
def test_the_four_solutions(name, design, method):
    instance = epec.load(name, overrides={"market.design": design})
    assert_exact(epec.solve(instance, method=method), name, design)


@pytest.mark.parametrize(("name", "design"), EXACT)
@pytest.mark.parametrize(
    ("overrides", "table"),
    [
        ({"lines.1-3.reverse_limit": math.inf}, "lines"),
        ({"lines": [], "flowgates": [GATE]}, "flowgates"),
        ({"lines.1-3.limit": None, "flowgates": [GATE]}, "flowgates"),
    ],
    ids=["one direction", "flowgate alone", "flowgate beside lines"],
)
def test_other_statements_of_the_limit(name, design, overrides, table):
    instance = epec.load(name, overrides={"market.design": design, **overrides})
    assert_exact(epec.solve(instance), name, design, table)


@pytest.mark.parametrize(("name", "welfare_rises"), [("ehrenmann-1", True), ("ehrenmann-2", False)])
def test_integration_raises_profit_but_not_always_welfare(name, welfare_rises):
    tables = epec.compare(name).tables
    welfare, profit = tables["summary"].loc["welfare"], tables["profits"].loc["monopolist"]
    assert (welfare["integrated"] > welfare["separated"]) == welfare_rises
    assert profit["integrated"] > profit["separated"]


@pytest.mark.parametrize(("output", "prices", "line_price"), [(2, [10, 10, 10], 0), (6, [8, 9, 10], 3)])
def test_dispatch_in_example_1(output, prices, line_price):
    result = epec.check("ehrenmann-1", {"s2": output})
    assert list(result.tables["buses"]["price"]) == approx(prices)
    assert result.tables["lines"]["shadow_price"].max() == approx(line_price, abs=1e-6)
    assert result.leaders["monopolist"].gain == approx(363 / 4 - output * prices[1])


def test_a_separated_deviation_holds_the_export_fixed():
    # At s2 = 6 the operator exports 3 + 2 s2 / 3 = 7, and the best response to that is 4 + 7 / 2.
    result = epec.check(epec.load("ehrenmann-1", overrides={"market.design": "separated"}), {"s2": 6})
    assert result.status == "not_nash"
    assert result.leaders["monopolist"].deviation.strategy == approx({"output[s2]": 7.5})


@pytest.mark.parametrize(
    ("design", "cells", "totals"),
    [
        ("separated", [1.86, 9.52, 1.86, -1.94, -11.29, 7.42, 38.07, 68.71], [240.2, 772.3]),
        ("integrated", [0.15, 10.89, 2.5, -1.18, -12.35, 10, 38.82, 67.65], [246.3, 768.2]),
    ],
)
def test_the_printed_table_of_example_2_with_q3_swapped(design, cells, totals):
    """The table in section 3.3 of the paper, and the profit and welfare in the text below it."""
    result = epec.solve(epec.load("ehrenmann-2", overrides={"market.design": design}))
    buses = result.tables["buses"]
    assert [*result.tables["generators"]["output"], *-buses["demand"], *buses["price"]] == approx(
        cells, abs=0.01
    )
    assert [result.summary["producer_surplus"], result.summary["welfare"]] == approx(totals, abs=0.06)


@pytest.mark.parametrize("method", ["auto", "gauss-seidel", "penalty"])
def test_two_towns(method):
    """With the line slack, the price is 10 - total / 2. Each firm makes 20 / 3, at a price of 10 / 3."""
    result = epec.solve("two-towns", method=method)
    assert result.status == "nash"
    for name, leader in result.leaders.items():
        assert leader.strategy == approx({f"output[{name}]": 20 / 3}, abs=1e-6)
        assert leader.objective == approx(200 / 9, abs=1e-6)
    assert result.summary["welfare"] == approx(800 / 9)


def test_on_a_thin_line_the_stationary_point_is_no_equilibrium():
    """A firm that lets the line fill with imports of 0.5 earns (9.5 - x) x, which is greatest at 4.75."""
    result = epec.check(epec.load("two-towns", "thin"), {"north": 20 / 3, "south": 20 / 3})
    assert result.status == "not_nash"
    assert list(result.leaders) == ["north", "south"]
    for name, leader in result.leaders.items():
        assert leader.stationarity == "S"
        assert leader.gain == approx(4.75**2 - 200 / 9, abs=1e-6)
        assert leader.deviation.strategy == approx({f"output[{name}]": 4.75})


@pytest.mark.parametrize(("shift", "status"), [(-1e-3, "not_nash"), (1e-3, "nash")])
def test_the_least_limit_that_supports_the_equilibrium(shift, status):
    """Behind a full line of limit K a firm earns (10 - K)² / 4, which equals 200 / 9 at this K."""
    instance = epec.load("two-towns", overrides={"lines.tie.limit": 10 * (1 - 2 * math.sqrt(2) / 3) + shift})
    assert epec.check(instance, {"north": 20 / 3, "south": 20 / 3}).status == status
