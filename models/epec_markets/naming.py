"""Names of strategies and constraints in a market's result."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import epec

_WORDS = {
    "line_limit": "line {}",
    "flowgate_limit": "flowgate {}",
    "demand": "the limit of demand {}",
    "dispatch": "the limit of generator {}",
    "backstop": "no backstop at bus {}",
    "disposal": "no disposal at bus {}",
}


def with_plain_names(result: epec.Result, *groups: Mapping[str, Any]) -> epec.Result:
    """Pyomo quotes some indices, as in output['7']; a result always says output[7]."""
    names = {
        x.name: f"{x.parent_component().local_name}[{name}]" for group in groups for name, x in group.items()
    }

    def renamed(holder: Any) -> Any:
        return holder and replace(holder, strategy={names[key]: x for key, x in holder.strategy.items()})

    leaders = {
        name: replace(
            renamed(one),
            deviation=renamed(one.deviation),
            support=one.support and tuple(map(renamed, one.support)),
        )
        for name, one in result.leaders.items()
    }
    cycle = tuple(
        replace(
            renamed(move),
            binds=tuple(map(_in_words, move.binds)),
            releases=tuple(map(_in_words, move.releases)),
        )
        for move in result.cycle
    )
    return replace(result, leaders=leaders, cycle=cycle)


def _in_words(constraint: str) -> str:
    """line_limit['7'] is line 7."""
    found = re.fullmatch(r"(?:the bound on )?(local\.)?(\w+)\['?(.*?)'?\]", constraint, re.DOTALL)
    if found is None or found[2] not in _WORDS:
        return constraint
    return _WORDS[found[2]].format(found[3]) + (" locally" if found[1] else "")
