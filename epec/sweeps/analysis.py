"""The effects and ANOVA of several responses, for files and the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from epec.errors import OptionError
from epec.sweeps.table import Sweep

if TYPE_CHECKING:
    import pandas as pd


def analyse(
    sweep: Sweep, responses: Sequence[str], terms: str | Iterable[str] | None
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Whichever of the tables `effects` and `anova` can be made, and what a reader must know of them."""
    import pandas as pd

    if sweep._design is None:
        return {}, []
    parts: dict[str, dict[str, pd.DataFrame]] = {"effects": {}, "anova": {}}
    notes = []
    for response in responses:
        try:
            parts["effects"][response] = sweep._analysed(response, None)
            parts["anova"][response] = sweep._analysed(response, terms or ())
        except OptionError as error:
            notes.append(str(error))
    tables = {
        name: pd.concat(part, names=["response"]).reset_index(0).reset_index(drop=True)
        for name, part in parts.items()
        if part
    }
    return tables, list(dict.fromkeys([*notes, *(sweep._doubts() if tables else ())]))
