"""What is kept of a run of release 1, and how a later run is held to it."""

import math

# Two searches stop at different points within the tolerance on gains, so numbers agree only this far.
RELATIVE, ABSOLUTE = 1e-4, 1e-4


def outline(value):
    """JSON with the kind of each value in its place. A list becomes one item, with the keys of all."""
    if isinstance(value, dict):
        return {key: outline(item) for key, item in value.items()}
    if isinstance(value, list):
        merged = None
        for item in value:
            merged = _merge(merged, outline(item))
        return [merged] if value else []
    return {bool: "bool", int: "number", float: "number", str: "text", type(None): None}[type(value)]


def _merge(one, other):
    if isinstance(one, dict) and isinstance(other, dict):
        return {key: _merge(one.get(key), other.get(key)) for key in one | other}
    return one or other


def _results(printed):
    """The results in a command's JSON, by the label of a comparison or the design of a sweep."""
    if "status" in printed:
        return {"": printed}
    return {
        str(label): result
        for result in printed.get("results", ())
        if (label := result.get("label") or result.get("case", {}).get("market.design"))
    }


def names(run):
    """A run without its numbers: the exit status, the verdicts, every key, and the files."""
    printed = run["json"] or {}
    results = _results(printed)
    if results and "" not in results:  # Designs differ in their tables, so each has its own outline below.
        printed = printed | {"results": [one | {"summary": None, "tables": None} for one in results.values()]}
    return {
        "exit": run["exit"],
        "verdicts": {label: result["status"] for label, result in results.items()},
        "json": outline(printed),
        "each": {
            label: outline({key: result[key] for key in ("summary", "tables")})
            for label, result in results.items()
            if label
        },
        "files": {name: headings and dict.fromkeys(headings) for name, headings in run["files"].items()},
    }


def numbers(printed):
    """The strategies, objectives, summaries, tables and compared figures in a command's JSON."""
    kept = {"comparison": printed.get("comparison", {})}
    for label, result in _results(printed).items():
        leaders = {
            name: {key: leader[key] for key in ("objective", "strategy")}
            for name, leader in result["leaders"].items()
        }
        kept[label] = {"leaders": leaders, "summary": result["summary"], "tables": result["tables"]}
    return kept


def lost(old, new, place=(), *, exact=False):
    """Yield a line for each thing in `old` that `new` lacks or has changed. It may have more.

    Unless `exact`, a null in `old` stands for anything, and a number or text in it may now be null.
    """
    where = "/".join(map(str, place))
    if isinstance(old, dict) and isinstance(new, dict):
        yield from (f"{where}/{key} is gone" for key in old if key not in new)
        shared = [key for key in old if key in new]
        if _is_row(place) and shared != (order := [key for key in new if key in old]):
            yield f"{where} had the order {shared}, and now has {order}"
        for key in shared:
            yield from lost(old[key], new[key], (*place, key), exact=exact)
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new) and (exact or (old and isinstance(old[0], dict))):
            yield f"{where} had {len(old)} items, and now has {len(new)}"
        for index, pair in enumerate(zip(old, new, strict=False)):
            yield from lost(*pair, (*place, index), exact=exact)
    elif isinstance(old, int | float) and isinstance(new, int | float):
        if not math.isclose(old, new, rel_tol=RELATIVE, abs_tol=ABSOLUTE):
            yield f"{where} was {old}, and is now {new}"
    elif old != new and (exact or not (old is None or (new is None and old in ("number", "text", "bool")))):
        yield f"{where} was {old!r}, and is now {new!r}"


def _is_row(place):
    return place[-3:-2] == ("tables",) or place[-2:-1] == ("files",)
