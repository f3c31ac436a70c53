"""One rule for every solver's point, in plain arithmetic on the problem's own text. It imports no solver."""

import math

FEASIBLE = (1e-6, 1e-4)  # absolute: the usual rule, and a lenient one for solvers that stop sooner


def judge(data: dict, x: list[float] | None) -> tuple[float, float]:
    """The largest violation of a bound, row, pair or integrality, and the objective."""
    if x is None or len(x) != len(data["variables"]):
        return math.inf, math.nan
    names = {"__builtins__": {}, "x": x, "d": []}
    names |= {"exp": math.exp, "log": math.log, "sqrt": math.sqrt, "abs": abs}
    try:
        for text in data["defs"]:
            names["d"].append(eval(text, names))
        bounded = list(zip(x, data["variables"], strict=True))
        faults = [abs(value - round(value)) for value, given in bounded if given["integer"]]
        for value, given in bounded + [(float(eval(row["expr"], names)), row) for row in data["constraints"]]:
            faults += [] if given["lb"] is None else [given["lb"] - value]
            faults += [] if given["ub"] is None else [value - given["ub"]]
        for pair in data["complements"]:
            left, right = (float(eval(text, names)) for text in pair)
            faults += [-left, -right, min(left, right)]
        objective = float(eval(data["objective"], names))
    except (ArithmeticError, ValueError, TypeError):  # outside a function's domain
        return math.inf, math.nan
    return (
        (max([0.0, *faults]), objective) if all(map(math.isfinite, (*x, *faults))) else (math.inf, math.nan)
    )


def is_as_good(value: float, data: dict) -> bool:
    """The set's own rule for a match: 1e-3 relative, or 1e-4 absolute at zero."""
    best = data["best_known"]
    return (value - best) * (1 if data["sense"] == "min" else -1) <= max(1e-3 * abs(best), 1e-4)
