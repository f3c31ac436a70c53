"""The FTR auction against Gupte's example, closed forms, and a dense program with every limit."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import epec
from epec_markets.accounts import settle_accounts


def line(start, end, reactance=1, **more):
    return {"from": start, "to": end, "reactance": reactance, **more}


def right(start, end, quantity, owner="X", **more):
    return {"from": start, "to": end, "quantity": quantity, "owner": owner, **more}


def quote(start, end, quantity, price, **more):
    return right(start, end, quantity, price=price, **more)


def auction(lines, bids, outages=False, **more):
    empty = {"buses": None, "rights": [], "offers": []}
    tables = {**empty, "lines": lines, "bids": bids, "market.outages": outages, **more}
    return epec.load("gupte-auction", overrides=tables)


def cleared(*given, **more):
    result = epec.solve(auction(*given, **more))
    assert result.status == "optimal", result.reason
    return result


def column(result, table, name):
    return list(result.tables[table][name])


def prices_are_open(result):
    return any("other prices" in note for note in result.warnings)


TIE = [line("a", "b", limit=10)]
TRIANGLE = [line("a", "b", limit=10), line("b", "c"), line("a", "c")]
SENSITIVITIES = (0.2629, 0.3685, 0.3209)  # as Gupte prints them: on line E-D, of E→B, A→D and E→C


def assert_gupte(result, limit, e_to_b, a_to_d, e_to_c):
    """The closed form for one limit, from the flow on it of a unit on each path.

    Ranked by price ÷ flow, the bid on E→B is filled, the right on E→C is sold, and the bid at 5 on A→D takes
    what is left beside the 10 that are held there. So that bid prices the limit.
    """
    award, shadow_price = (limit - 10 * e_to_b) / a_to_d - 10, 5 / a_to_d
    prices = [shadow_price * flow for flow in (e_to_b, a_to_d, e_to_c)]
    assert column(result, "bids", "award") == approx([10, award, 0, 0], rel=1e-8)
    assert column(result, "offers", "award") == approx([10, 0])
    assert column(result, "paths", "price") == approx(prices, rel=1e-8)
    assert column(result, "limits", "shadow_price") == approx([shadow_price], rel=1e-8)
    assert result.summary["value"] == approx(4 * 10 + 5 * award - 2 * 10)
    assert result.summary["revenue"] == approx(shadow_price * (limit - 10 * e_to_c - 10 * a_to_d))
    assert np.round(column(result, "paths", "price"), 2).tolist() == [3.57, 5, 4.35], "as Gupte prints them"


def test_gupte():
    reactances = {"AB": 0.0281, "AD": 0.0304, "AE": 0.0064, "BC": 0.0108, "CD": 0.0297, "ED": 0.0297}
    number = "ABCDE".index
    lines = [line(*map(number, ends), x, limit=0, reverse_limit=0) for ends, x in reactances.items()]
    paths = [right(*map(number, ends), 1, kind="obligation") for ends in ("EB", "AD", "EC")]
    flows = dense_limits(5, lines, paths, outages=False)[0][5]  # forward on E-D
    assert flows == approx(SENSITIVITIES, abs=5e-5)
    result = epec.solve("gupte-auction")
    assert result.status == "optimal" and not prices_are_open(result)
    assert_gupte(result, epec.load("gupte-auction").data.lines[5].limit, *flows)
    json.dumps(result.to_dict(), allow_nan=False)


def test_the_host_still_chooses_its_own_number_of_threads():
    def own_solve():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 3)
        highs.addVariable(0, 1, 1)
        return highs.run()

    def host():
        return [epec.solve("gupte-auction").status, own_solve(), epec.solve("gupte-auction").status]

    with ThreadPoolExecutor(1) as fresh:  # no other test has called HiGHS from it
        assert fresh.submit(host).result() == ["optimal", highspy.HighsStatus.kOk, "optimal"]


def test_gupte_with_the_printed_sensitivities():
    e_to_b, a_to_d, e_to_c = SENSITIVITIES
    factors = {"E": 0, "B": -e_to_b, "C": -e_to_c, "A": a_to_d, "D": 0}
    limit = 10 + 10 * e_to_c + 10 * a_to_d  # 10 to spare, beside the existing rights
    gate = {"name": "E-D", "limit": limit, "factors": factors}
    result = epec.solve(epec.load("gupte-auction", overrides={"lines": [], "flowgates": [gate]}))
    assert_gupte(result, limit, *SENSITIVITIES)


@pytest.mark.parametrize(("kind", "award", "price"), [("obligation", 14, -5), ("option", 10, 0)])
def test_only_an_obligation_gives_counterflow(kind, award, price):
    result = cleared(TIE, [quote("a", "b", 30, 5), quote("b", "a", 4, 1, kind=kind)])
    assert column(result, "bids", "award") == approx([award, 4])
    assert column(result, "bids", "clearing_price") == approx([5, price])


def test_paths_that_nobody_quoted_have_prices():
    paths = [{"from": "c", "to": "b"}, {"from": "c", "to": "a"}, {"from": "c", "to": "a", "kind": "option"}]
    result = cleared(TRIANGLE, [quote("a", "b", 30, 6)], paths=paths)
    assert column(result, "paths", "price") == approx([3, -3, 0, 6])
    assert column(result, "buses", "price") == approx([0, 6, 3])


@pytest.mark.parametrize(("outages", "award"), [(False, 15), (True, 10), (["a-b"], 15), (["b-c"], 10)])
def test_outages(outages, award):
    assert column(cleared(TRIANGLE, [quote("a", "b", 30, 6)], outages), "bids", "award") == approx([award])


def test_outages_that_split_the_network():
    lines = [*TRIANGLE, line("b", "d"), line("d", "e"), line("d", "e")]
    result = cleared(lines, [quote("a", "e", 30, 6)], True)
    assert column(result, "bids", "award") == approx([10])
    assert "Outages that would split the network are not tested: b-d." in result.warnings
    with pytest.raises(epec.InstanceError, match=r"outages.*'b-d' would split"):
        auction(lines, [quote("a", "e", 30, 6)], ["b-d"])


def test_islands_and_one_way_limits():
    lines = [*TIE, line("c", "d", limit=7, reverse_limit=2)]
    result = cleared(lines, [quote("a", "b", 30, 6), quote("d", "c", 30, 1)])
    assert column(result, "bids", "award") == approx([10, 2])
    assert column(result, "buses", "price") == approx([0, 6, 0, -1])


def test_a_limit_with_no_marginal_quote_is_remarked():
    assert prices_are_open(cleared(TIE, [quote("a", "b", 10, 5), quote("a", "b", 10, 3)]))
    assert not prices_are_open(cleared(TIE, [quote("a", "b", 11, 5), quote("a", "b", 10, 3)]))


@pytest.mark.parametrize(("power", "money"), [(1e-4, 1e4), (1e6, 1e-5)])
def test_units_do_not_matter(power, money):
    lines = [line("a", "b", limit=10 * power), *TRIANGLE[1:]]
    result = cleared(lines, [quote("a", "b", 30 * power, 6 * money), quote("c", "b", 9 * power, 4 * money)])
    assert column(result, "bids", "award") == approx([10.5 * power, 9 * power])
    assert column(result, "bids", "clearing_price") == approx([6 * money, 3 * money])


def test_quotes_at_the_edges():
    """A quantity that stands for no limit, no quantity, no price, and a line that is shut."""
    lines = [*TIE, line("b", "c"), line("c", "d", limit=0)]
    bids = [quote("a", "b", 1e9, 5), quote("a", "b", 0, 9), quote("b", "c", 4, 0), quote("c", "d", 3, 2)]
    result = cleared(lines, bids)
    assert [column(result, "bids", "award")[index] for index in (0, 1, 3)] == approx([10, 0, 0])
    assert column(cleared(TIE, [quote("a", "b", 4, 5)]), "bids", "clearing_price") == [0]


def test_running_out_of_time_gives_no_awards():
    result = epec.solve("gupte-auction", time_limit=1e-9)
    assert (result.status, result.tables) == ("unknown", {})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bids.b2.to": "Z"}, r"bids.*b2.*unknown path: there is no bus 'Z'"),
        ({"buses": list("ABCDEF"), "bids.b3.to": "F"}, r"bids.*b3.*unknown path: no lines lead"),
        ({"offers.s2.quantity": 11}, r"offers.*s2.*offers 11 .* holds 10\."),
        ({"offers.s2.owner": "S1"}, r"offers.*s2.*holds 0\."),
        ({"offers.s1.kind": "option"}, r"offers.*s1.*holds 0\."),
        ({"offers": [quote("A", "D", 6, 1, owner="S2", name=n) for n in "uv"]}, r"offers.*v.*offers 12"),
        ({"rights.A-D.quantity": 50}, r"rights.*A-D.*infeasible.*line 'E-D'"),
        ({"rights.E-C.quantity": 20, "market.outages": True}, r"rights.*E-C.*with line 'A-E' out"),
        ({"market.outages": ["D-E"]}, r"unknown line 'D-E'"),
        ({"market.outages": "all"}, r"true for every line"),
        ({"bids.b1.quantity": -1}, r"bids.*b1.*negative"),
        ({"bids.b1.to": "E"}, r"bids.*b1.*two buses"),
        ({"bids": [], "offers": []}, r"no bids or offers"),
        ({"lines": []}, r"no network"),
    ],
)
def test_errors_name_the_row(changes, message):
    with pytest.raises(epec.InstanceError, match=message):
        epec.load("gupte-auction", overrides=changes)


def test_reactances_that_cancel():
    lines, bids = [line("a", "b"), line("a", "b", -1)], [quote("a", "b", 1, 1)]
    with pytest.raises(epec.InstanceError, match="undetermined"):
        auction(lines, bids)
    with pytest.raises(epec.InstanceError, match=r"a-b#3.*without it"):
        auction([*lines, line("a", "b", 2)], bids, True)


def random_auction(seed):
    """A ring with chords, so that it survives any one outage."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 8))

    def pair():
        return map(str, rng.choice(size, 2, replace=False))

    def kind():
        return "option" if rng.random() < 0.3 else "obligation"

    ends = [*((str(bus), str((bus + 1) % size)) for bus in range(size)), pair(), pair()]
    lines = [
        line(*two, rng.uniform(0.1, 1), limit=rng.uniform(15, 30), reverse_limit=rng.uniform(15, 30))
        for two in ends
    ]
    rights = [right(*pair(), rng.uniform(1, 5), owner, kind=kind()) for owner in "PQR"]
    offers = [{**row, "price": rng.uniform(-2, 4)} for row in rights]
    bids = [quote(*pair(), rng.uniform(10, 60), rng.uniform(-1, 9), kind=kind()) for _ in range(8)]
    return size, lines, rights, bids, offers


def dense_limits(size, lines, paths, outages):
    """Every limit, from the pseudo-inverse of each state's own network."""
    unit = np.eye(size)
    sent = np.array([unit[int(path["from"])] - unit[int(path["to"])] for path in paths]).T
    option = np.array([path["kind"] == "option" for path in paths])
    uses, limits = [], []
    for state in [lines, *(itertools.combinations(lines, len(lines) - 1) if outages else ())]:
        incidence = np.array([unit[int(row["from"])] - unit[int(row["to"])] for row in state])
        weighted = incidence / np.array([[row["reactance"]] for row in state])
        flows = weighted @ np.linalg.pinv(incidence.T @ weighted, rcond=1e-10) @ sent
        uses += [np.where(option, np.maximum(side, 0), side) for side in (flows, -flows)]
        limits += [row[key] for key in ("limit", "reverse_limit") for row in state]
    return np.vstack(uses), np.array(limits)


@pytest.mark.parametrize("seed", range(20))
def test_against_the_dense_program(seed):
    size, lines, rights, bids, offers = random_auction(seed)
    outages, quotes = bool(seed % 2), bids + offers
    result = cleared(lines, bids, outages, rights=rights, offers=offers)
    uses, limits = dense_limits(size, lines, quotes, outages)
    spare = limits - dense_limits(size, lines, rights, outages)[0] @ [row["quantity"] for row in rights]
    signs = np.array([1] * len(bids) + [-1] * len(offers))
    bounds = [(0, row["quantity"]) for row in quotes]
    best = linprog(-signs * [row["price"] for row in quotes], uses * signs, spare, bounds=bounds)
    assert result.summary["value"] == approx(-best.fun)
    assert column(result, "bids", "award") + column(result, "offers", "award") == approx(best.x, abs=1e-6)
    prices = column(result, "bids", "clearing_price") + column(result, "offers", "clearing_price")
    gains = np.maximum(signs * (np.array([row["price"] for row in quotes]) - prices), 0)
    assert result.summary["revenue"] + gains @ [row["quantity"] for row in quotes] == approx(-best.fun)
    if not prices_are_open(result):
        assert prices == approx(-best.ineqlin.marginals @ uses, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_awarded_rights_never_pay_more_than_the_rent(seed):
    size, lines, rights, bids, offers = random_auction(seed)
    outages, rng = bool(seed % 2), np.random.default_rng(seed)
    held = cleared(lines, bids, outages, rights=rights, offers=offers).tables["rights"].to_dict("records")
    if outages:
        del lines[rng.integers(len(lines))]
    buses = [str(bus) for bus in range(size)]
    market = {
        "lines": lines,
        "rights": held,
        "demands": [{"bus": bus, "intercept": rng.uniform(60, 200), "slope": 0.5} for bus in buses],
        "generators": [
            {"name": bus, "bus": bus, "cost": rng.uniform(0, 100), "cost_slope": 0.1, "capacity": 500}
            for bus in buses
        ],
    }
    result = epec.solve(epec.load("two-towns", overrides=market))
    rent = result.summary["congestion_rent"]
    assert rent > 1 and result.summary["rights_payments"] <= rent * (1 + 1e-7)

    nodes = result.tables["buses"].set_index("bus")
    positions = [{"owner": "all", "bus": bus, "day_ahead": flow} for bus, flow in nodes["export"].items()]
    statement = settle_accounts(positions, nodes["price"], rights=held)
    assert (statement.funding, statement.congestion_rent) == approx((1, rent))
