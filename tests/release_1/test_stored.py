"""What was stored with release 1 opens whole. `test_programs.py` checks at its stored results."""

import json
import pickle

import pandas as pd
import pytest

import epec
from release_1 import RECORDED
from release_1.commands import MARKETS, STORED, run
from release_1.inputs.game import build
from release_1.outlines import lost, numbers

RESULTS = [*MARKETS, "matpower", "game", "cycle", "mixture"]


def unpickled(name):
    return pickle.loads((RECORDED / "pickles" / f"{name}.pickle").read_bytes())


def test_every_bundled_instance_and_scenario_keeps_its_digest(recorded):
    old = recorded["digests"]
    assert {name: {one: epec.load(name, one or None).digest for one in old[name]} for name in old} == old


@pytest.mark.parametrize("family", MARKETS)
def test_a_stored_sweep_resumes_without_solving(family, folder):
    stored = folder / "stored" / f"sweep-{family}"
    journal, table = (stored / "journal.jsonl").read_bytes(), pd.read_csv(stored / "table.csv")
    found = run(f"{STORED[f'sweep-{family}']} --out {stored.relative_to(folder)}", folder)
    assert found["exit"] == 0 and (stored / "journal.jsonl").read_bytes() == journal
    results = [json.loads(line)["result"] for line in journal.splitlines()]
    assert list(lost(results, found["json"]["results"], exact=True)) == []
    pd.testing.assert_frame_equal(pd.read_csv(stored / "table.csv")[table.columns], table)


@pytest.mark.parametrize("name", [*RESULTS, "comparison", "equilibria"])
def test_a_pickle_opens_whole_and_can_be_shown_and_saved(name, recorded, tmp_path):
    item, old = unpickled(name), without_versions(recorded["pickled"][name])
    assert list(lost(old, item.to_dict(), exact=True)) == []
    assert pickle.loads(pickle.dumps(item)).to_dict() == item.to_dict()
    assert type(item).__name__ in repr(item) and "<table" in item._repr_html_()
    epec.save(item, tmp_path)
    assert list(lost(old, json.loads((tmp_path / "result.json").read_text("utf-8")), exact=True)) == []


def without_versions(data):
    """`to_dict` gives the versions that are installed when it is called."""
    if isinstance(data, dict):
        return {key: without_versions(item) for key, item in data.items() if key != "versions"}
    return list(map(without_versions, data)) if isinstance(data, list) else data


@pytest.mark.parametrize("name", [*RESULTS, "comparison", "equilibria"])
def test_a_pickle_keeps_its_figures(name, recorded):
    assert set(recorded["figures"][name]) <= set(epec.figures(unpickled(name)))


@pytest.mark.parametrize("name", ["cycle", "mixture"])
def test_the_report_of_a_pickle_has_profit_curves(name, tmp_path):
    result = unpickled(name)
    epec.write_report(result, tmp_path / "report.html")
    assert "Profits" in (tmp_path / "report.html").read_text("utf-8")
    assert longest_curve(epec.figures(result)["Profits"]) > 30


def test_a_pickled_result_of_a_game_is_drawn_with_the_game_built_anew():
    result, game = unpickled("game"), build()
    assert epec.solve(game, warm_start=result).status == "nash"
    assert longest_curve(epec.figures(result, game)["Objectives"]) > 30


def longest_curve(figure):
    return max(pd.notna(line.get_ydata()).sum() for axes in figure.axes for line in axes.lines)


def test_a_pickled_result_keeps_what_its_json_leaves_out():
    cycle, mixture = unpickled("cycle"), unpickled("mixture")
    assert len(cycle.outcomes) > 1 and cycle.outcomes[0].probability is None
    assert cycle.history[0].iteration == 1 and cycle.has_point
    assert sum(outcome.probability for outcome in mixture.outcomes) == pytest.approx(1)
    assert mixture.outcomes[0].values.items() >= mixture.leaders["north"].strategy.items()


@pytest.mark.parametrize("family", ["cournot", "bidding", "traders", "repeated"])
def test_a_pickled_result_is_a_point_and_a_warm_start(family):
    result, instance = unpickled(family), epec.load(*MARKETS[family])
    checked = epec.check(instance, result)
    assert checked.status == result.status == "nash"
    assert [note for note in checked.warnings if "The point is a result for" in note] == []
    if family == "repeated":  # Play on a grid takes no warm start.
        return
    again = epec.solve(instance, warm_start=result)
    assert again.status == "nash"
    for name, leader in result.leaders.items():
        assert again.leaders[name].objective == pytest.approx(leader.objective, rel=1e-4, abs=1e-4)


def test_a_pickled_instance_varies_and_solves_without_its_file(recorded):
    thin = unpickled("instance")
    assert (thin.name, thin.scenario, thin.scenarios, thin.overrides) == ("two-towns", "thin", ["thin"], {})
    assert (
        not thin.path.exists()
        and thin.data.lines[0].limit == epec.load("two-towns", "thin").data.lines[0].limit
    )
    assert thin.digest == recorded["digests"]["two-towns"]["thin"]
    wide = thin.vary(overrides={"lines.tie.limit": epec.load("two-towns").data.lines[0].limit})
    found = numbers(epec.solve(wide).to_dict())
    assert list(lost(recorded["numbers"]["solve cournot"], found, exact=True)) == []
    assert list(epec.compare(wide).results) == ["integrated", "separated", "competitive"]
