"""Names of strategies in a market's result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import epec


def with_plain_names(result: epec.Result, *groups: Mapping[str, Any]) -> epec.Result:
    """Pyomo quotes some indices, as in output['7']; a result always says output[7]."""
    names = {
        x.name: f"{x.parent_component().local_name}[{name}]" for group in groups for name, x in group.items()
    }

    def renamed(holder: Any) -> Any:
        return holder and replace(holder, strategy={names[key]: x for key, x in holder.strategy.items()})

    leaders = {
        name: replace(renamed(one), deviation=renamed(one.deviation)) for name, one in result.leaders.items()
    }
    return replace(result, leaders=leaders)
