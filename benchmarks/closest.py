"""The closest point's time and gain where no equilibrium is known, beside release 1 in the same run.

python benchmarks/closest.py [NAME...]
"""

import json
import sys
import time
from statistics import median

import release
from outside_sets import CASES
from timing import rounded

import epec

MARKETS = CASES / "markets"
EVENING = "evening"


def solve(path: str) -> dict:
    """CPU seconds, from the loaded instance to the verdict."""
    epec.solve("two-towns")  # so that no import is timed
    instance = epec.load(path)
    began = time.process_time()
    result = epec.solve(instance)
    seconds = time.process_time() - began
    gain = max(one.gain / max(abs(one.objective), one.scale) for one in result.leaders.values())
    return {"status": result.status, "seconds": seconds, "gain": gain}


def compare(names: list[str]) -> None:
    """The two take turns, so that a busy machine slows both alike."""
    print(
        "| Market | Verdict | Gain | Release 1 | Seconds | Release 1 | Ratio |\n|---|---" + "|--:" * 5 + "|"
    )
    times = []
    with release.unpacked() as earlier:
        for name in names:
            path = (CASES / "nem" if name == EVENING else MARKETS) / f"{name}.toml"
            new, old = (release.run(tree, __file__, "--solve", path) for tree in (release.CHECKOUT, earlier))
            if name != EVENING:
                times.append((new["seconds"], old["seconds"]))
            print(
                f"| {name} | `{new['status']}` | {new['gain']:.2e} | {old['gain']:.2e} "
                f"| {new['seconds']:.2f} | {old['seconds']:.1f} | "
                f"{rounded(old['seconds'] / new['seconds'])} |",
                flush=True,
            )
    if times:
        ours, theirs = map(median, zip(*times, strict=True))
        print(
            f"Median of the IEEE markets: {ours:.2f} s against {theirs:.1f} s, "
            f"a ratio of {rounded(theirs / ours)}"
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--solve"]:
        print(json.dumps(solve(sys.argv[2])))
    else:
        reference = json.loads((MARKETS / "reference.json").read_text())
        unsolved = [name for name, known in reference.items() if not known["equilibrium_known"]]
        compare(sys.argv[1:] or [*unsolved, EVENING])
