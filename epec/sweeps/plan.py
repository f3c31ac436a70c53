"""Every case is validated before any is solved, and is known by a digest of its data and options."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from epec.errors import InstanceError
from epec.instance import Instance
from epec.options import Options
from epec.result import json_safe
from epec.sweeps.cases import Axis, Case, cross


@dataclass(frozen=True)
class Planned:
    """A case without its data, which would not fit in memory for all."""

    case: Case
    key: str  # the same for the same data and options
    about: dict[str, Any]  # how its result names it
    fault: str | None = None  # why its levels do not go together


def key_of(data_digest: str, settings: Options) -> str:
    """Options at their default are left out, so that a new option changes no stored key.

    So is the time limit, since a proof holds whatever time was allowed for it.
    """
    options = settings.model_dump(exclude={"callback", "warm_start", "time_limit"}, exclude_defaults=True)
    return hashlib.sha256(json.dumps([data_digest, options], sort_keys=True).encode()).hexdigest()


def plan(
    instance: Instance, axes: Sequence[Axis], settings: Options, tell: Callable[[int, int], None]
) -> list[Planned]:
    """A level that is valid in no case is bad input. Levels that only clash with each other make a row."""
    cases, planned, refusals = cross(axes), list[Planned](), Counter[int]()
    for case in cases:
        tell(len(planned), len(cases))
        about: dict[str, Any] = {"instance": instance.name, "model": instance.data.model}
        try:
            varied = case.of(instance)
        except InstanceError as error:
            for axis, level in zip(axes, case.levels, strict=True):
                refusals[id(level)] += 1
                if refusals[id(level)] == len(cases) // len(axis.levels):
                    raise InstanceError(f"{case.place}: {error}") from None
            fault = str(error).replace(f"{instance.path}: ", "").replace("\n", " ")
            planned.append(Planned(case, "", about, f"These values do not go together: {fault}"))
            continue
        about |= {
            "instance": varied.name,
            "scenario": varied.scenario,
            "overrides": json_safe(varied.overrides),
            "instance_digest": varied.digest,
        }
        planned.append(Planned(case, key_of(about["instance_digest"], settings), about))
    return planned
