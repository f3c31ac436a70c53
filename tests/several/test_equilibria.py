import json

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import epec
from epec.driver.comparison import spread


def coordination(curved=False):
    """Each responds with clip(2 x_rival − 1/2), so that (0, 0), (1/2, 1/2) and (1, 1) are the equilibria."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(0, 1))
    game = epec.Game(m)
    for i in m.x:
        miss = (m.x[i] - 2 * m.x[1 - i] + 0.5) ** 2
        game.add_leader(i, m.x[i], minimize=1 + miss + (miss**2 if curved else 0))
    return m, game


@pytest.mark.parametrize("curved", [False, True])
def test_all_three_equilibria_the_unstable_one_too(curved):
    _, game = coordination(curved)
    found = epec.equilibria(game, starts=8)
    assert [result.status for result in found.results] == ["nash"] * 3
    points = [[low for low, _ in one.ranges.values()] for one in found.sets]
    assert np.array(points) == approx(np.array([[0, 0], [0.5, 0.5], [1, 1]]), abs=1e-6)
    assert [one.dimension for one in found.sets] == [0, 0, 0]


def test_the_selected_equilibrium_is_loaded():
    m, game = coordination()
    epec.equilibria(game, best=m.x[0] + m.x[1])
    assert m.x[0].value == approx(1)
    epec.equilibria(game, worst=(m.x[0] - 0.4) ** 2)
    assert m.x[0].value == approx(0.5)


def test_hu_and_ralphs_continuum_and_the_no_trade_set(cli):
    run = cli("solve", "hu-ralph-2bus", "--scenario", "congested", "--all", "--best", "welfare", "--json")
    found = json.loads(run.out)
    trade, idle = (result["continuum"] for result in found["results"])
    assert (run.status, found["exhaustive"], trade["dimension"], idle["dimension"]) == (0, False, 1, 2)
    assert np.array(list(trade["ranges"].values())) == approx(np.array([[3, 4], [7, 8]]), abs=1e-4)
    assert np.array(list(idle["ranges"].values())) == approx(np.array([[10, 100], [0, 1]]), abs=1e-2)
    own = {k: x for one in found["results"][0]["leaders"].values() for k, x in one["strategy"].items()}
    assert trade["points"][0] == own
    for name, ends in trade["ranges"].items():
        assert [pick(point[name] for point in trade["points"]) for pick in (min, max)] == ends
    assert found["selected"]["summary"]["welfare"] == approx(10 - 1 - 1 - 1)  # one unit is traded


def test_a_stationary_point_is_listed_apart(cli):
    thin = epec.load("two-towns", "thin")
    found = epec.equilibria(thin, starts=6)
    assert found.sets == () and found.closest.status == "not_nash"
    assert any(
        result.leaders["north"].strategy["output[north]"] == approx(20 / 3) for result in found.stationary
    )
    run = cli("solve", "two-towns", "--scenario", "thin", "--all", "--starts", 2)
    assert run.status == 1 and "No equilibrium was found" in run.out


def test_an_unknown_criterion_is_refused():
    with pytest.raises(epec.OptionError, match="welfare"):
        epec.equilibria("two-towns", best="wellfare", starts=1)


@pytest.mark.parametrize(("flags", "starts"), [((), 24), (("--starts", 8), 8)])
def test_the_number_of_starts(cli, flags, starts):
    assert json.loads(cli("solve", "two-towns", "--all", "--json", *flags).out)["starts"] == starts


def test_a_competitive_market_has_its_clearing_as_the_one_equilibrium(cli, tmp_path):
    command = ("solve", "two-towns", "--set", "market.design=competitive", "--best", "welfare")
    run = cli(*command, "--out", tmp_path, "--report", tmp_path / "report.html")
    assert run.status == 0 and run.out.startswith("Optimal") and "No equilibrium" not in run.out
    found = json.loads((tmp_path / "result.json").read_text())
    assert [one["status"] for one in found["results"]] == ["optimal"] and found["closest"] is None
    assert found["selected"]["summary"]["welfare"] == approx(2 * 10**2 / 2)  # all demand is served at no cost


def test_a_figure_without_a_value_at_one_point_keeps_its_range():
    figures = [{"summary": {"price": price, "never": None}} for price in (1.0, None, 3.0)]
    (row,) = spread(figures, [0.5, 0.25, 0.25]).to_dict("records")
    assert (row["name"], row["low"], row["high"], row["undefined_points"]) == ("price", 1, 3, 1)
    assert np.isnan(row["expected"])


@pytest.mark.parametrize(("design", "method"), [("integrated", "all"), ("competitive", "auto")])
def test_the_points_of_an_instance_have_no_outcomes(design, method):
    (result,) = epec.equilibria(epec.load("two-towns", overrides={"market.design": design}), starts=2).results
    assert (result.outcomes, result.method) == ((), method)
