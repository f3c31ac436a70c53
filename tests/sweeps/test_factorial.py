"""Runs and responses are those of experiments 1 and 2 in S. Gupte, "A model for strategic bidding in combined
transmission and wholesale energy markets" (2004). The thesis prints which effects are significant. The
effects and F ratios here were recomputed from its responses, independently of this package.
"""

import pytest
from pytest import approx

import epec
from epec.sweeps.factorial import Design

RUNS = "(1) ae bef abf cef acf bc abce df adef bde abd cde acd bcdf abcdef"
QUANTITY = [189.4, 205.13, 175, 176.51, 227.71, 221.45, 153.56, 201.31]
QUANTITY += [210.27, 242.82, 181.21, 168.83, 203.37, 189.33, 166.82, 243.43]
PRICE = [1.06, 1.43, 1.21, 1.33, 1.18, 1.89, 1.13, 1.25, 1.13, 2.21, 1.95, 1.87, 2.01, 1.95, 1.88, 1.92]
EFFECTS = {
    "mean": (197.259375, 1.5875),
    "A": (17.68375, 0.2875),
    "B": (-27.85125, -0.04),
    "C": (7.22625, 0.1275),
    "D": (7.00125, 0.555),
    "E": (25.47625, 0.115),
    "F": (21.48375, 0.0125),
    "AB": (10.68875, -0.2375),
    "AC": (8.33125, -0.085),
    "AD": (3.00125, -0.0425),
    "AE": (8.66625, -0.1725),
    "AF": (8.41875, 0.2),
    "BD": (6.47625, 0.12),
    "BF": (-7.27125, 0.0225),
    "ABD": (0.74125, -0.0275),
    "ABF": (2.26875, -0.17),
}
ALIASES = {"AB": "CE", "AC": "BE", "AD": "EF", "AE": "BC = DF", "AF": "DE", "BD": "CF", "BF": "CD"}


def design(count, *generators):
    return Design({f"x{number}": (-1, 1) for number in range(count)}, generators)


GUPTE = design(6, "E=ABC", "F=BCD")


def test_the_runs_are_those_printed():
    assert [level.labels["run"] for level in GUPTE.axis().levels] == RUNS.split()


@pytest.mark.parametrize(("experiment", "response"), [(0, QUANTITY), (1, PRICE)])
def test_effects_and_aliases(experiment, response):
    found = GUPTE.effects(response).set_index("term")
    assert found["effect"].to_dict() == approx({term: pair[experiment] for term, pair in EFFECTS.items()})
    assert found["sum_of_squares"]["A"] == approx(4 * EFFECTS["A"][experiment] ** 2)
    assert found["aliases"][list(ALIASES)].to_dict() == ALIASES


@pytest.mark.parametrize(
    ("response", "terms", "error", "ratios", "significant"),
    [
        (QUANTITY, "A,B,D,E,F,BD,AE", (8, 187.164), {"A": 6.68, "B": 16.58, "E": 13.87, "F": 9.86}, "ABEF"),
        (PRICE, "A,D,AD,AB", (11, 0.055557), {"A": 5.95, "D": 22.18, "AB": 4.06, "AD": 0.13}, "AD"),
    ],
)
def test_anova_reaches_the_printed_conclusions(response, terms, error, ratios, significant):
    found = GUPTE.anova(response, terms).set_index("term")
    assert (found["df"]["error"], found["mean_square"]["error"]) == approx(error, rel=1e-5)
    assert found["F"][list(ratios)].to_dict() == approx(ratios, abs=0.005)
    assert list(found.index[found["p"] < 0.05]) == list(significant)
    mean = sum(response) / 16
    assert found["sum_of_squares"]["total"] == approx(sum((y - mean) ** 2 for y in response))


def test_a_negative_generator_and_a_generated_factor_that_is_not_last():
    half = design(3, "a = -bc")
    points = [list(level.overrides.values()) for level in half.axis().levels]
    assert all(a == -b * c for a, b, c in points)
    found = half.effects([5 + 2 * a - 3 * c for a, _, c in points]).set_index("term")
    assert found["effect"].to_dict() == {"mean": 5, "A": 4, "B": 0, "C": -6}
    assert found["aliases"]["A"] == "-BC"


def test_rounding_is_no_error_to_test_against():
    assert design(2).anova([1, 2, 1, 2 + 1e-14])["F"].isna().all()


@pytest.mark.parametrize(
    ("generators", "terms", "message"),
    [
        (["D=ABX"], None, "the factors are A, B, C, D"),
        (["D=AAB"], None, "at most once"),
        (["D=A"], None, "D could not be told from A"),
        (["C=AB", "D=AB"], None, "D could not be told from C"),
        (["C=AB", "D=AC"], None, "use only the factors A, B"),
        (["D=AB", "D=AC"], None, "has a generator already"),
        (["ABCD"], None, "such as E=ABC"),
        (["D=ABC"], "AB,CD", "CD is an alias of AB"),
        (["D=ABC"], "ABCD", "alias of the mean"),
        (["D=ABC"], "A,B,C,D,AB,AC,AD", "leave no error"),
    ],
)
def test_a_bad_design_is_refused_before_any_solve(no_solve, generators, terms, message):
    factors = {f"demands.{bus}.{key}": (1, 2) for bus in ("north", "south") for key in ("intercept", "slope")}
    with pytest.raises(epec.OptionError, match=message):
        epec.sweep("two-towns", factors=factors, generators=generators, terms=terms)


@pytest.mark.parametrize("high", ["status not_nash", "raise"])
def test_a_run_with_no_equilibrium_gives_no_effects(hazard, no_plot, tmp_path, high):
    found = epec.sweep(hazard, factors={"lines.tie.limit": (1, 3), "notice": ("", high)}, out=tmp_path)
    for analysis in (found.effects, found.anova):
        with pytest.raises(epec.OptionError, match=r"2 of 4 runs \(b, ab\) have none"):
            analysis("limit")
    assert not (tmp_path / "effects.csv").exists()


def test_unproved_runs_put_the_effects_in_doubt(hazard, caplog):
    found = epec.sweep(hazard, factors={"lines.tie.limit": (1, 3), "notice": ("", "status stationary")})
    effects = found.effects("limit")
    assert list(effects["effect"]) == [2, 2, 0, 0] and set(effects["doubtful_runs"]) == {2}
    assert "(b, ab) are only stationary" in caplog.text
    assert "in doubt" in found.figure("limit").axes[1].get_title()
