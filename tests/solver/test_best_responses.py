"""Exact responses on random degenerate networks, against SCIP on a model that shares no code with epec."""

import json
import tomllib

import pytest

import epec
import oracle
from epec.numeric import basis, tableau
from epec.response import facets, regions
from epec.response.outlook import Outlook
from oracle.instance_file import as_toml


def agrees_with_oracle(write, data, firm, outputs):
    result = epec.check(write("market.toml", as_toml(data)), outputs)
    leader, expected = result.leaders[firm], oracle.best_profit(data, firm, outputs)
    assert leader.gain_unbounded == (expected.status == "unbounded")
    if not leader.gain_unbounded:
        assert leader.objective + leader.gain == pytest.approx(expected.value, rel=2e-6, abs=2e-6)
        slack = (leader.objective + leader.gain_bound - expected.value) / max(
            abs(expected.value), abs(leader.objective), leader.scale
        )
        assert -2e-6 <= slack <= result.tolerance
    return result


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("feature", sorted(oracle.FEATURES))
def test_the_walk_covers_each_kind_of_degeneracy(write, feature, seed):
    result = agrees_with_oracle(write, *oracle.random_case(seed, {feature}))
    assert not any("took over" in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", range(100, 220))
def test_the_walk_covers_mixed_degeneracy(write, seed):
    agrees_with_oracle(write, *oracle.random_case(seed))


@pytest.mark.parametrize("seed", range(220, 280))
def test_the_routes_for_large_grids_find_the_same_responses(write, monkeypatch, seed):
    for module, name in (
        (basis, "_LARGE"),
        (facets, "FEW_CANDIDATES"),
        (regions, "FEW_CANDIDATES"),
        (tableau, "MOST_REMEMBERED"),
    ):
        monkeypatch.setattr(module, name, 0)
    monkeypatch.setattr(tableau, "_MOST_VIOLATED", 1)
    agrees_with_oracle(write, *oracle.random_case(seed))


@pytest.mark.parametrize("seed", range(100, 120))
def test_branch_and_bound_finds_the_same_responses(write, monkeypatch, seed):
    monkeypatch.setattr(Outlook, "of", lambda *_: None)
    agrees_with_oracle(write, *oracle.random_case(seed))


@pytest.mark.parametrize("seed", range(30))
def test_verdicts_hold_up_independently(write, seed):
    data = oracle.random_market(seed, {"parallel_lines", "flat_strategic_costs", "identical_units"})
    result = epec.solve(write("market.toml", as_toml(data)), starts=2)
    outputs = {key[7:-1]: x for leader in result.leaders.values() for key, x in leader.strategy.items()}
    gains = [
        (oracle.best_profit(data, firm, outputs).value - leader.objective)
        / max(abs(leader.objective), leader.scale)
        for firm, leader in result.leaders.items()
    ]
    assert result.status == ("nash" if max(gains) <= result.tolerance else "not_nash")


def test_outside_markets_with_a_known_equilibrium(cases):
    reference = json.loads((cases / "markets" / "reference.json").read_text())
    for name in (name for name, known in reference.items() if known["equilibrium_known"]):
        path = cases / "markets" / f"{name}.toml"
        result = epec.solve(path)
        assert result.status == "nash", name
        outputs = {key[7:-1]: x for leader in result.leaders.values() for key, x in leader.strategy.items()}
        prices = oracle.clear(tomllib.loads(path.read_text()), outputs).prices
        assert dict(result.tables["buses"][["bus", "price"]].values) == pytest.approx(prices, abs=1e-4)
