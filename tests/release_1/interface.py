"""The names that release 1's manual makes public, and a description of them that can be stored."""

import inspect
import os
import re
from pkgutil import resolve_name
from unittest.mock import patch

import epec
from release_1.commands import call

CALLABLES = {
    "epec": "Game solve check reformulate equilibria save write_report figures load compare sweep "
    "Game.add_leader Game.add_follower Game.add_equilibrium Follower.dual Instance.vary "
    "Result.to_dict Comparison.to_dict Equilibria.to_dict "
    "Sweep.results Sweep.to_dict Sweep.figure Sweep.effects Sweep.anova",
    "epec.instance": "Family Fault suggest load Point.values Schema.faults Schema.remarks "
    "Problem.solve Problem.check Problem.describe Problem.figures",
    "epec.finite.equilibria": "equilibrium",
    "epec_markets.accounts": "settle_accounts",
    "epec_markets.batch": "BatchClearing BatchClearing.clear Trader",
}
# Release 1's Family also took `imports`, which its manual does not mention.
UNDOCUMENTED = {("epec.instance:Family", "imports")}

ATTRIBUTES = {
    "epec:Result": "status reason stopped leaders has_point method seconds iterations tolerance convention "
    "warnings instance model scenario summary tables cycle outcomes options history",
    "epec:LeaderResult": "objective strategy stationarity b_stationary gain gain_bound gain_unbounded "
    "support scale deviation",
    "epec:Deviation": "strategy objective response",
    "epec:SupportPoint": "probability strategy",
    "epec:Move": "leader strategy binds releases",
    "epec:Outcome": "probability values",
    "epec:Progress": "phase iteration seconds relative_gain",
    "epec:Equilibria": "sets results stationary closest selected tables warnings stopped",
    "epec:EquilibriumSet": "points dimension ranges",
    "epec:Comparison": "results tables",
    "epec:Instance": "name path scenario scenarios overrides data",
    "epec:Sweep": "table warnings reused",
    "epec.instance:Point": "is_result origin",
    "epec.instance:Row": "name named_after",
    "epec_markets.accounts:Statement": "accounts congestion_rent real_time_rent rights_due rights_paid "
    "funding surplus",
    "epec_markets.accounts:Account": "day_ahead real_time rights contracts total",
    "epec_markets.batch:Cleared": "quantity price flow feasible",
}
COMMAND_NAMES = ("", "solve", "check", "compare", "sweep", "bench", "init", "list", "show")


def parameters(name):
    """Each parameter's position, keyword and default. One that cannot be given in some way has no entry."""
    found = {}
    for position, one in enumerate(inspect.signature(resolve_name(name)).parameters.values()):
        if (name, one.name) in UNDOCUMENTED:
            continue
        default = "required" if one.default is one.empty else repr(one.default)
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD):
            found[str(position)] = default
        if one.kind in (one.KEYWORD_ONLY, one.POSITIONAL_OR_KEYWORD) and one.name != "self":
            found[one.name] = default
        if one.kind == one.POSITIONAL_OR_KEYWORD and one.name != "self":
            found[f"{one.name} at {position}"] = default
        if one.kind == one.VAR_KEYWORD:
            found["**"] = "any"
    return found


def attributes(name):
    """Those of the documented attributes that the class declares."""
    cls = resolve_name(name)
    declared = {*dir(cls), *(field for base in cls.__mro__ for field in inspect.get_annotations(base))}
    return [attribute for attribute in ATTRIBUTES[name].split() if attribute in declared]


def flags(command):
    """The flags that a command's help lists."""
    with patch.dict(os.environ, COLUMNS="200"):
        status, printed = call(*command.split(), "--help")
    assert status == 0, f"There is no command {command}."
    plain = re.sub(r"\x1b\[[\d;]*m", "", printed)
    listed = re.findall(r"^\W{1,6}?((?:--[a-z-]+[, ]*)+)", plain, re.MULTILINE)
    return sorted(set(re.findall(r"--[a-z][a-z-]*", " ".join(listed))))


def describe():
    """The whole interface, as plain data."""
    callables = [f"{module}:{name}" for module, names in CALLABLES.items() for name in names.split()]
    return {
        "exports": {module: list(resolve_name(module).__all__) for module in ("epec", "epec.instance")},
        "parameters": {name: parameters(name) for name in callables},
        "attributes": {name: attributes(name) for name in ATTRIBUTES},
        "options": dict(epec.Options()),
        "enums": {cls.__name__: {one.name: one.value for one in cls} for cls in (epec.Status, epec.Stopped)},
        "flags": {command: flags(command) for command in COMMAND_NAMES},
    }
