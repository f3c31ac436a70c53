import pytest

import epec

RESULT = (
    '{"format": 1, "status": "nash", "leaders": {"north": {"strategy": {"output[north]": 4}}}, "tables": %s}'
)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.json", '{"north": 4, "south": 4.5}'),
        ("p.json", '{"outputs": {"north": 4, "south": 4.5}, "prices": {"north": 1}}'),
        ("p.json", """{"output[north]": 4, "output['south']": 4.5}"""),
        ("p.json", '{"leaders": {"north": {"strategy": {"output[north]": 4}}, "south": {"south": 4.5}}}'),
        ("p.json", '[{"name": "north", "output": 4}, {"name": "south", "output": 4.5}]'),
        ("p.json", RESULT % '{"generators": [{"name": "south", "output": 4.5}]}'),
        ("p.toml", "north = 4\nsouth = 4.5"),
        ("p.toml", "[output]\nnorth = 4\nsouth = 4.5"),
        ("p.toml", "generators.north.output = 4\ngenerators.south.output = 4.5"),
        ("p.csv", "name,bus,output\nnorth,x,4\nsouth,y,4.5"),
        ("p.csv", "Generator;Output\nnorth;4\nsouth;4,5"),
    ],
)
def test_shapes_of_a_point(write, name, text):
    result = epec.check("two-towns", write(name, text))
    assert list(result.tables["generators"]["output"]) == [4, 4.5]
    assert result.leaders["north"].objective == pytest.approx(4 * (10 - 8.5 / 2))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("p.json", '{"north": 4}', "no output is given for south"),
        ("p.json", '{"north": 4, "suoth": 4}', "Did you mean 'south'"),
        ("p.json", '{"north": 4, "south": NaN}', "not a number"),
        ("p.json", '{"north": 4, "north": 5, "south": 1}', "given twice"),
        ("p.json", "[4, 5]", "row 1: give each row a name"),
        ("p.json", "4", "expected a result or values"),
        ("p.json", "{", "not valid JSON"),
        ("p.json", RESULT % '{"generators": [{"name": "north", "output": 5}]}', "Make them agree"),
        ("p.json", (RESULT % "{}").replace('"format": 1', '"format": 2'), "Upgrade"),
        ("p.json", '{"status": "infeasible", "leaders": {}}', "holds no point"),
        ("p.csv", "name,output\nnorth,4\nsouth,", "line 3"),
    ],
)
def test_a_bad_point_is_named(write, name, text, words):
    with pytest.raises(epec.InstanceError, match=f"{name}.*{words}"):
        epec.check("two-towns", write(name, text))


def test_a_result_of_another_scenario_is_judged_with_a_remark():
    result = epec.check(epec.load("two-towns", "thin"), epec.solve("two-towns"))
    assert result.status == "not_nash"
    assert "checked against two-towns (scenario thin)" in result.warnings[-1]


def test_an_output_beyond_capacity_is_an_invalid_point():
    assert epec.check("two-towns", {"north": 21, "south": 0}).status == "invalid_point"


@pytest.mark.parametrize(("north", "status"), [(10, "optimal"), (5, "invalid_point")])
def test_a_competitive_dispatch_is_checked_for_optimality(north, status):
    instance = epec.load("two-towns", overrides={"market.design": "competitive"})
    assert epec.check(instance, {"north": north, "south": 10}).status == status


def test_an_exported_table_is_matched_back_to_guarded_names(write):
    instance = epec.load(
        "two-towns", overrides={"generators.north.name": "=n", "generators.south.name": "-s"}
    )
    table = "\ufeffname,bus,owner,unit,output,capacity,profit\n"
    table += "'=n,north,a,\"1,2\",4,inf,23.0\n'-s,south,b,,4.5,20,1.5\n"
    assert list(epec.check(instance, write("generators.csv", table)).tables["generators"]["output"]) == [
        4,
        4.5,
    ]


@pytest.mark.parametrize(("name", "table"), [("pjm-5", "generators"), ("hu-ralph-2bus", "bidders")])
def test_a_result_s_own_table_keeps_its_verdict(write, name, table):
    result = epec.solve(name)
    assert epec.check(name, write("p.csv", result.tables[table].to_csv(index=False))).status == result.status


def test_a_point_s_mistakes_are_reported_together(write):
    with pytest.raises(epec.InstanceError, match=r"line 2.*mean 'north'.*\n.*line 3.*not a number"):
        epec.check("two-towns", write("p.csv", "name,output\nnroth,4\nsouth,x"))
