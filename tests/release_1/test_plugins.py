"""Market models written against release 1 work: its manual's example, and `chase.py`."""

import pytest

from release_1.commands import PLUGIN_COMMANDS, prepare, run_plugins
from release_1.outlines import lost, names


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    return prepare(tmp_path_factory.mktemp("plugins"))


@pytest.fixture(scope="module")
def runs(place):
    return run_plugins(place)


def test_they_keep_their_statuses_keys_tables_and_files(runs, recorded, place):
    for name in PLUGIN_COMMANDS:
        assert list(lost(recorded["names"][name], names(runs[name]), (name,))) == []
    for page in ("results/report.html", "cycle/report.html", "mixed/report.html", "all.html"):
        assert "<svg" in (place / page).read_text("utf-8"), page


def test_the_example_gives_the_cournot_price(runs):
    """The price is a third of the intercept and the two costs together."""
    results = [runs["example solve"]["json"], runs["example check"]["json"]]
    results += runs["example all"]["json"]["results"] + runs["example sweep"]["json"]["results"]
    prices = [4, 4, 4, *((10 + cost + 1) / 3 for cost in range(4))]
    assert [result["summary"]["price"] for result in results] == pytest.approx(prices, abs=1e-3)


def test_each_point_is_described_from_its_own_values(runs):
    several = runs["chase all"]["json"]
    singles = [runs[f"chase {name}"]["json"] for name in ("cycle", "check", "mixed")]
    for result in [*singles, *several["results"], several["selected"]]:
        places = {name: one["strategy"][f"place[{name}]"] for name, one in result["leaders"].items()}
        assert {row["name"]: row["place"] for row in result["tables"]["animals"]} == pytest.approx(places)
        assert result["summary"]["lead"] == pytest.approx(places["hare"] - places["hound"])
    assert sorted(result["summary"]["lead"] for result in several["results"]) == pytest.approx([-2, 2])
    assert several["selected"]["summary"]["lead"] == pytest.approx(2)
    assert "Solved by the plugin." in singles[0]["warnings"]


@pytest.mark.parametrize("name", ["chase cycle", "chase mixed", "chase all"])
def test_the_spread_covers_every_point(runs, name):
    """On the cycle, in the mixture and over the two equilibria, the hare visits both ends."""
    (hare,) = (row for row in runs[name]["json"]["tables"]["spread"] if "hare" in row.values())
    assert (hare["low"], hare["high"]) == pytest.approx((0, 2), abs=1e-6)
