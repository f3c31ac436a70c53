"""Compare a result with what its case expects."""

from collections.abc import Iterator

from epec.bench.paths import Values, matching, shown
from epec.bench.suite import Expect
from epec.instance.schema import nearest
from epec.result import Status


def misses(expect: Expect, status: Status, values: Values) -> Iterator[str]:
    if expect.status and status not in expect.status:
        yield f"The verdict is {status}, and should be {' or '.join(expect.status)}."
    if status in expect.unless:
        return
    kinds = (
        (expect.values, "", (1, -1)),
        (expect.at_most, "at most ", (1,)),
        (expect.at_least, "at least ", (-1,)),
    )
    for figures, relation, signs in kinds:
        for pattern, wanted in figures.items():
            paths = matching(pattern, values)
            if not paths:
                close = nearest(pattern, values)
                yield f"The result has no {pattern}." + (f" Did you mean {close}?" if close else "")
            elif len(wanted) not in (1, len(paths)):
                yield f"{pattern} stands for {len(paths)} values, and {len(wanted)} are given."
            else:
                for path, reference in zip(paths, wanted * len(paths), strict=False):
                    value = values[path]
                    if value is None or any(
                        s * (value - reference) > expect.margin(reference) for s in signs
                    ):
                        yield f"{path} is {shown(value)}, and should be {relation}{shown(reference)}."
