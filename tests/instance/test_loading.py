import pickle
import random

import pytest

import epec
from epec.instance.loading import bundled

TEXT = bundled()["two-towns"].read_text()
CSV = "name,bus,owner,cost,cost_slope,capacity\nSüd 1,south,Müller,1.5,0.25,1200\n007,north,,2,,30\n"


@pytest.fixture
def with_csv(write):
    def load(content):
        write("plants.csv", content)
        return epec.load(write("m.toml", TEXT), overrides={"generators": "plants.csv"})

    return load


def refusal(action, *given, **more):
    with pytest.raises(epec.InstanceError) as caught:
        action(*given, **more)
    return str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(write, encoding, newline):
    text = TEXT.replace('"tie"', '"Süd"').replace("\n", newline)
    assert epec.load(write("m.toml", text.encode(encoding))).data.lines[0].name == "Süd"


def test_utf_16_without_its_mark_is_not_guessed(write):
    assert "UTF-8" in refusal(epec.load, write("m.toml", TEXT.encode("utf-16-le")))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "format = 2", ["format", "Upgrade"]),
        ("format = 1", "format = true", ["format = 1"]),
        ('"cournot"', '"curnot"', ["model", "Did you mean 'cournot'"]),
        ('model = "cournot"', "", ["model", "missing"]),
        ("capacity = 20", "capcity = 20", ["generators, row 1 ('north')", "Did you mean 'capacity'"]),
        (", capacity = 20", "", ["capacity", "missing"]),
        ("capacity = 20", "capacity = -20", ["capacity", "-20", "negative"]),
        ("capacity = 20", "capacity = nan", ["capacity", "not a number"]),
        ("capacity = 20", "capacity = true", ["capacity", "not a number"]),
        ("capacity = 20", "capacity = 20, min = 21", ["min 21 exceeds"]),
        ("cost = 0,", "cost = inf,", ["cost", "finite"]),
        ("cost = 0,", "cost = 0, cost_slope = -1,", ["cost_slope", "cannot fall"]),
        ('owner = "north"', 'owner = "N/A"', ["owner", "price taker"]),
        ("slope = 1", "slope = -1", ["demands, row 1", "slope", "rise"]),
        ("slope = 1", "quantity = 1", ["demands, row 1", "intercept and slope"]),
        ("slope = 1", "slope = 1, max = -1", ["min 0 and max -1"]),
        ("intercept = 10, slope = 1", "quantity = 0, price = 5, elasticity = 1", ["positive quantity"]),
        ('name = "south"', 'name = "north"', ["generators, row 2", "duplicate"]),
        ('bus = "south", owner', 'bus = "suoth", owner', ["row 2", "unknown bus", "Did you mean 'south'"]),
        ('to = "south"', 'to = "north"', ["lines, row 1", "two buses"]),
        ("reactance = 0.1", "reactance = 0", ["reactance", "zero"]),
        ('"integrated"', '"seperated"', ["market.design", "Did you mean 'separated'"]),
        ("[market]", "price_cap = 5\n[market]", ["belongs under [market]"]),
        ("[market]", "[market]\nflowgates = []", ["above the first"]),
        ("[market]", "[market]\nprice_cap = 1\nprice_floor = 2", ["price_floor 2"]),
        ("[market]", "flowgates = [{name='g', limit=1, factors={nort=1}}]\n[market]", ["mean 'north'"]),
        ("[market]", "flowgates = 'gates.csv'\n[market]", ["no file", "gates.csv"]),
        ("limit = 1.0", "limit = 1,0", ["not valid TOML", "line 8"]),
    ],
)
def test_a_mistake_is_named_with_its_place_and_fix(write, old, new, words):
    message = refusal(epec.load, write("m.toml", TEXT.replace(old, new, 1)))
    assert all(word in message for word in ["m.toml", *words]), message


def test_marginal_cost_cannot_fall_along_a_unit():
    first = {"name": "a", "bus": "north", "unit": "u", "cost": 10, "cost_slope": 1, "capacity": 5}
    message = refusal(
        epec.load, "two-towns", overrides={"generators": [first, {**first, "name": "b", "cost": 14}]}
    )
    assert "falls along unit 'u', from 15 at the end of 'a' to 14" in message


def test_unknown_names_get_a_suggestion():
    assert "'benelux'" in refusal(epec.load, "benlux")
    assert "'thin'" in refusal(epec.load, "two-towns", "thn")
    assert "'tie'" in refusal(epec.load, "two-towns", overrides={"lines.tei.limit": 1})
    for value in (1, None):
        assert "'limit'" in refusal(epec.load, "two-towns", overrides={"lines.tie.limt": value})


def test_overrides_follow_the_scenario_and_leave_the_original_alone():
    thin = epec.load("two-towns", "thin")
    assert thin.vary(overrides={"lines.tie.limit": "3"}).data.lines[0].limit == 3
    assert thin.vary(overrides={"lines.tie.limit": "none"}).data.lines[0].limit == float("inf")
    assert thin.vary().data.lines[0].limit == 0.5
    assert pickle.loads(pickle.dumps(thin)).data == thin.data


def test_rows_are_picked_by_default_name_dotted_name_or_star():
    changes = {
        "demands.south.slope": 2,
        "generators.*.cost": 3,
        "lines.tie.name": "a.b",
        "lines.a.b.limit": 4,
    }
    data = epec.load("two-towns", overrides=changes).data
    assert [row.slope for row in data.demands] == [1, 2]
    assert [row.cost for row in data.generators] == [3, 3]
    assert data.lines[0].limit == 4


def test_a_bad_value_names_the_scenario_that_set_it(write):
    assert "(from scenario thin)" in refusal(epec.load, write("m.toml", TEXT.replace("0.5", "-1")), "thin")


def test_a_bus_number_has_one_spelling(write):
    text = (
        TEXT.replace('from = "north"', "from = 7")
        .replace('bus = "north"', "bus = 7.0", 1)
        .replace('"north"', '"7"')
    )
    assert epec.load(write("m.toml", text)).data.network().buses == ["7", "south"]


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.encode("utf-16"),
        CSV.replace(",", ";").replace(".", ","),
        "sep=;\n" + CSV.replace(",", ";"),
        CSV.replace(",", "\t"),
        CSV.replace(",", " , ").replace("\n", "\n\n"),
        "Our plants,,,,,\n" + CSV.replace("cost_slope", "Cost Slope") + ",,,,,\n",
    ],
)
def test_csv_as_spreadsheets_save_it(with_csv, content):
    rows = [(g.name, g.owner, g.cost, g.cost_slope, g.capacity) for g in with_csv(content).data.generators]
    assert rows == [("Süd 1", "Müller", 1.5, 0.25, 1200), ("007", None, 2, 0, 30)]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CSV.replace("1200", "1,200"), "line 2: a cell stands under no heading"),
        (CSV.replace(",,30", ",30"), "line 3: 5 cells under 6 headings"),
        (CSV.replace("30", "30 MW"), "line 3 ('007'): capacity: found '30 MW'"),
        (CSV.replace("owner", "ownr"), "Did you mean 'owner'"),
        (CSV.replace("cost_slope", "cost"), "'cost' appears twice"),
        (CSV.split("\n", 1)[1], "no header"),
    ],
)
def test_a_doubtful_csv_is_refused(with_csv, content, words):
    message = refusal(with_csv, content)
    assert "plants.csv" in message
    assert words in message


def test_a_flowgate_table_has_a_column_for_each_bus(write):
    write("gates.csv", "name,limit,north,south\ng,5,0.25,-0.5\n")
    data = epec.load(write("m.toml", TEXT), overrides={"flowgates": "gates.csv"}).data
    assert data.flowgates[0].factors == {"north": 0.25, "south": -0.5}


def test_random_overrides_give_an_instance_or_a_clean_error():
    draw = random.Random(0)
    words = [
        "lines",
        "demands",
        "generators",
        "market",
        "buses",
        "tie",
        "north",
        "*",
        "name",
        "bus",
        "limit",
        "",
    ]
    values = [1, -1e400, "x", "", None, True, [], [1], [[]], [{}], [{"name": []}], {"a": 1}, 10**400]
    base, accepted = epec.load("two-towns"), 0
    for _ in range(1000):
        keys = [".".join(draw.choices(words, k=draw.randint(1, 3))) for _ in range(draw.randint(1, 2))]
        try:
            base.vary(overrides={key: draw.choice(values) for key in keys})
            accepted += 1
        except epec.InstanceError as error:
            assert "two-towns.toml" in str(error)
    assert 0 < accepted < 1000
