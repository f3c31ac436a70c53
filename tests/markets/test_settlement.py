"""Two settlements on plain data, and hedges in the Cournot game."""

import math

import numpy as np
import pytest
from pytest import approx

import epec
from epec_markets.accounts import Position, settle_accounts


def position(owner, bus, day_ahead, real_time=None):
    return {"owner": owner, "bus": bus, "day_ahead": day_ahead, "real_time": real_time}


def right(owner, start, end, quantity, **more):
    return {"owner": owner, "from": start, "to": end, "quantity": quantity, **more}


def contract(seller, bus, quantity, strike, **more):
    return {"seller": seller, "bus": bus, "quantity": quantity, "strike": strike, **more}


PRICES = {"A": 15, "B": 20}
TRADE = [position("generator", "A", 100), position("load", "B", -100)]  # a rent of 500


@pytest.mark.parametrize("closed", [False, True])
def test_gupte(closed):
    """As printed, 25 MW go nowhere. With a load for them at A, the rent funds the right."""
    positions = [position("generator", "A", 125), position("load", "B", -100)]
    accounts = settle_accounts(
        positions + [position("other", "A", -25)] * closed,
        PRICES,
        rights=[right("generator", "A", "B", 80)],
        contracts=[contract("generator", "B", 90, 10, buyer="load")],
        prorate=closed,
    ).accounts
    generator, load = accounts["generator"], accounts["load"]
    assert (generator.day_ahead + generator.rights, -load.day_ahead, load.contracts) == (2275, 2000, 900)
    assert (generator.total, load.total) == (1375, -1100)


def test_deviations_settle_at_real_time_prices():
    positions = [Position(owner="g", bus="A", day_ahead=100, real_time=90), position("l", "B", -100, -90)]
    statement = settle_accounts(positions, PRICES, {"A": 12, "B": 30})
    assert [account.total for account in statement.accounts.values()] == [1500 - 120, -2000 + 300]
    assert (statement.congestion_rent, statement.real_time_rent, statement.surplus) == (500, -180, 320)


def test_proration_spares_nobody_who_owes():
    rights = [right("p", "A", "B", 200), right("q", "A", "B", 40), right("r", "B", "A", 20)]
    statement = settle_accounts(TRADE, PRICES, rights=[*rights, right("s", "B", "A", 9, kind="option")])
    assert [statement.accounts[name].rights for name in "pqrs"] == [500, 100, -100, 0]
    assert (statement.funding, statement.rights_due, statement.surplus) == (0.5, 1100, 0)


@pytest.mark.parametrize("seed", range(40))
def test_money_balances(seed):
    rng = np.random.default_rng(seed)
    ahead, spot = rng.uniform(-20, 100, (2, 4))
    planned, metered = (amounts - amounts.mean() for amounts in rng.normal(0, 50, (2, 4)))
    paths = [rng.choice(4, 2, replace=False).tolist() for _ in range(5)]
    kinds = rng.choice(["obligation", "option"], 5).tolist()
    rights = [right(f"h{i}", *paths[i], rng.uniform(0, 40), kind=kinds[i]) for i in range(5)]
    statement = settle_accounts(
        [position(f"p{bus % 3}", bus, planned[bus], metered[bus]) for bus in range(4)],
        dict(enumerate(ahead)),
        dict(enumerate(spot)),
        rights=rights,
        contracts=[contract("p0", bus, rng.uniform(0, 40), 30, buyer=f"h{bus}") for bus in range(4)],
    )
    accounts, rent = statement.accounts.values(), -ahead @ planned
    claims = [(ahead[row["to"]] - ahead[row["from"]]) * row["quantity"] for row in rights]
    claims = [max(claim, 0) if kind == "option" else claim for claim, kind in zip(claims, kinds, strict=True)]
    paid = max(min(sum(claims), rent), sum(claim for claim in claims if claim < 0))
    assert sum(account.rights for account in accounts) == approx(paid)
    assert statement.surplus == approx(rent - spot @ (metered - planned) - paid)
    assert sum(account.total for account in accounts) == approx(-statement.surplus)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rights": [right("p", "A", "C", 1)]}, "rights row 1: the day_ahead prices have no bus 'C'"),
        ({"rights": [right("p", "A", "B", -1)]}, "rights row 1: quantity: a quantity cannot be negative"),
        ({"contracts": [contract("p", "A", 1, 1, price=3)]}, "contracts row 1: price"),
        ({"positions": [*TRADE, position("p", "A", 1, 2)]}, "positions row 3: the real_time prices"),
        ({"day_ahead": {"A": 1, "B": math.nan}}, "positions row 2: the day_ahead price at bus 'B'"),
        ({"day_ahead": {1: 5, "1": 6}}, "two prices"),
    ],
)
def test_bad_data(given, message):
    with pytest.raises(epec.InstanceError, match=message):
        settle_accounts(**{"positions": TRADE, "day_ahead": PRICES, **given})


def firm(name, bus):
    return {"name": name, "owner": name, "bus": bus, "cost": 10, "capacity": 200}


def solved(**tables):
    result = epec.solve(epec.load("two-towns", overrides=tables))
    assert result.status == "nash", result.reason
    profits = result.tables["firms"].set_index("owner")["profit"].to_dict()
    assert profits == approx({name: leader.objective for name, leader in result.leaders.items()})
    return result


@pytest.mark.parametrize("design", ["integrated", "separated"])
def test_forward_sales_make_a_firm_produce_more(design):
    """Allaz and Vila: with f sold forward, the outputs are (a - c + 2f) / 3 and (a - c - f) / 3."""
    result = solved(
        lines=[],
        demands=[{"bus": "a", "intercept": 100, "slope": 1}],
        generators=[firm("F", "a"), firm("G", "a")],
        contracts=[contract("F", "a", 15, 50)],
        market={"design": design},
    )
    assert list(result.tables["generators"]["output"]) == approx([40, 25])
    assert list(result.tables["firms"]["hedge_income"]) == approx([15 * (50 - 35), 0])


def importing_monopoly(design="integrated", **more):
    """Price takers in the north fill the line of 20, and the firm serves the rest of the south."""
    return {
        "lines.tie.limit": 20,
        "demands": [{"bus": "south", "intercept": 100, "slope": 1}],
        "generators": [firm("F", "south"), {"name": "n", "bus": "north", "cost": 5, "capacity": 200}],
        "market.design": design,
        **more,
    }


@pytest.mark.parametrize("design", ["integrated", "separated"])
def test_rights_into_its_own_bus_make_a_firm_withhold(design):
    """Joskow and Tirole: (80 - q - 10) q + 12 (80 - q - 5) is greatest at q = 29."""
    result = solved(**importing_monopoly(design, rights=[right("F", "north", "south", 12)]))
    assert result.leaders["F"].strategy["output[F]"] == approx(29)
    assert (result.summary["rights_payments"], result.summary["congestion_rent"]) == approx((552, 920))
    assert not result.warnings


@pytest.mark.parametrize(("design", "output"), [("integrated", 105), ("separated", 60)])
def test_a_separated_firm_takes_distant_prices_as_given(design, output):
    """One price, 100 - q / 2, in two equal towns. A forward sale of 30 is struck in the other town."""
    tables = {
        "lines.tie.limit": 1000,
        "demands": [
            {"bus": bus, "intercept": 100, "slope": 1, "min": -math.inf} for bus in ("north", "south")
        ],
        "generators": [firm("F", "north")],
        "market.design": design,
    }
    result = solved(**tables, contracts=[contract("F", "south", 30, 50)])
    # Separated, it sees its own town's slope alone: 100 - q / 2 - q = 10.
    assert result.leaders["F"].strategy["output[F]"] == approx(output)


def test_unfunded_rights_are_remarked_and_prorated():
    result = solved(**importing_monopoly(rights=[right("bank", "north", "south", 40)]))
    assert result.tables["rights"][["payment", "prorated"]].to_numpy().tolist() == [approx([1600, 800])]
    assert "No player is named bank" in result.warnings[0] and "only 800" in result.warnings[1]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"rights": [right("F", "north", "suoth", 1)]}, r"rights.*unknown path.*Did you mean 'south'"),
        ({"rights": [right("F", "north", "south", 1, kind="option")]}, r"rights.*obligations only"),
        ({"contracts": [contract("F", "east", 1, 1)]}, r"contracts.*unknown bus 'east'"),
        ({"contracts": [contract("F", "x", 1, 1)], "buses": ["north", "south", "x"]}, r"'x' has no price"),
        ({"contracts": [contract("F", "south", 1, 1)], "buses": ["south"]}, r"unknown bus 'north'"),
    ],
)
def test_bad_hedges(tables, message):
    with pytest.raises(epec.InstanceError, match=message):
        epec.load("two-towns", overrides=importing_monopoly(**tables))
