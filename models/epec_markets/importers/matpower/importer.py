"""MATPOWER cases as the network, loads and generators of an instance."""

import csv
import io
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

from epec import InstanceError
from epec.instance import INSTANCE_FORMAT, Imported, Importer
from epec_markets.importers.matpower.case import MatpowerCase

_COLUMNS = ("name", "bus", "owner", "unit", "cost", "cost_slope", "fixed_cost", "min", "capacity")
_NO_COSTS = """\
# Fill in the costs, then remove this line and the next.
notice = "The case has no costs. Those in the table of generators began as placeholders of 0."
"""
_STARTER = """\
format = {format}
model = "cournot"
{notice}
# Fill in the owner column. A generator with no owner is a price taker.
# Marginal cost = cost + cost_slope * output. The rows of one unit share an owner.
generators = {generators}

[network]
matpower = {case}  # the buses, lines and loads
# Loads are fixed, so a firm that is needed to serve them can raise the price without limit.
# To put each load on a demand curve, give both of these. The values here are only examples.
# elasticity = 0.2
# price = 40  # at which demand is the case's load: try the average price with no owners

[market]
design = "integrated"  # or "separated", or "competitive"
# price_cap = 1000
"""


class Matpower(Importer):
    """Reads a case, and starts an instance from one."""

    def alone(self) -> dict[str, Any]:
        return {"model": "cournot", "market": {"design": "competitive"}}

    def read(self, path: Path, wanted: Collection[str]) -> Imported:
        case = MatpowerCase(path)
        readers = {"lines": case.lines, "demands": case.demands, "generators": case.generators}
        tables = {key: read() for key, read in readers.items() if key in wanted}
        if "generators" in tables and not case.has_costs:
            raise InstanceError(
                f"{path}: the case has no costs (mpc.gencost), so there is no market to clear. "
                "Add them, or run epec init on it and fill in the table of generators."
            )
        return Imported({"buses": case.buses}, tables, list(case.remarks(with_lines="lines" in tables)))

    def starter(self, path: Path, link: str, name: str) -> dict[str, str]:
        case, table, generators = MatpowerCase(path), io.StringIO(), f"{name}-generators.csv"
        writer = csv.DictWriter(table, _COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _cell(value) for key, value in row.items()} for _, row in case.generators())
        instance = _STARTER.format(
            format=INSTANCE_FORMAT,
            notice="" if case.has_costs else _NO_COSTS,
            generators=json.dumps(generators, ensure_ascii=False),
            case=json.dumps(link, ensure_ascii=False),
        )
        return {f"{name}.toml": instance, generators: table.getvalue()}


def _cell(value: str | float) -> str:
    """Numbers keep all their digits, so that the instance is the case."""
    return value if isinstance(value, str) else repr(value + 0.0).removesuffix(".0")
