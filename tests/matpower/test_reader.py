import random
import re

import pytest

import epec
from epec_markets.importers.matpower.statements import read_fields

CONVERSIONS = """
%{
mpc.bus(:, 3) = 0;
%}
mpc.bus_name = { 'it''s } 100%'; "Zürich" };  % a comment with ] and '
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
define_constants;
ohms = (mpc.bus(1, BASE_KV) * 2e3)^2 / (mpc.baseMVA * 1e6);
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
mpc.bus(2:end, PD) = mpc.bus(2:end, PD) * sin(acos(0.6));
end
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1 -2, 1 - 2 1-2 +3]", [[1, -2, -1, -1, 3]]),
        ("[1 - 2\n3 -  1]", [[-1], [2]]),
        ("[-2^2 2^-1 2^3^2 12/sqrt(4) 2 * 3 (1 -2)]", [[-4, 0.5, 64, 6, 6, -1]]),
        ("[1 2 ... and on\n 3; % none\n\n 1d1 .5 5.]", [[1, 2, 3], [10, 0.5, 5]]),
        ("1./[2 4]'", [[0.5], [0.25]]),
        ("[[1 2; 3 4] zeros(2, 1); 5:-2:1]", [[1, 2, 0], [3, 4, 0], [5, 3, 1]]),
        ("[1\n%{\n2\n%{\n%}\n3\n%}\n4]", [[1], [4]]),
        ("1; a = [1 2]; b = a; b(1, 2) = 5; mpc.x = [a (3) b(1, end)]", [[1, 2, 3, 5]]),
        ("1; return\nmpc.x = 2", [[1]]),
    ],
)
def test_arithmetic(write, text, expected):
    assert read_fields(write("a.m", f"mpc.x = {text};"))["x"].numbers.tolist() == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "gbk"])
def test_conversions(pair, encoding):
    path = pair(CONVERSIONS)
    path.write_bytes(path.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    data = epec.load(path).data
    assert (data.demands[0].quantity, data.lines[0].reactance) == pytest.approx((0.064, 0.025))


@pytest.mark.parametrize(
    ("header", "prefix"), [("s = mine()", "s."), ("[baseMVA, bus, gen, branch, areas, gencost] = mine", "")]
)
def test_other_headers(pair, header, prefix):
    path = pair()
    path.write_text(path.read_text().replace("mpc = mine", header).replace("mpc.", prefix))
    assert [row.cost for row in epec.load(path).data.generators] == [10, 35]


@pytest.mark.parametrize(
    ("changes", "line", "words"),
    [
        ({"after": "mpc = scale_load(2, mpc);"}, 18, "never run"),
        ({"after": "\nif 0\nmpc.baseMVA = 1;\nend"}, 19, "never run"),
        ({"after": "mpc.gen(1, :) = [];"}, 18, "size"),
        ({"after": "mpc.gen(3, 1) = 1;"}, 18, "subscript"),
        ({"after": "mpc.bus = mpc.bus * mpc.bus;"}, 18, "matrix algebra"),
        ({"after": "x = [1 2\n3 4\n"}, 18, "never closed"),
        ({"after": "x = 1:1e12;"}, 18, "more than"),
        ({"after": "x = " + "(" * 999}, 18, "nested"),
        ({"bus": [(1, 0), (2, "80,5")]}, 5, "14 columns"),
        ({"bus": [(1, 0), (2, "NaN")]}, 5, "PD"),
        ({"bus": [(1, 0), (1, 80)]}, 5, "also on line 4"),
        ({"gen": [(1, 0, 9), (3, 0, 9)]}, 9, "no bus 3"),
        ({"gen": [(1, 10, 9), (2, 0, 9)]}, 8, "exceeds"),
        ({"branch": [(1, 2, 0.1, -5)]}, 12, "RATE_A"),
        ({"branch": [(1, 1, 0.1, 0, 0, 5)]}, 12, "two buses"),
        ({"cost": [10]}, 14, "1 rows for 2"),
        ({"cost": [10, "2 0 0 4 1 0 0 0"]}, 16, "cubic"),
        ({"cost": [10, "2 0 0 3 -1 0 0"]}, 16, "falls"),
        ({"cost": ["1 0 0 3 0 0 10 200 20 300", 35]}, 15, "not convex"),
    ],
)
def test_refusals_name_the_line(pair, changes, line, words):
    with pytest.raises(epec.InstanceError, match=rf"mine\.m, line {line}\b.*{words}"):
        epec.load(pair(**changes))


def test_damaged_files_give_only_clean_errors(pair):
    path = pair(CONVERSIONS, cost=["1 0 0 3 10 150 30 350 50 750", "2 0 0 3 0.1 35 2"])
    tokens = re.findall(r"[\w.]+|.", path.read_text(encoding="utf-8"), re.DOTALL)
    numbers = ["0", "-1", "4", "2.5", "NaN", "Inf", "-Inf", "1e308", "-1e308", "1e-320", "1e999", "[]", "'a'"]
    junk = [*numbers, *"[](){}'\";:,=%\n^*/-~\0٣", "...", "end", "mpc", "mpc.bus", "1:1e9", "%{\n", ""]
    numeric = [index for index, token in enumerate(tokens) if token[0].isdigit()]
    generator, loaded, rounds = random.Random(0), 0, 1000
    for _ in range(rounds):
        damaged = list(tokens)
        for _ in range(generator.randint(1, 3)):
            if generator.random() < 0.6:
                damaged[generator.choice(numeric)] = generator.choice(numbers)
            else:
                damaged[generator.randrange(len(tokens))] = generator.choice(junk)
        path.write_text("".join(damaged[: generator.randrange(10 * len(tokens))]), encoding="utf-8")
        try:
            epec.load(path)
            loaded += 1
        except epec.InstanceError as error:
            assert re.search(r"mine\.m(, line \d+|: mpc\.\w+ is missing|: the case has no costs)", str(error))
    assert 0 < loaded < rounds
