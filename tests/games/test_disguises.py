"""No verdict becomes false, and few weaken, however a game is written. benchmarks/disguises.py runs more."""

import pytest

from disguised.disguises import DISGUISES
from disguised.families import FAMILIES
from disguised.trial import MOST_LOST, Trial

SEEDS = range(0, 400, 2)
# In the first two an offset leaves noise in a slope and in a bound. The others hide a far origin.
RARE = (3494, 18120, 14632, 17980)


def test_disguises_change_no_verdict():
    outcomes = [Trial(seed).run() for seed in SEEDS]
    met = {(outcome.family, name) for outcome in outcomes for name in outcome.disguises}
    assert met >= {(family, name) for family in FAMILIES for name in DISGUISES if name != "big-M"}
    assert ("bilevel", "big-M") in met

    wrong = [str(outcome) for outcome in outcomes if outcome.fault in ("false", "traceback")]
    lost = [str(outcome) for outcome in outcomes if outcome.fault == "lost"]
    advice = "See one with `python benchmarks/disguises.py --show SEED`."
    assert not wrong, "\n".join([*wrong, advice])
    assert len(lost) < MOST_LOST * len(outcomes), "\n".join([*lost, advice])


@pytest.mark.parametrize("seed", RARE)
def test_a_rare_disguise_keeps_its_verdict(seed):
    outcome = Trial(seed).run()
    assert outcome.fault is None, str(outcome)
