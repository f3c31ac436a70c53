"""Data of very different sizes must not hide a gain inside the tolerances."""

import pytest

import epec
import oracle
from oracle.instance_file import as_toml


def one_bus(write, slope, generators):
    demands = [{"bus": "a", "intercept": 50, "slope": slope}]
    rows = [
        {"name": name, "bus": "a", "owner": name, "cost": cost, "capacity": size}
        for name, cost, size in generators
    ]
    return write(
        "market.toml", as_toml({"format": 1, "model": "cournot", "demands": demands, "generators": rows})
    )


@pytest.mark.parametrize("slope", [1e-6, 1e-9, 1e-12])
def test_nearly_flat_demand(write, slope):
    result = epec.check(one_bus(write, slope, [("g", 10, 10)]), {"g": 0})
    assert result.status == "not_nash"
    assert result.leaders["g"].gain == pytest.approx((50 - 10 * slope - 10) * 10)


def test_a_tiny_firm_beside_a_huge_one(write):
    # The large firm's monopoly output leaves the price at 30, where a kilowatt at cost 25 earns 0.005.
    result = epec.check(
        one_bus(write, 1e-3, [("large", 10, 1e5), ("tiny", 25, 1e-3)]), {"large": 2e4, "tiny": 0}
    )
    assert result.status == "not_nash"
    assert result.leaders["tiny"].gain == pytest.approx(0.005, rel=1e-4)


@pytest.mark.parametrize("slope", [1e-7, 1e-9])
@pytest.mark.parametrize("seed", [23, 34, 36, 64, 123, 130, 160, 167])
def test_tiny_slopes_answer_as_flat_ones(write, seed, slope):
    data, _, outputs = oracle.random_case(seed)
    expected = {firm: oracle.best_profit(data, firm, outputs) for firm in oracle.firms(data)}
    for table, key in (("generators", "cost_slope"), ("demands", "slope")):
        data[table] = [row | {key: slope} if row.get(key) == 0 else row for row in data[table]]
    result = epec.check(write("market.toml", as_toml(data)), outputs)
    for firm, best in expected.items():
        leader = result.leaders[firm]
        if best.status == "unbounded":
            assert leader.gain_bound is None
            continue
        assert leader.objective + leader.gain <= best.value + 1e-3
        assert leader.gain_bound is not None
        assert leader.objective + leader.gain_bound == pytest.approx(best.value, abs=1e-3)
